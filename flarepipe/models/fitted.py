"""A fitted model as plain arrays: all that is needed to forecast, and to say where the forecast comes from.

It is linear in the features z, which are the flattened Z of the maps followed by σ times the standardised
covariates. Either part may be absent.

    mean = y_mean + z · weights
    std² = σ² (1 + 1 / n_samples) + zᵀ covariance z
"""

from dataclasses import dataclass

import numpy as np

from flarepipe._threads import one_blas_thread
from flarepipe.models._summaries import summarise
from flarepipe.models.arrays import Tensor
from flarepipe.models.covariates import Columns, Covariates, tables
from flarepipe.models.images import ImageStack, Scaling
from flarepipe.models.names import SUMMARY, model_name, stored_kinds

MAPS = "feature maps"
USED_SHARE = 0.4  # of the largest weight, from which a pixel counts as used: maps have faint, wide skirts


@dataclass(frozen=True)
class Maps:
    """The paper's estimates. `TensorGPST` describes each."""

    A: np.ndarray
    B: np.ndarray
    K1: np.ndarray
    K2: np.ndarray
    K3: np.ndarray
    T: np.ndarray  # (h, w, C'), the posterior mean of the core in equation (9)
    channel_variation: np.ndarray
    feature_map_variation: np.ndarray
    loss_history: np.ndarray
    converged: bool
    lam: float

    @property
    def feature_maps(self) -> np.ndarray:
        return self.A[:, None, :, None] * self.B[None, :, None, :]

    def on_pixels(self, core: np.ndarray) -> np.ndarray:
        """W of equation (9), (H, W, C')."""
        return np.einsum("stc,si,tj->ijc", core, self.A, self.B, optimize=True)

    def features(self, images: ImageStack) -> np.ndarray:
        """Z of equation (3), flattened: (N, h w C')."""
        z = images.once((self.A.tobytes(), self.B.tobytes()), lambda: images.features(self.A, self.B))
        return z.reshape(images.n, len(self.A) * len(self.B) * len(self.K3))


@dataclass(frozen=True)
class FittedModel:
    scaling: Scaling
    stretch: str  # as it was asked for. With "none", forecasts for very bright frames do not fade.
    maps: Maps | None
    columns: Columns
    weights: np.ndarray  # (h, w, C'), the maps' T times their weight in the forecast; empty without maps
    covariate_weights: np.ndarray  # (K,)
    covariance: np.ndarray  # of both kinds of weights, (D + K, D + K)
    shares: np.ndarray  # (D + K,) each feature's percent of the training labels' variance, or empty
    y_mean: float
    y_spread: float
    sigma: float
    n_samples: int

    @property
    def name(self) -> str:
        return model_name(self.columns.kinds, maps=self.maps is not None)

    def predict(self, x: Tensor, covariates: Covariates = None) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, which includes the noise."""
        with one_blas_thread():
            images = self.scaling.applied_to(x)
            found = covariate_tables(images, covariates, self.columns.kinds)
            z = self.sigma * self.columns.standardise(found, images.n).T
            if self.maps:
                z = np.hstack([self.maps.features(images), z])
            signal = z @ np.append(self.weights, self.covariate_weights)
            variance = np.maximum(((z @ self.covariance) * z).sum(axis=1), 0) + self.sigma**2 / self.n_samples
            variance += self.columns.variance_of_gaps(found, images.n, self.sigma * self.covariate_weights)
            if self.stretch != "none":
                signal, variance = images.faded(signal, variance, self.y_spread)
        return self.y_mean + signal, np.sqrt(self.sigma**2 + variance)

    def unfamiliar(self, x: Tensor, covariates: Covariates = None) -> np.ndarray:
        """(N,) True where the forecast is an extrapolation, in brightness or in a covariate."""
        images = self.scaling.applied_to(x)
        found = covariate_tables(images, covariates, self.columns.kinds)
        return self.columns.out_of_range(found, images.n) | images.unfamiliar()

    def pixel_weights(self) -> np.ndarray:
        """(H, W, C') the weight of each stretched, standardised pixel in the forecast."""
        assert self.maps
        return self.maps.on_pixels(self.weights)

    def used_pixels(self) -> np.ndarray:
        """(H, W) whether a pixel's weights, in all channels together, are a fair share of the largest."""
        size = np.linalg.norm(self.pixel_weights(), axis=2)
        return size > USED_SHARE * size.max()

    def term_shares(self) -> dict[str, float]:
        """The percent of the training y's variance that the maps and each kind of covariate account for.

        A share is the covariance of that term with the whole fitted mean, so the shares add up to the
        variance of the fit. One can be negative.
        """
        if not len(self.shares):
            return {}
        of_maps, rest = np.split(self.shares, [self.weights.size])
        by_kind = np.bincount(self.columns.kind_of_column, rest, len(self.columns.kinds))
        shares = {MAPS: float(of_maps.sum())} if self.maps else {}
        return shares | dict(zip(self.columns.kinds, by_kind.tolist(), strict=True))

    def forecasts_without_each_channel(
        self, train: ImageStack, y: np.ndarray, test: ImageStack
    ) -> np.ndarray:
        """(C, n) forecasts of the maps alone for `test`, with one raw channel and its copies left out.

        The maps stay, and the other channels are weighed again on the training rows. Merely blanking a
        channel would overstate one that serves as a background for the others.
        """
        assert self.maps
        z, new, channels = self.maps.features(train), self.maps.features(test), self.scaling.shape[2]
        prior = np.kron(np.kron(self.maps.K1, self.maps.K2), self.maps.K3)
        forecasts = np.empty((channels, test.n))
        for channel in range(channels):
            kept = z.any(axis=0) & (np.arange(len(prior)) % channels != channel)
            weighted = prior[np.ix_(kept, kept)] @ z[:, kept].T
            system = weighted @ z[:, kept] + self.sigma**2 * np.eye(kept.sum())
            forecasts[channel] = new[:, kept] @ np.linalg.solve(system, weighted @ (y - self.y_mean))
        if self.stretch != "none":
            forecasts, _ = test.faded(forecasts, np.zeros(test.n), self.y_spread)
        return self.y_mean + forecasts


def covariate_tables(
    images: ImageStack, covariates: Covariates, kinds: tuple[str, ...] | None
) -> dict[str, np.ndarray]:
    """The (N, K) array of each of `kinds`, or of all that are given. The summary is made from the images."""
    found = tables(covariates, None if kinds is None else stored_kinds(kinds), images.n)
    if SUMMARY in (*(kinds or ()), *found):
        found[SUMMARY] = images.once(SUMMARY, lambda: summarise(images))
    return found
