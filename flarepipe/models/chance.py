"""The chance of a flare of each class or above, from any regressor.

Quiet means "below what GOES lists", so the regressor learns the label held at a floor. Its forecasts for
regions that it has not seen then calibrate the logistic curves of `ChanceCurves`.
"""

import warnings
from types import SimpleNamespace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from flarepipe._threads import one_blas_thread
from flarepipe.models._folds import REFIT_FOLDS, Fold, make_folds
from flarepipe.models.arrays import MIN_ROWS, Rows, Tensor, check_targets
from flarepipe.models.covariates import Covariates, tables
from flarepipe.models.curves import BOUNDARIES, ChanceCurves, Tables, is_partly_missing
from flarepipe.models.images import row_count
from flarepipe.models.names import ModelSettings, kinds_of, reads_images, stored_kinds
from flarepipe.models.registry import make_model
from flarepipe.models.stacking import StackedRegressor, fit_and_hold_out

FLOOR = -1.0  # about B3; fainter flares are listed only while the whole Sun is dim
_Curves = SimpleNamespace  # a pickle from version 0.2 holds one, which is not used


class ChanceModel:
    """The curves take the forecast of `regressor`, if there is one, and the covariates of these `kinds`.

    After `fit`, `regressor_` and `curves_` are fitted on every row, and `held_out_` (N, 3) has the training
    rows' chances, each made without its group.
    """

    def __init__(self, regressor: Any = None, kinds: tuple[str, ...] = (), seed: int = 0) -> None:
        self.regressor, self.kinds, self.seed = regressor, kinds, seed

    def fit(
        self, x: Tensor, y: ArrayLike, groups: ArrayLike | None = None, covariates: Covariates = None
    ) -> Self:
        """`y` is the label of the largest flare, with any value below FLOOR for quiet."""
        y, codes = check_targets(y, groups, row_count(x))
        folds = make_folds(len(y), codes, self.seed, REFIT_FOLDS)
        found = tables(covariates, self.kinds, len(y))
        self.regressor_: Any = None
        scores = None
        if self.regressor is not None:
            self.regressor_ = clone(self.regressor)
            scores = self._fit_regressor(x, np.maximum(y, FLOOR), codes, covariates, folds)

        def fit_curves(rows: np.ndarray) -> ChanceCurves:
            rows = rows[usable[rows]] if usable[rows].any() else rows
            return ChanceCurves.fit(_of_rows(found, rows), y[rows], None if scores is None else scores[rows])

        usable = rows_for_curves(found, y)
        with one_blas_thread():
            self.curves_ = fit_curves(np.arange(len(y)))
            self.held_out_ = np.empty((len(y), len(BOUNDARIES)))
            for train, test in folds:
                own_scores = None if scores is None else scores[test]
                self.held_out_[test] = fit_curves(train).chances(_of_rows(found, test), len(test), own_scores)
        return self

    def chances(self, x: Tensor, covariates: Covariates = None) -> np.ndarray:
        """(N, 3): of C or above, of M or above, and of X."""
        scores = None if self.regressor_ is None else self.regressor_.predict(x, covariates=covariates)
        return self.curves_.chances(tables(covariates, self.kinds, row_count(x)), row_count(x), scores)

    def _fit_regressor(
        self, x: Tensor, y: np.ndarray, groups: np.ndarray | None, covariates: Covariates, folds: list[Fold]
    ) -> np.ndarray:
        """Fit `regressor_` on every row, and return each row's forecast from a fit without its group."""
        if isinstance(self.regressor_, StackedRegressor):
            return fit_and_hold_out(self.regressor_, x, y, groups, covariates)
        self.regressor_.fit(x, y, groups=groups)
        model, scores = clone(self.regressor), np.full(len(y), y.mean())
        if hasattr(self.regressor_, "stretch_"):  # the curves must be those of the model that is kept
            model.set_params(stretch=self.regressor_.stretch_)
        for train, test in folds:
            if len(train) < MIN_ROWS:
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the fit on every row has given those that matter
                model.fit(Rows(x, train), y[train], groups=None if groups is None else groups[train])
            # Less the fold's own mean, which is low just where the held-out labels are high.
            scores[test] += model.predict(Rows(x, test)) - y[train].mean()
        return scores


def rows_for_curves(found: Tables, y: np.ndarray) -> np.ndarray:
    """Whether each row counts for the curves. One whose covariates show that it has no NOAA number does not.

    Flares are credited to regions by number, so such a row is nearly always labelled quiet. A model would
    learn that from the gap, and then call a large region quiet only because its number is late.
    """
    numbered: Any = np.ones(len(y), bool)
    if "history" in found:
        numbered = ~is_partly_missing(found["history"])  # the whole Sun's half is still there
    elif "spots" in found:
        numbered = ~np.isnan(found["spots"]).all(axis=1)
    # If most flares are in rows without a number, then the labels came some other way.
    flared = y >= BOUNDARIES[0]
    return numbered if 2 * np.sum(flared & numbered) >= flared.sum() else np.ones(len(y), bool)


def _of_rows(found: Tables, rows: np.ndarray) -> Tables:
    return {kind: table[rows] for kind, table in found.items()}


def make_chance_model(name: str, settings: ModelSettings) -> ChanceModel:
    """A new, unfitted model. With no image it is a logistic regression; `mean` is the training rate."""
    regressor = make_model(name, settings) if reads_images(name) else None
    return ChanceModel(regressor, stored_kinds(kinds_of(name)), settings.seed)
