"""Ridge regression on the pixels."""

import numpy as np

from flarepipe.models._folds import Training
from flarepipe.models.baselines._comparison import Comparison, Prediction
from flarepipe.models.images import ImageStack

_PENALTIES = np.geomspace(1e-7, 1e2, 37)  # as shares of the trace of the Gram matrix


class LinearRegressor(Comparison):
    """A model that comes down to one weight for each standardised pixel."""

    _coefficients: np.ndarray

    def _predict(self, images: ImageStack) -> Prediction:
        mean = np.empty(images.n)
        for rows, block in images.standardised():
            mean[rows] = block.reshape(len(block), -1) @ self._coefficients.ravel()
        return mean, 0.0


class PixelRidge(LinearRegressor):
    """Solved through the N x N Gram matrix, since pixels outnumber rows."""

    def _fit(self, images: ImageStack, training: Training) -> float:
        y, folds = training.y, training.folds()
        gram = inner_products(images)
        penalties = _PENALTIES * (gram.trace() or 1.0)
        errors = np.zeros(len(penalties))
        for train, test in folds:
            across = gram[:, train] - gram[np.ix_(train, train)].mean(axis=0)
            across -= across.mean(axis=1, keepdims=True)
            duals = _ridge_path(across[train], y[train] - y[train].mean(), penalties)
            errors += ((across[test] @ duals + (y[train].mean() - y[test])[:, None]) ** 2).sum(axis=0)
        dual = _ridge_path(gram, y, penalties[[errors.argmin()]])[:, 0]
        self._coefficients = np.zeros(int(np.prod(images.shape)))
        for rows, block in images.standardised():
            self._coefficients += dual[rows] @ block.reshape(len(block), -1)
        return np.sqrt(errors.min() / len(y))


def _ridge_path(gram: np.ndarray, target: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """(gram + p I)⁻¹ target, one column for each penalty p."""
    values, vectors = np.linalg.eigh(gram)
    return vectors @ ((target @ vectors)[:, None] / (np.maximum(values, 0)[:, None] + penalties))


def inner_products(images: ImageStack, weights: np.ndarray | None = None) -> np.ndarray:
    """The (N, N) products of the standardised images, each pixel multiplied by `weights` first."""
    gram = np.empty((images.n, images.n))
    for rows, panel in images.panels(weights=weights):
        gram[rows, rows] = panel @ panel.T
        for later, other in images.panels(rows.stop, weights):
            gram[rows, later] = panel @ other.T
            gram[later, rows] = gram[rows, later].T
    return gram
