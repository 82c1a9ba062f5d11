"""The plain baselines: the training mean, ridge on the pixels, and ridge on a few numbers per channel."""

import numpy as np

from flarepipe.models._base import ImageRegressor, Prediction, Training
from flarepipe.models._tensor_passes import Images
from flarepipe.models.covariates import Covariates

_PENALTIES = np.geomspace(1e-7, 1e2, 37)  # as shares of the trace of the Gram matrix


class TrainingMean(ImageRegressor):
    def _fit(self, images: Images, training: Training) -> float:
        y, folds = training.y, training.folds
        return np.sqrt(sum(((y[test] - y[train].mean()) ** 2).sum() for train, test in folds) / len(y))

    def _predict(self, images: Images, covariates: Covariates) -> Prediction:
        return np.zeros(images.n), 0.0


class LinearRegressor(ImageRegressor):
    """A model that comes down to one weight for each standardised pixel."""

    _coefficients: np.ndarray

    def _predict(self, images: Images, covariates: Covariates) -> Prediction:
        mean = np.empty(images.n)
        for rows, block in images.standardised():
            mean[rows] = block.reshape(len(block), -1) @ self._coefficients.ravel()
        return mean, 0.0


class PixelRidge(LinearRegressor):
    """Solved through the N x N Gram matrix, since pixels outnumber rows."""

    def _fit(self, images: Images, training: Training) -> float:
        y, folds = training.y, training.folds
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


class SummaryRidge(ImageRegressor):
    """Ridge on each channel's mean, mean |pixel|, spread, minimum and maximum, each asinh-stretched."""

    def _fit(self, images: Images, training: Training) -> float:
        y, folds = training.y, training.folds
        summaries = _summarise(images)
        typical = np.median(np.abs(summaries), axis=0)
        self._softening = np.where(typical > 0, typical, 1.0)
        z = np.arcsinh(summaries / self._softening)
        self._centre, spread = z.mean(axis=0), z.std(axis=0)
        gain = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 1e-6)
        z = (z - self._centre) * gain
        penalties = _PENALTIES * z.size
        errors = np.zeros(len(penalties))
        for train, test in folds:
            centred = z - z[train].mean(axis=0)
            weights = _ridge_path(centred[train].T @ centred[train], y[train] @ centred[train], penalties)
            errors += ((centred[test] @ weights + (y[train].mean() - y[test])[:, None]) ** 2).sum(axis=0)
        self._weights = gain * _ridge_path(z.T @ z, y @ z, penalties[[errors.argmin()]])[:, 0]
        return np.sqrt(errors.min() / len(y))

    def _predict(self, images: Images, covariates: Covariates) -> Prediction:
        return (np.arcsinh(_summarise(images) / self._softening) - self._centre) @ self._weights, 0.0


def _summarise(images: Images) -> np.ndarray:
    out = np.empty((images.n, 5, images.shape[2]))
    for rows, block in images.blocks():
        pixels = block.reshape(len(block), -1, block.shape[3]).transpose(0, 2, 1).astype(float, order="C")
        numbers = [pixels.mean(2), np.abs(pixels).mean(2), pixels.std(2), pixels.min(2), pixels.max(2)]
        out[rows] = np.stack(numbers, axis=1) * images.scaling.gain
    return out.reshape(images.n, 5 * images.shape[2])


def _ridge_path(gram: np.ndarray, target: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """(gram + p I)⁻¹ target, one column for each penalty p."""
    values, vectors = np.linalg.eigh(gram)
    return vectors @ ((target @ vectors)[:, None] / (np.maximum(values, 0)[:, None] + penalties))


def inner_products(images: Images, weights: np.ndarray | None = None) -> np.ndarray:
    """The (N, N) products of the standardised images, each pixel multiplied by `weights` first."""
    gram = np.empty((images.n, images.n))
    for rows, panel in images.panels(weights=weights):
        gram[rows, rows] = panel @ panel.T
        for later, other in images.panels(rows.stop, weights):
            gram[rows, later] = panel @ other.T
            gram[later, rows] = gram[rows, later].T
    return gram
