"""Algorithm 1 from a good start, and again from new rectangles for as long as that lowers the loss.

The loss (13) is not convex. A feature map that the penalty has emptied never returns by descent, since it
would gain in the square of its size and pay in proportion. So maps have to be put back from outside.
"""

from dataclasses import dataclass, replace

import numpy as np

from flarepipe.models._contraction import project
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, Moments
from flarepipe.models.gpst._algorithm import Solution, descend
from flarepipe.models.gpst._objective import Parameters, TrainingRows
from flarepipe.models.gpst._rectangles import best_rectangle, noise_score
from flarepipe.models.gpst._start import random_start, regression_start, spectral_start
from flarepipe.models.gpst.prox import get_prox

# λ = 1 resists this share of the highest score of noise. From 0.4 to 0.7 forecasts are equally good.
_NOISE_SHARE = 0.45
_PRIOR_ROWS = 100  # the penalty grows as √(N + this), since a few dozen rows overfit under √N alone
_CLEAR_RATIO = 2.0  # of a score to that of noise, which varies by about a fifth
_WARM_UP = 0.25  # the first round has this share of λ, so that maps find the signal before they pay in full
_LEAST_GAIN = 2.0  # in log likelihood, for which a further map is worth having
_LARGEST_LAMBDA = 1e30  # every map has vanished long before, and the penalty cannot overflow


@dataclass(frozen=True)
class Search:
    """The settings of `TensorGPST` that decide the maps, apart from λ."""

    latent: tuple[int, int]
    rank: tuple[int, ...]
    init: str
    prox: str
    tol: float
    max_iter: int
    seed: int

    def start(self, data: TrainingRows) -> Parameters:
        return spectral_start(data, self.latent, self.rank)

    def run(self, data: TrainingRows, spectral: Parameters, lam: float, unit: float) -> Solution:
        """The best minimum that is found. `unit` is that of `NoiseLevel`."""
        weight = min(lam, _LARGEST_LAMBDA) * unit * np.sqrt(len(data.y) + _PRIOR_ROWS)
        prox, start = get_prox(self.prox), spectral
        if self.init == "regression":
            start = regression_start(data, spectral)
        elif self.init == "random":
            start = random_start(data, spectral, self.seed)
        start = descend(data, start, _WARM_UP * weight, prox, self.tol, 1).parameters
        best = descend(data, start, weight, prox, self.tol, self.max_iter)
        without_maps = (len(data.y) - 1) / 2 * np.log(data.y.var(ddof=1) + NOISE_FLOOR)
        if best.loss > without_maps - _LEAST_GAIN:
            best = descend(data, replace(start, b=0 * start.b), weight, prox, self.tol, 1)
        for _ in range(max(self.latent)):
            rounds_left = self.max_iter - (len(best.losses) - 1)
            if not rounds_left or (grown := self._with_new_map(data, best)) is None:
                break
            found = descend(data, grown, weight, prox, self.tol, rounds_left)
            if found.loss > best.loss - _LEAST_GAIN:
                break
            lower = [loss for loss in found.losses[1:] if loss < best.loss]
            best = replace(found, losses=best.losses + lower)
        return best

    def _with_new_map(self, data: TrainingRows, solution: Solution) -> Parameters | None:
        """The residuals' best rectangle in place of the smallest rows of A and B, if it promises enough."""
        now, z = solution.parameters.padded(self.latent), solution.features
        evidence = Evidence(Moments.of(z, data.y), solution.parameters.factors)
        if not np.isfinite(evidence.loss):
            return None
        residuals = data.y - evidence.weights @ z
        rectangle = best_rectangle(data.weighted_sum(residuals))
        sums = project(rectangle.columns[None], data.contract(rectangle.rows[None], 1))  # (C', n)
        # The score test of one more feature: the mix of channels that follows the residuals most.
        mix = sums @ residuals
        feature = mix / (np.linalg.norm(mix) or 1.0) @ sums
        information = feature @ feature - ((evidence.root @ (z @ feature)) ** 2).sum()
        if not information > 0:
            return None
        weight = feature @ residuals / information
        gain = weight**2 * information / evidence.noise / 2
        if gain < len(sums) / 2 + _LEAST_GAIN:  # noise alone gains a half for each channel
            return None
        size = weight / np.sqrt(evidence.noise * len(sums))
        # Share the size between A and B as the other maps do, which keeps the penalty's cross terms small.
        balance = 1.0 if now.vanished else np.abs(now.a).max() / np.abs(now.b).max()
        a, b = now.a.copy(), now.b.copy()
        a[np.abs(a).sum(axis=1).argmin()] = rectangle.rows * np.sqrt(size * balance)
        b[np.abs(b).sum(axis=1).argmin()] = rectangle.columns * np.sqrt(size / balance)
        return Parameters.with_identity_kernels(a, b, len(sums), self.rank)


def relaxed(solution: Solution, y: np.ndarray) -> Parameters:
    """The solution's maps at the size that the likelihood alone prefers, as in the relaxed lasso.

    The penalty is there to shape the maps. It shrinks them too, which would understate what they explain.
    """
    found = solution.parameters
    growth = Evidence(Moments.of(solution.features, y), found.factors).best_scale(1.0, 100.0)
    return replace(found, b=growth * found.b)


@dataclass(frozen=True)
class NoiseLevel:
    """How the labels compare with noise on these images. It makes λ = 1 suit very different data."""

    unit: float  # the weight of R(A, B) at λ = 1, but for its growth with N.
    is_exceeded: bool  # whether some rectangle follows the labels far better than noise could

    @classmethod
    def of(cls, data: TrainingRows, start: Parameters, groups: np.ndarray | None) -> "NoiseLevel":
        z = project(start.a, data.contract(start.b, 0))
        evidence = Evidence(Moments.of(z, data.y), start.factors)
        noise = noise_score(data.images, data.y - evidence.weights @ z, groups)
        signal = best_rectangle(data.covariance).score
        # B is in units of σ, so a clear signal makes R large and would lose its finer maps. The fourth
        # root of the variance that the start leaves unexplained eases that.
        unexplained = np.clip(evidence.noise, 0.01, 1)
        unit = float(_NOISE_SHARE * noise * unexplained**0.25)
        return cls(unit, bool(signal > _CLEAR_RATIO * noise * np.linalg.norm(data.y)))
