"""The chance of a flare of each class or above, from any regressor.

Quiet means "below what GOES lists", so the regressor learns the label held at a floor. Its forecasts for
regions that it has not seen then calibrate three logistic curves: P(C), P(M | C) and P(X | M), each "or
above". Their running product is the chances, which therefore never rise from one class to the next.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import expit, logit
from sklearn.base import clone

from flarepipe._errors import InputError
from flarepipe._threads import one_blas_thread
from flarepipe.models._folds import Fold, make_folds
from flarepipe.models.arrays import MIN_ROWS, Rows, Tensor, check_targets
from flarepipe.models.covariates import Columns, Covariates, tables
from flarepipe.models.registry import NO_IMAGE, ModelSettings, make_model, needs

BOUNDARIES = (-0.5, 0.5, 1.5)  # the labels of C1.0, M1.0 and X1.0
FLOOR = -1.0  # about B3; fainter flares are listed only while the whole Sun is dim
_FOLDS = 3  # each is a fit of its own, so that a chance costs three fits of a size

# Normal priors, which decide a curve only where its class is rare or absent.
_STEP = 0.15  # the share of one class that reaches the next, by the power law of flare sizes
_STEP_SD = 1.5  # in log odds, as are the next three
_SCORE_SD = 5.0  # for a unit of the label
_COVARIATE_SD = 0.25  # for a standard deviation
_GAP_SD = 2.0  # for lacking some covariates of a kind


class ChanceModel:
    """The curves take the forecast of `regressor`, if there is one, and the covariates of these `kinds`.

    After `fit`, `regressor_` is fitted on every row, and `held_out_` (N, 3) has the training rows' chances,
    each made without its group.
    """

    def __init__(self, regressor: Any = None, kinds: tuple[str, ...] = (), seed: int = 0) -> None:
        self.regressor, self.kinds, self.seed = regressor, kinds, seed

    def fit(
        self, x: Tensor, y: ArrayLike, groups: ArrayLike | None = None, covariates: Covariates = None
    ) -> Self:
        """`y` is the label of the largest flare, with any value below FLOOR for quiet."""
        y, codes = check_targets(y, groups, x.shape[0])
        folds = make_folds(len(y), codes, self.seed, _FOLDS)
        found = tables(covariates, self.kinds, len(y))
        self._columns = Columns.learn(found)
        features = self._numbers(found, len(y))
        prior = np.repeat([_COVARIATE_SD, _GAP_SD], [features.shape[1] - len(found), len(found)])
        self.regressor_: Any = None
        if self.regressor is not None:
            floored = np.maximum(y, FLOOR)
            self.regressor_ = clone(self.regressor).fit(x, floored, groups=codes, covariates=covariates)
            scores = self._held_out_scores(x, floored, codes, covariates, folds)
            features, prior = np.column_stack([features, scores]), np.append(prior, _SCORE_SD)
        rising = self.regressor is not None
        with one_blas_thread():
            self._curves = _Curves.fit(features, y, prior, rising)
            self.held_out_ = np.empty((len(y), len(BOUNDARIES)))
            for train, test in folds:
                self.held_out_[test] = _Curves.fit(features[train], y[train], prior, rising)(features[test])
        return self

    def chances(self, x: Tensor, covariates: Covariates = None) -> np.ndarray:
        """(N, 3): of C or above, of M or above, and of X."""
        n = x.shape[0]
        features = self._numbers(tables(covariates, self.kinds, n), n)
        if self.regressor_ is not None:
            features = np.column_stack([features, self.regressor_.predict(x, covariates=covariates)])
        return self._curves(features)

    def _numbers(self, found: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        """The covariates, and for each kind whether a row has only some of them.

        That marks a patch too small for a NOAA number or for some keywords. To have none marks a gap in
        the records, which says nothing of the Sun.
        """
        gaps = (np.isnan(table) for table in found.values())
        partly = (gap.any(axis=1) & ~gap.all(axis=1) for gap in gaps)
        return np.column_stack([self._columns.standardise(found, n).T, *partly])

    def _held_out_scores(
        self, x: Tensor, y: np.ndarray, groups: np.ndarray | None, covariates: Covariates, folds: list[Fold]
    ) -> np.ndarray:
        model = clone(self.regressor)
        for setting in ("lam", "stretch"):  # the curves must be those of the model that is kept
            if getattr(model, setting, None) == "auto" and hasattr(self.regressor_, f"{setting}_"):
                model.set_params(**{setting: getattr(self.regressor_, f"{setting}_")})
        scores = np.full(len(y), y.mean())
        for train, test in folds:
            if len(train) < MIN_ROWS:
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the fit on every row has given those that matter
                model.fit(
                    Rows(x, train),
                    y[train],
                    groups=None if groups is None else groups[train],
                    covariates=_rows(covariates, train),
                )
            # Less the fold's own mean, which is low just where the held-out labels are high.
            scores[test] += model.predict(Rows(x, test), covariates=_rows(covariates, test)) - y[train].mean()
        return scores


def _rows(covariates: Covariates, rows: np.ndarray) -> Covariates:
    if isinstance(covariates, Mapping):
        return {kind: np.asanyarray(table)[rows] for kind, table in covariates.items()}
    return None if covariates is None else np.asanyarray(covariates)[rows]


@dataclass(frozen=True)
class _Curves:
    intercepts: np.ndarray  # (3,)
    weights: np.ndarray  # (3, K)
    limits: np.ndarray  # (2, K): the features' range in training, beyond which no curve goes on rising

    @classmethod
    def fit(cls, features: np.ndarray, y: np.ndarray, prior: np.ndarray, last_rises: bool) -> "_Curves":
        """Each curve from the rows that reached the class below."""
        steps = [
            _logistic(features[y >= below], y[y >= below] >= boundary, prior, last_rises)
            for below, boundary in zip((-np.inf, *BOUNDARIES), BOUNDARIES, strict=False)
        ]
        intercepts, weights = map(np.array, zip(*steps, strict=True))
        return cls(intercepts, weights, np.array([features.min(axis=0), features.max(axis=0)]))

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return np.cumprod(expit(self.intercepts + features.clip(*self.limits) @ self.weights.T), axis=1)


def _logistic(
    features: np.ndarray, event: np.ndarray, prior: np.ndarray, last_rises: bool
) -> tuple[float, np.ndarray]:
    """The most probable intercept and weights. With no feature at all, it gives the plain rate."""
    if not len(prior):
        return logit(event.mean() if len(event) else 0.0), prior
    centre = features.sum(axis=0) / max(len(event), 1)
    design = np.column_stack([np.full(len(event), _STEP_SD), (features - centre) * prior])

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:  # whose prior is the standard normal
        odds = logit(_STEP) + design @ theta
        value = np.logaddexp(0, odds).sum() - odds @ event + theta @ theta / 2
        return value, (expit(odds) - event) @ design + theta

    bounds = [(None, None)] * len(prior) + [(0 if last_rises else None, None)]
    theta = minimize(loss, np.zeros(len(bounds)), jac=True, bounds=bounds, method="L-BFGS-B").x
    weights = theta[1:] * prior
    return logit(_STEP) + _STEP_SD * theta[0] - centre @ weights, weights


def make_chance_model(name: str, settings: ModelSettings) -> ChanceModel:
    """A new, unfitted model. With no image it is a logistic regression; `mean` is the training rate."""
    regressor = None if name in (*NO_IMAGE, "mean") else make_model(name, settings)
    return ChanceModel(regressor, needs(name), settings.seed)


def calibration_of(model: ChanceModel) -> dict[str, np.ndarray]:
    """All that a fitted model holds beside its regressor. The keys are part of model.h5's format."""
    return {
        field.name: np.asarray(getattr(part, field.name))
        for part in (model._curves, model._columns)
        for field in fields(part)
    }


def calibrated(regressor: Any, stored: Mapping[str, np.ndarray]) -> ChanceModel:
    """The model of a fitted regressor and its `calibration_of`."""

    def restored(kind: Callable[..., Any]) -> Any:
        return kind(**{field.name: stored[field.name] for field in fields(kind)})  # type: ignore[arg-type]

    try:
        model = ChanceModel(regressor, tuple(stored["kinds"].tolist()))
        model.regressor_, model._curves, model._columns = regressor, restored(_Curves), restored(Columns)
        width = len(model._columns.centre) + len(model.kinds) + 1
        usable = np.isfinite(model._curves(np.zeros((1, width))))
        if usable.shape != (1, len(BOUNDARIES)) or not usable.all():
            raise ValueError("they give no chances")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"its calibration curves cannot be used ({error})") from error
    return model
