"""The negative log marginal likelihood ℓ, equation (10) of Sun et al. (2023), from D x D matrices alone.

By (9), the process is the regression y = b + zᵀt + ε with t ~ N(0, σ² UᵀU), where z is the flattened Z of (3)
and U = U1 ⊗ U2 ⊗ U3. So the paper's K + σ² I is σ² Σ, with Σ = I + Zᵀ UᵀU Z. The intercept b, which the paper
does not have, is integrated out. With σ² at its best value q / (N - 1),

    ℓ = ½ log|Σ| + ½ (N - 1) log(q / (N - 1)),    q = yᵀ Σ⁻¹ y.

As in the paper's Appendix B, Woodbury's identity gives Σ⁻¹ = I - Zᵀ V Z with V = Uᵀ (I + U Z Zᵀ Uᵀ)⁻¹ U.
No N x N matrix is formed. A ridge regression on covariates is the same, with a diagonal U.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize_scalar

from flarepipe.models._folds import Fold

# Added to σ², for y of variance 1, so that the loss has a minimum when y is free of noise or constant.
NOISE_FLOOR = 1e-8
# σ is kept above this share of y's spread, so that a log loss is always defined.
LEAST_SIGMA = 1e-6


@dataclass(frozen=True)
class Moments:
    """All that the likelihood needs of centred features Z (D, N) and centred y (N,)."""

    zz: np.ndarray
    zy: np.ndarray
    yy: float
    n: int

    @classmethod
    def of(cls, z: np.ndarray, y: np.ndarray) -> "Moments":
        return cls(z @ z.T, z @ y, float(y @ y), len(y))


def kron(factors: Sequence[np.ndarray]) -> np.ndarray:
    """The Kronecker product that acts on a C-ordered (h, w, C) array, flattened."""
    out = factors[-1]
    for factor in factors[-2::-1]:
        out = (factor[:, None, :, None] * out[None, :, None, :]).reshape(len(factor) * len(out), -1)
    return out


class Evidence:
    """The loss, the posterior of t and the gradients, for `factors` (U1, U2, U3).

    The loss is infinite where round-off leaves it undefined, so that a search steps back from there.
    """

    def __init__(self, moments: Moments, factors: Sequence[np.ndarray]) -> None:
        self.moments, self.factors = moments, factors
        self.prior_root = kron(factors)
        self._uzz = self.prior_root @ moments.zz
        precision = self._uzz @ self.prior_root.T
        precision.flat[:: len(precision) + 1] += 1
        self._lower, failed = lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
        self.loss = np.inf
        if failed:
            return
        self._core = lapack.dpotrs(self._lower, self.prior_root @ moments.zy, lower=True)[0]
        self.weights = self._core @ self.prior_root  # the posterior mean of t
        self.noise = float(moments.yy - self.weights @ moments.zy) / (moments.n - 1) + NOISE_FLOOR
        if self.noise > 0:
            self.loss = np.log(self._lower.diagonal()).sum() + (moments.n - 1) / 2 * np.log(self.noise)

    @cached_property
    def _inverse_lower(self) -> np.ndarray:
        return lapack.dtrtri(self._lower, lower=True)[0]

    def whiten(self, matrix: np.ndarray) -> np.ndarray:
        """L⁻¹ `matrix`, where L Lᵀ = I + U Z Zᵀ Uᵀ."""
        return self._inverse_lower @ matrix

    @cached_property
    def root(self) -> np.ndarray:
        """R with RᵀR = V, the posterior covariance of t over σ²."""
        return self.whiten(self.prior_root)

    def variances(self, z: np.ndarray) -> np.ndarray:
        """The predictive variances of y at features z (D, n), over σ²: noise, intercept and weights."""
        return 1 + 1 / self.moments.n + ((self.root @ z) ** 2).sum(axis=0)

    def best_scale(self, least: float, most: float) -> float:
        """The multiple of U, within these bounds, at which the loss is least."""
        values, vectors = np.linalg.eigh(self._uzz @ self.prior_root.T)
        values, squares = np.maximum(values, 0), (self.prior_root @ self.moments.zy @ vectors) ** 2
        degrees = self.moments.n - 1

        def loss(log_scale: float) -> float:
            variance = np.exp(2 * log_scale)
            residual = max(self.moments.yy - (variance * squares / (1 + variance * values)).sum(), 0)
            return np.log1p(variance * values).sum() + degrees * np.log(residual / degrees + NOISE_FLOOR)

        # The loss can have several minima, so find the neighbourhood on a grid.
        grid = np.linspace(np.log(least), np.log(most), 25)
        best = int(np.argmin([loss(point) for point in grid]))
        bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        return float(np.exp(minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-7}).x))

    def feature_gradient(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """∂loss/∂Z, (D, N)."""
        weights = self.weights / self.noise
        gradient = (self.root.T @ self.root + np.outer(weights, self.weights)) @ z
        gradient -= np.outer(weights, y)
        return gradient

    def factor_gradients(self) -> list[np.ndarray]:
        """∂loss/∂U1, ∂loss/∂U2 and ∂loss/∂U3."""
        slope = (self.moments.zy - self.moments.zz @ self.weights) / self.noise
        whole = self._inverse_lower.T @ (self._inverse_lower @ self._uzz) - np.outer(self._core, slope)
        u1, u2, u3 = self.factors
        # One axis for the entries of each factor.
        whole = whole.reshape(len(u1), len(u2), len(u3), u1.shape[1], u2.shape[1], u3.shape[1])
        whole = whole.transpose(0, 3, 1, 4, 2, 5).reshape(u1.size, u2.size, u3.size)
        spatial = whole @ u3.ravel()
        return [
            (spatial @ u2.ravel()).reshape(u1.shape),
            (u1.ravel() @ spatial).reshape(u2.shape),
            (u1.ravel() @ (u2.ravel() @ whole)).reshape(u3.shape),
        ]


def split_by_fold(z: np.ndarray, y: np.ndarray, fold: Fold) -> tuple[Moments, np.ndarray, np.ndarray]:
    """The moments of a fold's training rows, and its held-out z and y, all centred on the training rows."""
    train, test = fold
    z, y = z - z[:, train].mean(axis=1, keepdims=True), y - y[train].mean()
    return Moments.of(z[:, train], y[train]), z[:, test], y[test]


@dataclass(frozen=True)
class HeldOut:
    """What a fit says of rows that it has not seen."""

    forecasts: np.ndarray  # less the mean of the rows that were fitted
    residuals: np.ndarray
    variances: np.ndarray  # predictive, over σ²

    @classmethod
    def join(cls, folds: Sequence[Fold], parts: Sequence["HeldOut"]) -> "HeldOut":
        """From one part for each fold to all the rows, in their order."""
        order = np.argsort(np.concatenate([test for _, test in folds]))
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column)[order] for column in columns))

    @property
    def sigma(self) -> float:
        """The σ at which the residuals, each over its predictive deviation, have a mean square of 1."""
        return max(float(np.sqrt(np.mean(self.residuals**2 / self.variances))), LEAST_SIGMA)


def held_out(z: np.ndarray, y: np.ndarray, factors: Sequence[np.ndarray], fold: Fold) -> HeldOut:
    """The fold's held-out rows of z (D, N), forecast from its training rows."""
    moments, features, labels = split_by_fold(z, y, fold)
    evidence = Evidence(moments, factors)
    forecasts = evidence.weights @ features
    return HeldOut(forecasts, labels - forecasts, evidence.variances(features))
