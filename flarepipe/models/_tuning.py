"""Held-out rows: they choose λ, and they set σ, which the training residuals would get wrong."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flarepipe.models._contraction import mean_jacobian, project
from flarepipe.models._folds import Fold
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, Moments, held_out
from flarepipe.models._objective import Parameters, Sample
from flarepipe.models._search import Search, released

_DOUBLINGS = 5  # λ is a power of 2, at most this many doublings from 1
# Cross-validation is noisy, so a λ that is k doublings from 1 must gain this times k² in log likelihood.
_DOUBT = 0.75
_SETBACK = 1.0  # the path ends once it is this much worse than its best
# Ranking values of λ needs less precision than the final fit.
_PATH_TOL = 2e-4
_PATH_ROUNDS = 10


def choose_lambda(
    search: Search, folds: list[Fold], starter: Callable[[Sample], Parameters]
) -> tuple[float, float]:
    """The λ that best predicts the held-out rows, and the σ that fits its held-out residuals.

    The path runs up from 1, each fit starting from the one before. If that gains nothing it runs down, each
    fit starting from the warm-up, whose maps are still alive.
    """
    images, y = search.sample.images, search.sample.y
    rough = replace(search, tol=max(search.tol, _PATH_TOL), max_iter=min(search.max_iter, _PATH_ROUNDS))
    samples = (Sample(images, y, train) for train, _ in folds)
    searches = [replace(rough, sample=sample, start=starter(sample)) for sample in samples]
    warm = [each.warm_up(1.0) for each in searches]
    scores: dict[int, float] = {}
    sigmas: dict[int, float] = {}

    def visit(power: int, starts: list[Parameters]) -> list[Parameters]:
        errors = scaled = 0.0
        ends = []
        for each, start, fold in zip(searches, starts, folds, strict=True):
            solution = each.minimise(start, 2.0**power)
            found = released(solution, each.sample.y)
            residuals, variances = held_out(
                project(found.a, images.contract(found.b, 0)), y, found.factors, fold
            )
            errors += (residuals**2).sum() / len(y)
            scaled += (residuals**2 / variances).sum() / len(y)
            ends.append(solution.parameters)
        scores[power] = len(y) / 2 * np.log(errors + NOISE_FLOOR) + _DOUBT * power**2
        sigmas[power] = float(np.sqrt(scaled))
        return ends

    def best() -> int:
        return min(scores, key=scores.__getitem__)

    starts = warm
    for power in range(_DOUBLINGS + 1):
        starts = visit(power, starts)
        if scores[power] > scores[best()] + _SETBACK:
            break
    for power in range(-1, -_DOUBLINGS - 1, -1) if best() == 0 else ():
        visit(power, warm)
        if best() != power:
            break
    return 2.0 ** best(), sigmas[best()]


def linearised_sigma(sample: Sample, parameters: Parameters, z: np.ndarray, folds: list[Fold]) -> float:
    """σ from approximate held-out residuals, without fitting again.

    Near the solution the fit is a ridge regression on the features and on the height of each plateau of A
    and B. For a ridge regression, the residuals of rows left out follow from those of the whole fit.
    """
    y = sample.y
    evidence = Evidence(Moments.of(z, y), parameters.factors)
    residuals = y - evidence.weights @ z
    weights = evidence.weights.reshape(len(parameters.a), len(parameters.b), -1)
    heights = np.vstack(
        [
            _plateau_slopes(sample.contract(parameters.b, 0), parameters.a, weights),
            _plateau_slopes(sample.contract(parameters.a, 1), parameters.b, weights.swapaxes(0, 1)),
        ]
    )
    heights /= np.maximum(np.linalg.norm(heights, axis=1, keepdims=True), np.finfo(float).tiny)
    design = np.vstack([np.ones(len(y)), heights, evidence.prior_root @ z])
    ridge = np.concatenate([[0.0], np.full(len(heights), 1e-3), np.ones(len(evidence.prior_root))])
    whole = design @ design.T + np.diag(ridge)
    total = 0.0
    for fold in folds:
        out, inside = design[:, fold[1]], residuals[fold[1]]
        left_out = inside + np.linalg.solve(whole - out @ out.T, out @ inside) @ out
        total += (left_out**2 / held_out(z, y, parameters.factors, fold)[1]).sum()
    return float(np.sqrt(total / len(y)))


def _plateau_slopes(partial: np.ndarray, factor: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """How the fitted values move with each non-zero run of equal entries in `factor`, (runs, n)."""
    jacobian = mean_jacobian(partial, weights.reshape(len(factor), -1)).reshape(factor.size, -1)
    steps = np.abs(np.diff(factor, axis=1, prepend=np.inf)) > 1e-9 * np.abs(factor).max()
    starts = np.flatnonzero(steps)
    return np.add.reduceat(jacobian, starts)[factor.ravel()[starts] != 0]
