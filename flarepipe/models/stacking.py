"""How much the feature maps count beside covariates, as held-out regions decide it.

The maps are fitted alone. Each training row then gets a forecast from maps that have not seen its region,
and that forecast is one more column in a ridge regression on the covariates. This is stacked generalisation
(Wolpert 1992): maps that only recognise their training regions get no weight.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from flarepipe._errors import InputError
from flarepipe._threads import one_blas_thread
from flarepipe.models._base import Regressor
from flarepipe.models._folds import Training
from flarepipe.models._likelihood import Evidence, HeldOut, Moments, held_out
from flarepipe.models._ridge import prior_scales
from flarepipe.models.arrays import Tensor
from flarepipe.models.covariates import DECADES, Columns, Covariates, column_names, tables
from flarepipe.models.fitted import FittedModel, covariate_tables
from flarepipe.models.gpst.maps import MapFit
from flarepipe.models.images import ImageStack, no_channels
from flarepipe.models.names import SUMMARY, stored_kinds


class Stack:
    """The maps, the covariates, or both. y is standardised until `fitted_model` restores its units."""

    def __init__(
        self, images: ImageStack, training: Training, found: dict[str, np.ndarray], maps: MapFit | None
    ) -> None:
        self._images, self._training, self._maps = images, training, maps
        # The summary of stretched images no longer spans decades.
        decades = DECADES if images.scaling.stretch is None else stored_kinds(DECADES)
        self._columns = Columns.learn(found, decades)
        self._numbers = self._columns.standardise(found, images.n)
        # Maps that stand alone and far above the noise keep their full weight, which spares the refits.
        self._unweighted = maps is not None and maps.noise.is_exceeded and not self._numbers.any()

    @cached_property
    def held_out(self) -> HeldOut:
        """Each row's forecast from a fit without its group."""
        if self._maps and self._unweighted:
            return self._maps.held_out
        z, evidence, _ = self._regression
        folds = self._training.folds()
        return HeldOut.join(folds, [held_out(z, self._training.y, evidence.factors, fold) for fold in folds])

    def fitted_model(self, stretch: str) -> FittedModel:
        maps, training, count = self._maps, self._training, len(self._numbers)
        if maps and self._unweighted:
            sigma, evidence = maps.sigma, maps.evidence
            to_regressors = np.eye(len(maps.features), len(maps.features) + count)
        else:
            sigma, (_, evidence, to_regressors) = self.held_out.sigma, self._regression
        # The posterior of the regressors' weights, carried back to the features: Z, then the covariates.
        features = np.vstack([maps.features, self._numbers]) if maps else self._numbers
        weights, root = evidence.weights @ to_regressors, evidence.root @ to_regressors
        shares = 100 * weights * (features @ (weights @ features)) / len(training.y)
        # Stored features are in units of y: Z takes the maps' own σ, through B, and the covariates this one.
        size = len(features) - count
        units = np.repeat([maps.sigma if maps else 1.0, sigma], [size, count])
        weights, root = weights / units, root * sigma / units
        return FittedModel(
            scaling=self._images.scaling,
            stretch=stretch,
            maps=maps.estimates(training.y_spread) if maps else None,
            columns=self._columns,
            weights=weights[:size].reshape(maps.shape if maps else (0, 0, 0)),
            covariate_weights=weights[size:],
            covariance=root.T @ root,
            shares=shares,
            y_mean=training.y_mean,
            y_spread=training.y_spread,
            sigma=sigma * training.y_spread,
            n_samples=len(training.y),
        )

    @cached_property
    def _regression(self) -> tuple[np.ndarray, Evidence, np.ndarray]:
        """The regressors, their posterior, and the matrix that makes them from Z and the covariates."""
        kinds, mixing = self._columns.kind_of_column, np.eye(len(self._numbers))
        # Beside other kinds, the summary's fine contrasts add more noise than skill.
        if self._columns.kinds == (SUMMARY,):
            mixing = self._columns.decorrelation()
        z, map_count = mixing @ self._numbers, len(self._maps.features) if self._maps else 0
        if self._maps and self._maps.features.any() and (spread := self._maps.held_out.forecasts.std()):
            forecasts = self._maps.held_out.forecasts / spread
            stacked = np.vstack([forecasts - forecasts.mean(), z])
            evidence = self._ridge(stacked, np.append(0, kinds + 1))
            if evidence.weights[0] > 0:
                return stacked, evidence, block_diag(self._maps.evidence.weights / spread, mixing)
        to_regressors = np.hstack([np.zeros((len(z), map_count)), mixing])
        if not len(z):  # one column of zeros gives the training mean
            z, kinds, to_regressors = np.zeros((1, z.shape[1])), np.zeros(1, int), np.zeros((1, map_count))
        return z, self._ridge(z, kinds), to_regressors

    def _ridge(self, z: np.ndarray, kinds: np.ndarray) -> Evidence:
        y = self._training.y
        return Evidence(Moments.of(z, y), [np.diag(prior_scales(z, y, kinds, self._training.folds()))])


class StackedRegressor(Regressor):
    """An estimator whose fit is a `FittedModel`."""

    covariates: tuple[str, ...] | None
    _fitted: FittedModel
    _column_names: dict[str, tuple[str, ...]]  # of the kinds that came as tables with named columns

    def _fit_maps(self, images: ImageStack, training: Training) -> MapFit | None:
        return None

    def _learn(self, images: ImageStack, training: Training) -> Stack:
        kinds = () if self.covariates is None else self.covariates
        if not isinstance(kinds, tuple | list) or not all(isinstance(kind, str) for kind in kinds):
            raise InputError(
                "The covariates parameter must be a tuple of names, like ('history',), or None. "
                "Pass their values to fit."
            )
        found = covariate_tables(images, training.covariates, self.covariates)
        stack = Stack(images, training, found, self._fit_maps(images, training))
        self._column_names = column_names(training.covariates, stored_kinds(found))
        self._adopt(stack.fitted_model(self.stretch))
        return stack

    def _adopt(self, fitted: FittedModel) -> None:
        self._fitted, self.stretch_, self.sigma_ = fitted, fitted.scaling.stretch_name, fitted.sigma

    def _forecast(self, x: Tensor, covariates: Covariates) -> tuple[np.ndarray, np.ndarray]:
        images = self._fitted.scaling.applied_to(x)
        kinds = stored_kinds(self._fitted.columns.kinds)
        return self._fitted.predict(images, tables(covariates, kinds, images.n, self._column_names))


class CovariateRidge(StackedRegressor):
    """Covariates with no maps. Unless the summary is among them, x gives only the number of rows."""

    def __init__(
        self,
        covariates: tuple[str, ...] = (),
        *,
        inputs: tuple[str, ...] = (),
        stretch: str = "none",
        memory: int | None = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(inputs=inputs, stretch=stretch, memory=memory, random_state=random_state)
        self.covariates = covariates

    def _images(self, x: Tensor) -> ImageStack:
        return super()._images(x) if SUMMARY in (self.covariates or ()) else ImageStack(no_channels(x))


def fitted_model(model: Regressor) -> FittedModel:
    assert isinstance(model, StackedRegressor)
    return model._fitted


def fit_and_hold_out(
    model: StackedRegressor, x: Tensor, y: ArrayLike, groups: ArrayLike | None, covariates: Covariates
) -> np.ndarray:
    """Fit the model, and return each row's forecast from a fit without its group."""
    with one_blas_thread():
        images, training = model._prepare(x, y, groups, covariates)
        return training.y_mean + training.y_spread * model._learn(images, training).held_out.forecasts
