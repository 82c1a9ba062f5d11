"""Held-out rows: they choose λ, and they set σ, which the training residuals would get wrong."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flarepipe.models._base import Training
from flarepipe.models._contraction import mean_jacobian, project
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, held_out
from flarepipe.models._tensor_passes import Images
from flarepipe.models.gpst._objective import Parameters, Sample, joint_factors
from flarepipe.models.gpst._search import Search

_DOUBLINGS = 5  # λ is a power of 2, at most this many doublings from 1
# Cross-validation is noisy, so a λ that is k doublings from 1 must gain this times k² in log likelihood.
_DOUBT = 0.75
_SETBACK = 1.0  # the path ends once it is this much worse than its best
# Ranking values of λ needs less precision than the final fit.
_PATH_TOL = 4e-4
_PATH_GAIN = 0.2  # the least that a round must gain, however few the rows
_PATH_ROUNDS = 10
_MOST_PLATEAUS = 0.3  # for each row, beyond which a linear approximation fails


class CrossValidation:
    """The search of all rows, repeated on each fold."""

    def __init__(
        self, search: Search, training: Training, terms: np.ndarray, starter: Callable[[Sample], Parameters]
    ) -> None:
        self._images, self._y, self._folds, self._terms = (
            search.sample.images,
            training.y,
            training.folds,
            terms,
        )
        tol = max(search.tol, _PATH_TOL, _PATH_GAIN / len(self._y))
        rough = replace(search, tol=tol, max_iter=min(search.max_iter, _PATH_ROUNDS))
        samples = (Sample(self._images, self._y, train, terms) for train, _ in self._folds)
        self._searches = [replace(rough, sample=sample, start=starter(sample)) for sample in samples]

    def sigma(self, lam: float) -> float:
        """The σ that fits the held-out residuals at this λ."""
        return self._fit(lam, [search.warm_up(lam) for search in self._searches])[1]

    def choose_lambda(self) -> tuple[float, float]:
        """The λ that best predicts the held-out rows, and its σ.

        The path runs up from 1, each fit starting from the one before. If that gains nothing it runs down,
        each fit starting from the warm-up, whose maps are still alive.
        """
        visited: list[tuple[float, int, float]] = []  # score, log2 λ, σ

        def visit(power: int, starts: list[Parameters]) -> list[Parameters]:
            loss, sigma, ends = self._fit(2.0**power, starts)
            visited.append((loss + _DOUBT * power**2, power, sigma))
            return ends

        starts = warm = [search.warm_up(1.0) for search in self._searches]
        for power in range(_DOUBLINGS + 1):
            starts = visit(power, starts)
            if visited[-1][0] > min(visited)[0] + _SETBACK:
                break
        power = 0
        while min(visited)[1] == power and power > -_DOUBLINGS:
            power -= 1
            visit(power, warm)
        _, power, sigma = min(visited)
        return 2.0**power, sigma

    def _fit(self, lam: float, starts: list[Parameters]) -> tuple[float, float, list[Parameters]]:
        """The held-out log loss, σ, and where each fold's search ended."""
        y, errors, scaled, ends = self._y, 0.0, 0.0, []
        for search, start, fold in zip(self._searches, starts, self._folds, strict=True):
            solution = search.minimise(start, lam)
            found = search.released(solution)
            z = project(found.a, self._images.contract(found.b, 0))
            residuals, variances = held_out(
                np.vstack([z, self._terms]), y, joint_factors(found, np.eye(len(self._terms))), fold
            )
            errors += (residuals**2).sum()
            scaled += (residuals**2 / variances).sum()
            ends.append(solution.parameters)
        return len(y) / 2 * np.log(errors / len(y) + NOISE_FLOOR), float(np.sqrt(scaled / len(y))), ends


def linearised_sigma(
    images: Images, parameters: Parameters, z: np.ndarray, evidence: Evidence, training: Training
) -> float | None:
    """σ from approximate held-out residuals, without fitting again; None if the fit is too free for that.

    Near the solution the fit is a ridge regression on the features and on the height of each plateau of A
    and B. For a ridge regression, the residuals of rows left out follow from those of the whole fit.
    """
    y, sample = training.y, Sample(images, training.y)
    residuals = y - evidence.weights @ z
    shape = (len(parameters.a), len(parameters.b), images.shape[2])
    weights = evidence.weights[: np.prod(shape)].reshape(shape)
    heights = np.vstack(
        [
            _plateau_slopes(sample.contract(parameters.b, 0), parameters.a, weights),
            _plateau_slopes(sample.contract(parameters.a, 1), parameters.b, weights.swapaxes(0, 1)),
        ]
    )
    if len(heights) > _MOST_PLATEAUS * len(y):
        return None
    heights /= np.maximum(np.linalg.norm(heights, axis=1, keepdims=True), np.finfo(float).tiny)
    design = np.vstack([np.ones(len(y)), heights, evidence.prior_root @ z])
    ridge = np.concatenate([[0.0], np.full(len(heights), 1e-3), np.ones(len(evidence.prior_root))])
    whole = design @ design.T + np.diag(ridge)
    total = 0.0
    for fold in training.folds:
        out, inside = design[:, fold[1]], residuals[fold[1]]
        left_out = inside + np.linalg.solve(whole - out @ out.T, out @ inside) @ out
        total += (left_out**2 / held_out(z, y, evidence.factors, fold)[1]).sum()
    # Errors well beyond the spread of y come from a plateau that rests on one or two rows.
    return float(np.sqrt(total / len(y))) if total <= 2 * (y @ y) else None


def _plateau_slopes(partial: np.ndarray, factor: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How the fitted values move with each non-zero run of equal entries in `factor`, (runs, n)."""
    jacobian = mean_jacobian(partial, weights.reshape(len(factor), -1)).reshape(factor.size, -1)
    steps = np.abs(np.diff(factor, axis=1, prepend=np.inf)) > 1e-9 * np.abs(factor).max()
    starts = np.flatnonzero(steps)
    return np.add.reduceat(jacobian, starts)[factor.ravel()[starts] != 0]
