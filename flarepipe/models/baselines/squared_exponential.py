"""Gaussian processes with a squared-exponential ARD kernel: on the pixels, and on a learnt contraction."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from flarepipe.models._base import check_latent_shape
from flarepipe.models._contraction import Contraction
from flarepipe.models._folds import Fold, Training
from flarepipe.models._likelihood import NOISE_FLOOR
from flarepipe.models._principal_axes import principal_axes
from flarepipe.models.baselines._comparison import Comparison, Prediction
from flarepipe.models.baselines._early_stopping import descend, join, split
from flarepipe.models.baselines.ridge import inner_products
from flarepipe.models.images import ImageStack

_JITTER = 1e-4  # the least noise, as a share of the kernel's height; it covers float32 distances
_LOG_LIMIT = 15.0  # line searches may try logarithms that would overflow


class Process:
    """y - ȳ ~ N(0, s² (exp(-½ d²) + η I)) for squared distances d², with s² at its best value."""

    def __init__(self, distances: np.ndarray, y: np.ndarray, log_noise: float) -> None:
        self._kernel, self._mean = np.exp(-distances / 2), y.mean()
        self._noise = _exp(log_noise) + _JITTER
        lower, failed = lapack.dpotrf(self._kernel + self._noise * np.eye(len(y)), lower=True)
        if failed:  # round-off in the distances; fall back on a process that predicts the mean
            self._kernel, lower = 0 * self._kernel, np.sqrt(self._noise) * np.eye(len(y))
        half = lapack.dpotri(lower, lower=True)[0]
        self._inverse = half + np.tril(half, -1).T
        self._dual = self._inverse @ (y - self._mean)
        self._height = (y - self._mean) @ self._dual / len(y) + NOISE_FLOOR**2
        self.loss = float(np.log(lower.diagonal()).sum() + len(y) / 2 * np.log(self._height))

    def gradients(self) -> tuple[np.ndarray, float]:
        """∂loss/∂d², (n, n), and ∂loss/∂log η."""
        slope = (self._inverse - np.outer(self._dual, self._dual / self._height)) / 2
        return -slope * self._kernel / 2, float(slope.trace() * (self._noise - _JITTER))

    def predict(self, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the variance beyond the noise over σ², from (new, training) distances.

        In many dimensions no two images are close, and the kernel mimics noise while η goes to zero. So σ²
        stands for the variance that even the best-predicted tenth of rows keeps when left out.
        """
        across = np.exp(-distances / 2) * self._kernel[0, 0]
        explained = ((across @ self._inverse) * across).sum(axis=1)
        floor = np.quantile(1 / self._inverse.diagonal(), 0.1)
        return self._mean + across @ self._dual, np.maximum((1 + self._noise - explained) / floor - 1, 0)


def _exp(value: Any) -> Any:
    return np.exp(np.clip(value, -_LOG_LIMIT, _LOG_LIMIT))


def _distances(products: np.ndarray, row_norms: np.ndarray, column_norms: np.ndarray) -> np.ndarray:
    return np.maximum(row_norms[:, None] + column_norms - 2 * products, 0)


def _own_distances(gram: np.ndarray) -> np.ndarray:
    return _distances(gram, gram.diagonal(), gram.diagonal())


def _fit_isotropic(gram: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """One inverse length scale for all dimensions, and log η, by the marginal likelihood."""
    distances = _own_distances(gram)
    typical = distances.mean() or 1.0

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        scaled = distances * np.exp(logs[0]) / typical
        process = Process(scaled, y, logs[1])
        slope, noise_slope = process.gradients()
        return process.loss, np.array([(slope * scaled).sum(), noise_slope])

    logs = minimize(objective, [0.0, 0.0], jac=True, bounds=[(-5, 4), (-7, 5)], options={"ftol": 1e-4}).x
    return float(np.sqrt(np.exp(logs[0]) / typical)), float(logs[1])


def _on_fold(
    gram: np.ndarray, y: np.ndarray, log_noise: float, fold: Fold
) -> tuple[float, np.ndarray, float, np.ndarray, np.ndarray]:
    """The loss, its gradients in the training rows' Gram matrix and in log η, and the held-out results."""
    train, test = fold
    distances = _own_distances(gram)
    process = Process(distances[np.ix_(train, train)], y[train], log_noise)
    slope, noise_slope = process.gradients()
    mean, excess = process.predict(distances[np.ix_(test, train)])
    return process.loss, 2 * (np.diag(slope.sum(axis=1)) - slope), noise_slope, y[test] - mean, 1 + excess


def _pixel_scales(vector: np.ndarray, base: float) -> np.ndarray:
    # The factor makes a step of length 1 change a typical length scale by about a tenth.
    return base * _exp(0.1 * np.sqrt(len(vector)) * vector[1:])


def pixel_objective(
    images: ImageStack, y: np.ndarray, base: float, vector: np.ndarray, fold: Fold
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """`vector` is log η, then each pixel's scaled log inverse length scale."""
    scales = _pixel_scales(vector, base)
    loss, slope, noise_slope, residuals, variances = _on_fold(
        inner_products(images, scales), y, vector[0], fold
    )
    whole = np.zeros((images.n, images.n), np.float32)
    whole[np.ix_(fold[0], fold[0])] = slope
    gradient = np.zeros(len(scales))
    for rows, panel in images.panels():
        weighted = whole[rows, rows] @ panel
        for later, other in images.panels(rows.stop):
            weighted += 2 * whole[rows, later] @ other
        gradient += np.einsum("nd,nd->d", panel, weighted)
    gradient *= 2 * scales**2 * 0.1 * np.sqrt(len(vector))
    return loss, join(noise_slope, gradient), residuals, variances


class PixelSE(Comparison):
    """A length scale for every pixel. Predicting reads the training x again, so keep it unchanged."""

    def _fit(self, images: ImageStack, training: Training) -> float:
        y, folds = training.y, training.folds()
        base, log_noise = _fit_isotropic(inner_products(images), y)
        start = join(log_noise, np.zeros(images.shape))
        found, sigma = descend(
            partial(pixel_objective, images, y, base), start, folds, max_steps=6, patience=1
        )
        self._known, self._scales = images, _pixel_scales(found, base)
        gram = inner_products(images, self._scales)
        self._norms, self._process = gram.diagonal().copy(), Process(_own_distances(gram), y, found[0])
        return sigma

    def _predict(self, images: ImageStack) -> Prediction:
        mean, excess = np.empty(images.n), np.empty(images.n)
        for rows, panel in images.panels(weights=self._scales):
            products = np.hstack([panel @ known.T for _, known in self._known.panels(weights=self._scales)])
            norms = np.einsum("nd,nd->n", panel, panel, dtype=float)
            mean[rows], excess[rows] = self._process.predict(_distances(products, norms, self._norms))
        return mean, excess


def contracted_objective(
    images: ImageStack,
    y: np.ndarray,
    shapes: list[tuple[int, ...]],
    base: float,
    vector: np.ndarray,
    fold: Fold,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """`vector` is A, B, each feature's log inverse length scale, and log η."""
    a, b, logs, log_noise = split(vector, shapes)
    contraction, scales = Contraction(images, a, b), base * _exp(logs)[:, None]
    z = contraction.z * scales
    loss, slope, noise_slope, residuals, variances = _on_fold(z.T @ z, y, float(log_noise), fold)
    weighted = 2 * z[:, fold[0]] @ slope
    spatial = contraction.gradients(weighted * scales, fold[0])
    return loss, join(*spatial, (weighted * z[:, fold[0]]).sum(axis=1), noise_slope), residuals, variances


class ContractedSE(Comparison):
    """The paper's SE+TC: A and B are learnt with the length scales, without a penalty."""

    def __init__(
        self,
        latent_shape: tuple[int, int] = (3, 3),
        *,
        inputs: tuple[str, ...] = (),
        stretch: str = "none",
        memory: int | None = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(inputs=inputs, stretch=stretch, memory=memory, random_state=random_state)
        self.latent_shape = latent_shape

    def _fit(self, images: ImageStack, training: Training) -> float:
        y, folds = training.y, training.folds()
        latent = check_latent_shape(self.latent_shape, images)
        a, b = (axes[:count] for axes, count in zip(principal_axes(images), latent, strict=True))
        z = images.features(a, b).reshape(len(y), -1)
        base, log_noise = _fit_isotropic(z @ z.T, y)
        shapes = [a.shape, b.shape, z.shape[1:], ()]
        start = join(a, b, np.zeros(z.shape[1]), log_noise)
        objective = partial(contracted_objective, images, y, shapes, base)
        found, sigma = descend(objective, start, folds, max_steps=30, patience=4)
        self._a, self._b, logs, noise = split(found, shapes)
        self._scales = base * _exp(logs)
        self._z = self._features(images)
        self._process = Process(_own_distances(self._z @ self._z.T), y, float(noise))
        return sigma

    def _features(self, images: ImageStack) -> np.ndarray:
        return images.features(self._a, self._b).reshape(images.n, len(self._scales)) * self._scales

    def _predict(self, images: ImageStack) -> Prediction:
        z = self._features(images)
        return self._process.predict(_distances(z @ self._z.T, (z**2).sum(axis=1), (self._z**2).sum(axis=1)))
