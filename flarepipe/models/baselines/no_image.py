"""Forecasts from covariates alone, such as the flare history."""

from typing import Any

import numpy as np

from flarepipe.models._base import Prediction, Regressor, Training
from flarepipe.models._likelihood import Evidence, Moments, held_out_sigma
from flarepipe.models._prior_scales import checked_scales
from flarepipe.models.arrays import Tensor
from flarepipe.models.covariates import Columns, Covariates, tables


class CovariateRidge(Regressor):
    """Tensor-GPST's Gaussian process without its images. Of x it takes the number of rows alone."""

    def __init__(self, covariates: tuple[str, ...] | None = None, random_state: Any = 0) -> None:
        self.covariates = covariates
        self.random_state = random_state

    def _learn(self, x: Tensor, training: Training) -> float:
        found = tables(training.covariates, self.covariates, x.shape[0])
        self._columns = Columns.learn(found)
        z, y = self._columns.standardise(found, x.shape[0]), training.y
        factors = [np.diag(checked_scales(z, y, self._columns.kind_of_column, training.folds))]
        self._evidence = Evidence(Moments.of(z, y), factors)
        return held_out_sigma(z, y, factors, training.folds)

    def _forecast(self, x: Tensor, covariates: Covariates) -> Prediction:
        found, weights = tables(covariates, self._columns.kinds, x.shape[0]), self._evidence.weights
        z = self._columns.standardise(found, x.shape[0])
        doubt = self._columns.doubt(found, x.shape[0], weights * self._y_spread / self.sigma_)
        return weights @ z, self._evidence.variances(z) - 1 + doubt

    def _is_new(self, x: Tensor, covariates: Covariates) -> np.ndarray:
        return self._columns.out_of_range(tables(covariates, self._columns.kinds, x.shape[0]), x.shape[0])
