"""Finding a good minimum.

A feature map that the penalty has zeroed never returns by descent, for it gains in the square of its size and
pays in proportion. So λ is raised in stages, and maps that the residuals call for are put back.
"""

from dataclasses import dataclass, replace

import numpy as np

from flarepipe.models._boxes import noise_pull, strongest_boxes
from flarepipe.models._contraction import project
from flarepipe.models._likelihood import Evidence, Moments
from flarepipe.models._objective import Parameters, Sample
from flarepipe.models._prox import Prox
from flarepipe.models._solver import Solution, solve
from flarepipe.models._start import flat_start, with_plain_kernels

_SHARE = 0.42  # of the pull of pure noise that λ = 1 resists
_EXTRA_ROWS = 100  # holds small samples tighter than √N would
_WARM_UP_ROUNDS = 2
_SIGNIFICANT = 8.0  # gain in log likelihood, beyond a half for each channel, that makes a box worth a try


def lambda_unit(sample: Sample, pilot: Parameters) -> float:
    """The weight of R(A, B) at λ = 1, but for the factor that grows with the rows.

    B is in units of σ, so a clear signal makes R large. The noise's share of y under `pilot` eases that.
    """
    moments = Moments.of(project(pilot.a, sample.contract(pilot.b, 0)), sample.y)
    noise = np.clip(Evidence(moments, pilot.factors).noise, 0.01, 1)
    return float(_SHARE * noise_pull(sample.images) * noise**0.25)


def released(solution: Solution, y: np.ndarray) -> Parameters:
    """The solution's maps at the size that the likelihood alone prefers.

    The penalty is there to shape the maps. It shrinks them too, which would understate the prior variance.
    """
    found = solution.parameters
    evidence = Evidence(Moments.of(solution.features, y), found.factors)
    return replace(found, b=found.b * evidence.best_scale(1.0, 100.0))


@dataclass(frozen=True)
class Search:
    unit: float  # see `lambda_unit`
    prox: Prox
    tol: float
    max_iter: int

    def weight(self, sample: Sample, lam: float) -> float:
        return lam * self.unit * np.sqrt(len(sample.y) + _EXTRA_ROWS)

    def warm_up(self, sample: Sample, start: Parameters, lam: float) -> Parameters:
        """A few rounds at smaller λ, so that the maps find the signal before they must pay in full."""
        if lam == 0:
            return start
        for stage in np.geomspace(min(lam, 1) / 16, lam, 3 if lam <= 1 else 4)[:-1]:
            found = solve(sample, start, self.weight(sample, stage), self.prox, self.tol, _WARM_UP_ROUNDS)
            if found.parameters.vanished:
                break
            start = found.parameters
        return start

    def minimise(self, sample: Sample, start: Parameters, lam: float) -> Solution:
        """Descend from `start`, then go on from each new box that leads lower."""
        weight = self.weight(sample, lam)
        best = solve(sample, start, weight, self.prox, self.tol, self.max_iter)
        if best.parameters.vanished:
            best = solve(sample, flat_start(sample, start), weight, self.prox, self.tol, self.max_iter)
        for _ in range(max(len(start.a), len(start.b))):
            rounds_left = self.max_iter - (len(best.losses) - 1)
            if not rounds_left or (grown := _with_new_box(sample, best)) is None:
                break
            found = solve(sample, grown, weight, self.prox, self.tol, rounds_left)
            if found.losses[-1] > best.losses[-1] - 0.5:
                break
            lower = [loss for loss in found.losses[1:] if loss < best.losses[-1]]
            best = replace(found, losses=best.losses + lower)
        return best


def _with_new_box(sample: Sample, solution: Solution) -> Parameters | None:
    """The box that the residuals call for in place of the smallest rows of A and B, if it promises enough."""
    now, z, y = solution.parameters, solution.features, sample.y
    evidence = Evidence(Moments.of(z, y), now.factors)
    if not np.isfinite(evidence.loss):
        return None
    residuals = y - evidence.weights @ z
    [box] = strongest_boxes(sample.images, sample.scatter(residuals)[None])
    sums = project(box.columns[None], sample.contract(box.rows[None], 1))  # (C', n)
    direction = sums @ residuals
    if not direction.any():
        return None
    feature = direction / np.linalg.norm(direction) @ sums
    precision = feature @ feature - ((evidence.root @ (z @ feature)) ** 2).sum()
    if not 0 < precision * evidence.noise * (len(sums) + 2 * _SIGNIFICANT) < (feature @ residuals) ** 2:
        return None
    size = feature @ residuals / precision / np.sqrt(evidence.noise * len(sums))
    # Share the size between A and B as the other maps do, which keeps the cross terms of the penalty small.
    balance = 1.0 if now.vanished else np.abs(now.a).max() / np.abs(now.b).max()
    a, b = now.a.copy(), now.b.copy()
    a[np.abs(a).sum(axis=1).argmin()] = box.rows * np.sqrt(size * balance)
    b[np.abs(b).sum(axis=1).argmin()] = box.columns * np.sqrt(size / balance)
    return with_plain_kernels(a, b, len(sums), now.rank)
