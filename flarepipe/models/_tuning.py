"""The unit of λ, and its choice by cross-validation."""

import numpy as np

from flarepipe.models._folds import Fold
from flarepipe.models._images import Images
from flarepipe.models._likelihood import Evidence, Moments
from flarepipe.models._objective import Parameters

LAMBDAS = (0.25, 0.5, 1.0, 2.0, 4.0)


def lambda_unit(images: Images, bands: tuple[np.ndarray, np.ndarray]) -> float:
    return 0.5 * np.sqrt(images.shape[2])


def held_out(
    z: np.ndarray, y: np.ndarray, parameters: Parameters, fold: Fold
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals of the held-out rows of z (D, N), and their predictive variances over σ²."""
    train, test = fold
    z, y = z - z[:, train].mean(axis=1, keepdims=True), y - y[train].mean()
    evidence = Evidence(Moments.of(z[:, train], y[train]), parameters.factors)
    variance = 1 + 1 / len(train) + ((evidence.root @ z[:, test]) ** 2).sum(axis=0)
    return y[test] - evidence.weights @ z[:, test], variance
