"""Whether a new sample is unlike all that a model was fitted on."""

import numpy as np

from flarepipe.models._base import ImageRegressor
from flarepipe.models.arrays import Tensor
from flarepipe.models.covariates import Covariates


def unfamiliar(model: ImageRegressor, x: Tensor, covariates: Covariates = None) -> np.ndarray:
    """(N,) True where the forecast is an extrapolation."""
    return model.predict(x, return_std=True, covariates=covariates)[1] > 1.25 * model.sigma_
