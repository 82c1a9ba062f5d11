"""Held-out rows: they choose λ, and they set σ, which the training residuals would get wrong."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flarepipe.models._contraction import mean_jacobian, project
from flarepipe.models._folds import Fold
from flarepipe.models._images import Images
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, Moments, held_out
from flarepipe.models._objective import Parameters, Sample
from flarepipe.models._search import Search, released

LAMBDAS = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)

# Cross-validation is noisy, so a λ that is k doublings from 1 must gain this times k² in log likelihood.
_DOUBT = 0.75
# Ranking values of λ needs less precision than the final fit.
_PATH_TOL = 2e-4
_PATH_ROUNDS = 10


def choose_lambda(
    images: Images, y: np.ndarray, folds: list[Fold], search: Search, starter: Callable[[Sample], Parameters]
) -> tuple[float, float]:
    """The λ that best predicts the held-out rows, and the σ that fits its held-out residuals.

    Each fold's path runs upwards, every fit starting from the one before.
    """
    search = replace(search, tol=max(search.tol, _PATH_TOL), max_iter=min(search.max_iter, _PATH_ROUNDS))
    errors, scaled = np.zeros(len(LAMBDAS)), np.zeros(len(LAMBDAS))
    for fold in folds:
        sample = Sample(images, y, fold[0])
        parameters = starter(sample)
        for index, lam in enumerate(LAMBDAS):
            solution = search.minimise(sample, parameters, lam)
            parameters, found = solution.parameters, released(solution, sample.y)
            z = project(found.a, images.contract(found.b, 0))
            residuals, variances = held_out(z, y, found.factors, fold)
            errors[index] += (residuals**2).sum()
            scaled[index] += (residuals**2 / variances).sum()
    log_loss = len(y) / 2 * np.log(errors / len(y) + NOISE_FLOOR)
    best = int(np.argmin(log_loss + _DOUBT * np.log2(LAMBDAS) ** 2))
    return LAMBDAS[best], float(np.sqrt(scaled[best] / len(y)))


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
