"""Whether a new sample is unlike all that a model was fitted on."""

import numpy as np
from sklearn.utils.validation import check_is_fitted

from flarepipe.models._base import Regressor
from flarepipe.models.arrays import Tensor
from flarepipe.models.covariates import Covariates


def unfamiliar(model: Regressor, x: Tensor, covariates: Covariates = None) -> np.ndarray:
    """(N,) True where the forecast is an extrapolation.

    That is where a channel's mean |pixel| is over three times the highest in training or under a third of
    the lowest, or where a covariate lies far outside its training range. A missing one does not count.
    """
    check_is_fitted(model)
    return model._is_new(model._check(x), covariates)
