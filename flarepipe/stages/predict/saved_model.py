"""A model.h5 at work on images in their own units. `predict` and `flarepipe.load_model` share it."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import InputError
from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.models.arrays import Tensor, check_tensor
from flarepipe.models.chance import calibrated
from flarepipe.models.covariates import Covariates, tables
from flarepipe.models.novelty import unfamiliar
from flarepipe.stages.fit.stage import load_model
from flarepipe.store.files import damaged
from flarepipe.store.tensors import row_slices


class SavedModel:
    def __init__(self, path: Path) -> None:
        self.estimator, self.stored = load_model(path)
        self.kinds = tuple(self.stored.covariate_names)  # of the covariates that a caller must give
        self._forecast: Callable[..., np.ndarray] = self._size
        if isinstance(self.stored.question, ChanceQuestion):
            try:
                self._forecast = calibrated(self.estimator, self.stored.calibration).chances
            except InputError as error:
                raise damaged(path, error, "fit") from error

    def forecast(self, x: Tensor, covariates: Covariates) -> np.ndarray:
        """For a size (N, 2), the label's mean and standard deviation; for a chance (N, 3), of C, M and X."""
        return self._in_blocks(self._forecast, x, covariates)

    def unfamiliar(self, x: Tensor, covariates: Covariates) -> np.ndarray:
        return self._in_blocks(partial(unfamiliar, self.estimator), x, covariates)

    def _size(self, x: np.ndarray, covariates: Covariates) -> np.ndarray:
        return np.column_stack(self.estimator.predict(x, return_std=True, covariates=covariates))

    def _in_blocks(
        self, answer: Callable[[Any, Any], np.ndarray], x: Tensor, given: Covariates
    ) -> np.ndarray:
        x, channels = check_tensor(x), self.stored.channels
        if x.shape[3] != len(channels):
            raise InputError(
                f"The model takes {len(channels)} channels on the last axis ({', '.join(channels)}), "
                f"and x has shape {tuple(x.shape)}. Give those, in that order."
            )
        covariates = tables(given, self.kinds, x.shape[0])
        scale = self.stored.scale.astype(np.float32)
        return np.concatenate(
            [
                answer(x[rows] / scale, {kind: table[rows] for kind, table in covariates.items()})
                for rows in list(row_slices(x.shape)) or [slice(0)]
            ]
        )
