"""Tensor-GP (Yu, Li and Liu 2018): the multi-linear kernel on the pixels, each factor of rank 3."""

from functools import partial

import numpy as np

from flarepipe.models._contraction import Contraction
from flarepipe.models._folds import Fold, Training
from flarepipe.models._likelihood import Evidence, Moments
from flarepipe.models._principal_axes import principal_axes
from flarepipe.models.baselines._comparison import Comparison, Prediction
from flarepipe.models.baselines._early_stopping import descend, join, split
from flarepipe.models.images import ImageStack

_RANK = 3


class TensorGP(Comparison):
    """K1 = AᵀA and K2 = BᵀB, so this is a contraction with identity kernels in space and no penalty."""

    def _fit(self, images: ImageStack, training: Training) -> float:
        y, folds = training.y, training.folds()
        a, b = (axes[:_RANK] for axes in principal_axes(images))
        z = images.features(a, b).reshape(-1, images.shape[2])
        u3 = np.linalg.eigh(z.T @ z)[1].T[::-1][:_RANK]
        size = np.sqrt(((z @ u3.T) ** 2).sum() / len(y)) or 1.0
        shapes = [a.shape, b.shape, u3.shape]
        objective = partial(tensor_gp_objective, images, y, shapes, size)
        found, sigma = descend(objective, join(a, b, u3), folds, max_steps=40, patience=5)
        self._a, self._b, u3 = split(found, shapes)
        z = images.features(self._a, self._b).reshape(len(y), -1).T
        self._evidence = Evidence(Moments.of(z, y), (np.eye(len(a)), np.eye(len(b)), u3 / size))
        return sigma

    def _predict(self, images: ImageStack) -> Prediction:
        z = images.features(self._a, self._b).reshape(images.n, len(self._evidence.weights))
        return z @ self._evidence.weights, self._evidence.variances(z.T) - 1


def tensor_gp_objective(
    images: ImageStack,
    y: np.ndarray,
    shapes: list[tuple[int, ...]],
    size: float,
    vector: np.ndarray,
    fold: Fold,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    train, test = fold
    a, b, u3 = split(vector, shapes)
    contraction = Contraction(images, a, b)
    z, y = contraction.z - contraction.z[:, train].mean(axis=1, keepdims=True), y - y[train].mean()
    evidence = Evidence(Moments.of(z[:, train], y[train]), (np.eye(len(a)), np.eye(len(b)), u3 / size))
    if not np.isfinite(evidence.loss):
        return np.inf, np.zeros_like(vector), y[test], np.ones(len(test))
    spatial = contraction.gradients(evidence.feature_gradient(z[:, train], y[train]), train)
    gradient = join(*spatial, evidence.factor_gradients()[2] / size)
    return evidence.loss, gradient, y[test] - evidence.weights @ z[:, test], evidence.variances(z[:, test])
