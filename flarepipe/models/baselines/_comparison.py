"""What the models that Tensor-GPST is compared with have in common."""

import numpy as np

from flarepipe.models._base import Regressor
from flarepipe.models._folds import Training
from flarepipe.models._likelihood import LEAST_SIGMA
from flarepipe.models.arrays import Tensor
from flarepipe.models.covariates import Covariates
from flarepipe.models.images import ImageStack

# The mean of the standardised y, and its variance beyond the noise as a multiple of σ².
Prediction = tuple[np.ndarray, np.ndarray | float]


class Comparison(Regressor):
    """Subclasses give `_fit` and `_predict`, in which the images and y are standardised."""

    def _fit(self, images: ImageStack, training: Training) -> float:
        """Learn, and return σ."""
        raise NotImplementedError

    def _predict(self, images: ImageStack) -> Prediction:
        raise NotImplementedError

    def _learn(self, images: ImageStack, training: Training) -> None:
        self._scaling, self._y_mean, self._y_spread = images.scaling, training.y_mean, training.y_spread
        self.stretch_ = images.scaling.stretch_name
        self.sigma_ = training.y_spread * max(float(self._fit(images, training)), LEAST_SIGMA)

    def _forecast(self, x: Tensor, covariates: Covariates) -> tuple[np.ndarray, np.ndarray]:
        images = self._scaling.applied_to(x)
        mean, excess = self._predict(images)
        signal, variance = self._y_spread * mean, np.broadcast_to(self.sigma_**2 * excess, len(mean))
        if self.stretch != "none":
            signal, variance = images.faded(signal, variance, self._y_spread)
        return self._y_mean + signal, np.sqrt(self.sigma_**2 + variance)
