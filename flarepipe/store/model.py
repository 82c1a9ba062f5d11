"""model.h5: a fitted estimator, and all that is needed to make more of its input."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe.store import _hdf5

FORMAT = "flarepipe model"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class StoredModel:
    estimator: dict[str, Any]  # arrays and plain values, by name
    channels: tuple[str, ...]
    scale: np.ndarray  # the estimator takes each channel divided by its entry
    tensors: dict[str, Any]  # the attributes of the tensors file that it was fitted on

    @property
    def synthetic(self) -> bool:
        return bool(self.tensors.get("synthetic", False))


def write_model(path: Path, model: StoredModel) -> None:
    with _hdf5.create(path, FORMAT, FORMAT_VERSION) as (file, _):
        _hdf5.write_array(file, "channels", model.channels)
        _hdf5.write_array(file, "scale", model.scale)
        _hdf5.write_attributes(file.create_group("tensors"), model.tensors)
        estimator = file.create_group("estimator")
        for name, value in model.estimator.items():
            if isinstance(value, np.ndarray):
                _hdf5.write_array(estimator, name, value)
            else:
                estimator.attrs[name] = value


def read_model(path: Path) -> StoredModel:
    with _hdf5.open_checked(path, FORMAT, FORMAT_VERSION, "fit") as file, _hdf5.reading(path, "fit"):
        estimator = file["estimator"]
        arrays = {name: _hdf5.read_array(dataset) for name, dataset in estimator.items()}
        channels, scale = _hdf5.read_array(file["channels"]).tolist(), _hdf5.read_array(file["scale"])
        if scale.shape != (len(channels),):
            raise ValueError("its channels and scale disagree in length")
        return StoredModel(
            _hdf5.read_attributes(estimator) | arrays,
            tuple(channels),
            scale,
            _hdf5.read_attributes(file["tensors"]),
        )
