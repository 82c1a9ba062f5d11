"""Finding a good minimum.

A feature map that the penalty has zeroed never returns by descent, for it gains in the square of its size and
pays in proportion. So λ is raised in stages, and maps that the residuals call for are put back.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flarepipe.models._contraction import project
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, Moments
from flarepipe.models.gpst._objective import Parameters, Sample, penalty
from flarepipe.models.gpst._rectangles import NoisePull, strongest_boxes
from flarepipe.models.gpst._solver import Solution, solve
from flarepipe.models.gpst.prox import Prox
from flarepipe.models.gpst.start import flat_start, with_plain_kernels

_SHARE = 0.42  # of the pull of pure noise that λ = 1 resists
_EXTRA_ROWS = 100  # holds small samples tighter than √N would
_LARGEST_LAMBDA = 1e30  # every map has vanished long before, and the penalty cannot overflow
_WARM_UP_ROUNDS = 2
_WITHIN_REACH = 5.0  # the loss that a descent from a flat map may be hoped to make up
_CLEAR_PULL = 5.0  # standard deviations above the pull of noise that make maps trustworthy
_CLEAR_MARGIN = 60.0  # the lead in loss over no maps that does so too; maps fitted to noise reach 20
_CAUTION = 0.1  # the size that untrustworthy maps keep
_SIGNIFICANT = 8.0  # gain in log likelihood, beyond a half for each channel, that makes a box worth a try


def lambda_unit(sample: Sample, pilot: Parameters, noise: NoisePull) -> float:
    """The weight of R(A, B) at λ = 1, but for the factor that grows with the rows.

    B is in units of σ, so a clear signal makes R large. The noise's share of y under `pilot` eases that.
    """
    unexplained = np.clip(Evidence(sample.moments(pilot), pilot.factors).noise, 0.01, 1)
    return float(_SHARE * noise.mean * unexplained**0.25)


@dataclass(frozen=True)
class Search:
    sample: Sample
    start: Parameters
    noise: NoisePull
    unit: float  # see `lambda_unit`
    prox: Prox
    tol: float
    max_iter: int

    def warm_up(self, lam: float) -> Parameters:
        """A few rounds at smaller λ, so that the maps find the signal before they must pay in full.

        Beside covariates there is little left to find, so the lowest λ and the kernels are passed over.
        """
        start, alone = self.start, not self.sample.has_covariates
        stages = np.geomspace(min(lam, 1) / 16, lam, 3 if lam <= 1 else 4)[:-1] if lam else ()
        for stage in stages if alone else stages[1:]:
            found = self._solve(start, stage, _WARM_UP_ROUNDS, kernels=alone).parameters
            if found.vanished:
                break
            start = found
        return start

    def minimise(self, start: Parameters, lam: float) -> Solution:
        """Descend from `start`, and from a flat map if that may do better; then go on from new boxes."""
        best = self._solve(start, lam, self.max_iter)
        if best.parameters.vanished or self._flat_is_near(best, lam):
            best = min(best, self._solve(self._flat, lam, self.max_iter), key=lambda solution: solution.loss)
        for _ in range(max(len(start.a), len(start.b))):
            rounds_left = self.max_iter - (len(best.losses) - 1)
            if not rounds_left or (grown := _with_new_box(self.sample, best)) is None:
                break
            found = self._solve(grown, lam, rounds_left)
            if found.loss > best.loss - 0.5:
                break
            best = replace(
                found, losses=best.losses + [loss for loss in found.losses[1:] if loss < best.loss]
            )
        return best

    def released(self, solution: Solution) -> Parameters:
        """The solution's maps, grown to the size that the likelihood alone prefers if they can be trusted.

        The penalty is there to shape the maps. It shrinks them too, which would understate the prior
        variance. But the likelihood overrates maps that were shaped on its own rows, so those that noise
        could have made are shrunk further.
        """
        found, y, degrees = solution.parameters, self.sample.y, len(self.sample.y) - 1
        margin = degrees / 2 * np.log(y @ y / degrees + NOISE_FLOOR) - solution.loss
        margin /= self.noise.rows_a_group  # rows that repeat each other would count their lead many times
        trust = np.clip(max(self._excess / _CLEAR_PULL, margin / _CLEAR_MARGIN), 0, 1) ** 2
        growth = Evidence(Moments.of(solution.features, y), found.factors).best_scale(1.0, 100.0)
        return replace(found, b=found.b * _CAUTION * (growth / _CAUTION) ** trust)

    @cached_property
    def _flat(self) -> Parameters:
        return flat_start(self.sample, self.start)

    def _flat_is_near(self, best: Solution, lam: float) -> bool:
        """Never beside covariates, where a second descent costs time and gains nothing."""
        if self.sample.has_covariates:
            return False
        loss = Evidence(self.sample.moments(self._flat), self._flat.factors).loss
        return loss + penalty(self._flat, self._weight(lam)) < best.loss + _WITHIN_REACH

    @cached_property
    def _excess(self) -> float:
        return self.noise.excess(self.sample)

    def _weight(self, lam: float) -> float:
        return min(lam, _LARGEST_LAMBDA) * self.unit * np.sqrt(len(self.sample.y) + _EXTRA_ROWS)

    def _solve(self, start: Parameters, lam: float, rounds: int, kernels: bool = True) -> Solution:
        return solve(self.sample, start, self._weight(lam), self.prox, self.tol, rounds, kernels)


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
