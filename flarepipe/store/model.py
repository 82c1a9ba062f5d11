"""model.h5: a fitted estimator, and all that is needed to make more of its input."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe.evaluation.questions import Question
from flarepipe.store import _hdf5
from flarepipe.store.provenance import Provenance

FORMAT = "flarepipe model"
FORMAT_VERSION = 2


@dataclass(frozen=True)
class StoredModel:
    estimator: dict[str, Any]  # arrays and plain values, by name
    channels: tuple[str, ...]
    scale: np.ndarray  # the estimator takes each channel divided by its entry
    provenance: Provenance  # of the tensors that it was fitted on
    covariate_names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the kinds that it needs
    calibration: dict[str, np.ndarray] = field(default_factory=dict)  # the curves of a chance model

    @property
    def question(self) -> Question:
        return self.provenance.question


def write_model(path: Path, model: StoredModel) -> None:
    with _hdf5.create(path, FORMAT, FORMAT_VERSION) as (file, _):
        _hdf5.write_array(file, "channels", model.channels)
        _hdf5.write_array(file, "scale", model.scale)
        _hdf5.write_attributes(file.create_group("tensors"), model.provenance.attributes())
        for kind, names in model.covariate_names.items():
            _hdf5.write_array(file, f"covariate_names/{kind}", names)
        for name, values in model.calibration.items():
            _hdf5.write_array(file, f"calibration/{name}", values)
        estimator = file.create_group("estimator")
        for name, value in model.estimator.items():
            if isinstance(value, np.ndarray):
                _hdf5.write_array(estimator, name, value)
            else:
                estimator.attrs[name] = value


def read_model(path: Path) -> StoredModel:
    with _hdf5.open_checked(path, FORMAT, FORMAT_VERSION, "fit") as file, _hdf5.reading(path, "fit"):

        def arrays(group: str) -> dict[str, np.ndarray]:
            return {name: _hdf5.read_array(dataset) for name, dataset in file.get(group, {}).items()}

        channels, scale = _hdf5.read_array(file["channels"]).tolist(), _hdf5.read_array(file["scale"])
        if scale.shape != (len(channels),):
            raise ValueError("its channels and scale disagree in length")
        return StoredModel(
            _hdf5.read_attributes(file["estimator"]) | arrays("estimator"),
            tuple(channels),
            scale,
            Provenance.from_attributes(_hdf5.read_attributes(file["tensors"])),
            {kind: tuple(names.tolist()) for kind, names in arrays("covariate_names").items()},
            arrays("calibration"),
        )
