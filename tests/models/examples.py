"""Small synthetic problems, and the dense formulas that the models are checked against."""

import numpy as np

from flarepipe.models.stacking import fitted_model


def patch_problem(n=80, shape=(9, 7, 2), seed=0, noise=0.3, dtype=np.float64):
    """White images; y is the sum of one patch of the first channel, scaled to variance 1, plus noise."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, *shape))
    patch = x[:, 2:6, 1:4, 0]
    return x.astype(dtype), patch.sum(axis=(1, 2)) / np.sqrt(patch[0].size) + noise * rng.normal(size=n)


def unfamiliar(model, x, covariates=None):
    return fitted_model(model).unfamiliar(x, covariates)


def standardise(x, training):
    mean = training.mean(axis=0)
    return (x - mean) / np.sqrt(((training - mean) ** 2).mean(axis=(0, 1, 2)))


def dense_kernel(left, right, a, b, k1, k2, k3):
    """vec(X)ᵀ (K3 ⊗ BᵀK2B ⊗ AᵀK1A) vec(X'), with the paper's column-major vec."""
    left, right = (np.array([image.ravel(order="F") for image in x]) for x in (left, right))
    return left @ np.kron(k3, np.kron(b.T @ k2 @ b, a.T @ k1 @ a)) @ right.T


def finite_differences(function, point, step=1e-6):
    gradient = np.zeros(point.shape)
    for index in np.ndindex(point.shape):
        nudge = np.zeros(point.shape)
        nudge[index] = step
        gradient[index] = (function(point + nudge) - function(point - nudge)) / (2 * step)
    return gradient


class Slices:
    """An array that allows nothing but `.shape` and slices of rows, and counts what is read."""

    def __init__(self, x):
        self._x, self.shape, self.reads = x, x.shape, []

    def __getitem__(self, rows):
        assert isinstance(rows, slice)
        self.reads.append(len(self._x[rows]))
        return self._x[rows].copy()


def bright_problem(n=120, shape=(8, 6, 2), seed=0):
    """Log-normal frames whose levels span decades; y is the logarithm of the first channel's level."""
    rng = np.random.default_rng(seed)
    level = rng.normal(size=(n, 1, 1, shape[2]))
    x = np.exp(1.5 * level + 0.3 * rng.normal(size=(n, *shape)))
    return x, level[:, 0, 0, 0] + 0.3 * rng.normal(size=n)
