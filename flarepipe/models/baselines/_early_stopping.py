"""Descent on a marginal likelihood for as many steps as cross-validation supports.

The Gaussian-process baselines have hundreds to thousands of kernel parameters and no penalty. Run to
convergence they fit the noise, so the number of steps is the setting that is tuned.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from flarepipe.models._folds import Fold

# (parameters, fold) -> loss on the fold's training rows, its gradient, and of the held-out rows the
# residuals and the predictive variances over σ²
Objective = Callable[[np.ndarray, Fold], tuple[float, np.ndarray, np.ndarray, np.ndarray]]


def descend(
    objective: Objective, start: np.ndarray, folds: list[Fold], max_steps: int, patience: int
) -> tuple[np.ndarray, float]:
    """The parameters from all rows, and the σ that fits the held-out residuals."""
    curves = [_run(objective, start, fold, max_steps, patience)[1] for fold in folds]
    longest = max(map(len, curves))
    padded = [np.pad(curve, ((0, longest - len(curve)), (0, 0)), "edge") for curve in curves]
    errors, scaled = np.sum(padded, axis=0).T
    steps = int(errors.argmin())
    rows = np.sort(np.concatenate(folds[0]))
    found = _run(objective, start, (rows, rows[:0]), steps, steps + 1)[0] if steps else start
    return found, float(np.sqrt(scaled[steps] / len(rows)))


def _run(
    objective: Objective, start: np.ndarray, fold: Fold, max_steps: int, patience: int
) -> tuple[np.ndarray, np.ndarray]:
    """L-BFGS, with the held-out sums of squares, plain and scaled, at the start and after each step."""
    tried: list[tuple[float, float]] = []
    curve: list[tuple[float, float]] = []

    def evaluate(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient, residuals, variances = objective(parameters, fold)
        tried.append(((residuals**2).sum(), (residuals**2 / variances).sum()))
        return loss, gradient

    def after_step(intermediate_result: OptimizeResult) -> None:
        curve.append(tried[-1])  # a line search ends on the point that it accepts
        if len(curve) - np.argmin([error for error, _ in (tried[0], *curve)]) >= patience:
            raise StopIteration

    options = {"maxiter": max_steps, "maxls": 8}
    found = minimize(evaluate, start, jac=True, method="L-BFGS-B", callback=after_step, options=options)
    return found.x, np.array([tried[0], *curve])


def split(vector: np.ndarray, shapes: list[tuple[int, ...]]) -> list[np.ndarray]:
    """The arrays that were joined into `vector`."""
    pieces = np.split(vector, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def join(*arrays: np.ndarray | float) -> np.ndarray:
    return np.concatenate([np.ravel(array) for array in arrays])
