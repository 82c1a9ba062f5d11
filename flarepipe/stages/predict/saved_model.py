"""A model.h5 at work on images in their own units. `predict` and `flarepipe.load_model` share it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import InputError
from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.models.arrays import Tensor, check_tensor
from flarepipe.models.covariates import Covariates, tables
from flarepipe.models.curves import ChanceCurves, Tables
from flarepipe.models.fitted import FittedModel
from flarepipe.models.state import from_state
from flarepipe.models.whole_disk import WholeDisk
from flarepipe.store.files import damaged
from flarepipe.store.model import StoredModel, read_model
from flarepipe.store.tensors import row_slices

BUILTIN = Path(__file__).with_name("builtin.h5")  # made by scripts/make_builtin_model.py
UNNATURAL = (
    "The model's samples do not have the Sun's own rates of flaring, so its chances rank regions "
    "but are not true frequencies. `fetch --select daily` keeps the natural rates."
)


class SavedModel:
    """A size is the `estimator`'s. A chance comes from the `curves`, which take any estimator's forecast."""

    _size = None  # a pickle from version 0.2 looks up this name

    def __init__(self, path: Path) -> None:
        stored = read_model(path)
        try:
            self._build(stored)
        except InputError as error:
            raise damaged(path, error, "fit") from error

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._build(state["stored"])

    def _build(self, stored: StoredModel) -> None:
        self.stored = stored
        self.kinds = tuple(stored.covariate_names)  # of the covariates that a caller must give
        self.estimator: FittedModel | None = None
        self._curves: ChanceCurves | None = None
        if isinstance(stored.question, ChanceQuestion):
            self._curves = ChanceCurves.from_arrays(stored.calibration, has_scores=bool(stored.estimator))
        if stored.estimator or not self._curves:
            self.estimator = from_state(stored.estimator)
        self._whole_disk = WholeDisk.from_arrays(stored.calibration)

    def forecast(self, x: Tensor, covariates: Covariates) -> np.ndarray:
        """For a size (N, 2), the label's mean and standard deviation; for a chance (N, 3), of C, M and X."""
        parts = []
        for images, numbers in self._blocks(x, covariates):
            size = self.estimator.predict(images, numbers) if self.estimator else ()
            if self._curves:
                parts.append(self._curves.chances(numbers, len(images), size[0] if size else None))
            else:
                parts.append(np.column_stack(size))
        return np.concatenate(parts)

    def unfamiliar(self, x: Tensor, covariates: Covariates) -> np.ndarray:
        parts = []
        for images, numbers in self._blocks(x, covariates):
            if self.estimator:
                parts.append(self.estimator.unfamiliar(images, numbers))
            elif self._curves:
                parts.append(self._curves.columns.out_of_range(numbers, len(images)))
        return np.concatenate(parts)

    def whole_disk(self, history: np.ndarray) -> np.ndarray:
        """(N, 3) chances, which are NaN if the model was not fitted to whole-disk outcomes."""
        return self._whole_disk.chances(history) if self._whole_disk else np.full((len(history), 3), np.nan)

    def _blocks(self, x: Tensor, given: Covariates) -> Iterator[tuple[np.ndarray, Tables]]:
        """The scaled images with their covariates, a few megabytes at a time."""
        channels = self.stored.channels
        x = check_tensor(x) if channels else np.zeros((x.shape[0], 0, 0, 0))
        if x.shape[3] != len(channels):
            raise InputError(
                f"The model takes {len(channels)} channels on the last axis ({', '.join(channels)}), "
                f"and x has shape {tuple(x.shape)}. Give those, in that order."
            )
        covariates = tables(given, self.kinds, x.shape[0], self.stored.covariate_names)
        scale = self.stored.scale.astype(np.float32)
        for rows in list(row_slices(x.shape)) or [slice(0)]:
            yield x[rows] / scale, {kind: table[rows] for kind, table in covariates.items()}
