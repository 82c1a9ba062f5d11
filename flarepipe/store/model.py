"""model.h5: a fitted estimator, and all that is needed to make more of its input."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe.evaluation.questions import Question
from flarepipe.store import _hdf5
from flarepipe.store.files import reading
from flarepipe.store.provenance import Provenance

FORMAT = "flarepipe model"
FORMAT_VERSION = 3


@dataclass(frozen=True)
class StoredModel:
    estimator: dict[str, Any]  # arrays and plain values, by name; empty for a chance from covariates alone
    channels: tuple[str, ...]
    scale: np.ndarray  # the estimator takes each channel divided by its entry
    provenance: Provenance  # of the tensors that it was fitted on
    covariate_names: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of the kinds that it needs
    calibration: dict[str, np.ndarray] = field(default_factory=dict)  # the curves of a chance model
    settings: dict[str, Any] = field(default_factory=dict)  # what `fit` was asked for

    @property
    def question(self) -> Question:
        return self.provenance.question

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from version 0.2 holds a file of version 1 or 2 as it was read."""
        if "tensors" in state:
            estimator = state["estimator"]
            state["settings"] = _upgrade(estimator, version=2 if "y_spread" in estimator else 1)
            state["provenance"] = Provenance.from_attributes(state.pop("tensors"))
        vars(self).update(state)


def write_model(path: Path, model: StoredModel) -> None:
    with _hdf5.create(path, FORMAT, FORMAT_VERSION) as (file, _):
        _hdf5.write_array(file, "channels", model.channels)
        _hdf5.write_array(file, "scale", model.scale)
        _hdf5.write_attributes(file.create_group("tensors"), model.provenance.attributes())
        file.attrs["settings"] = json.dumps(model.settings)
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
    with _hdf5.open_checked(path, FORMAT, FORMAT_VERSION, "fit") as file, reading(path, "fit"):

        def arrays(group: str) -> dict[str, np.ndarray]:
            return {name: _hdf5.read_array(dataset) for name, dataset in file.get(group, {}).items()}

        channels, scale = _hdf5.read_array(file["channels"]).tolist(), _hdf5.read_array(file["scale"])
        if scale.shape != (len(channels),):
            raise ValueError("its channels and scale disagree in length")
        estimator = _hdf5.read_attributes(file["estimator"]) | arrays("estimator")
        version = file.attrs["format_version"]
        settings = _upgrade(estimator, version) if version < 3 else json.loads(file.attrs["settings"])
        return StoredModel(
            estimator,
            tuple(channels),
            scale,
            Provenance.from_attributes(_hdf5.read_attributes(file["tensors"])),
            {kind: tuple(names.tolist()) for kind, names in arrays("covariate_names").items()},
            arrays("calibration"),
            {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()},
        )


def _new_in_version_2(estimator: dict[str, Any]) -> dict[str, Any]:
    """No stretch, no covariates, and a generous range of brightness, which version 1 did not keep."""
    gain, channels = estimator["x_gain"], len(estimator["softening"])
    spread = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
    highest = np.abs(estimator["x_mean"]).mean(axis=(0, 1)) + 3 * spread
    of_covariates = ("widths", "softening", "centre", "gain", "offset", "weights")
    return {
        "stretch": "none",
        "stretch_softening": np.empty(0),
        "brightness": np.outer([0, 1], highest[:channels]),
        "y_spread": 1.0,
        "shares": np.empty(0),
        "covariate_kinds": "[]",
        "covariate_bounds": np.empty((2, 0)),
        "covariate_precision": np.empty((0, 0)),
        **{f"covariate_{name}": np.empty(0) for name in of_covariates},
    }


def _upgrade(estimator: dict[str, Any], version: int) -> dict[str, Any]:
    """Complete an estimator of version 1 or 2, and give the settings, which were kept among its values."""
    if version < 2:
        estimator |= _new_in_version_2(estimator)
    estimator["T"] = estimator["weights"]
    return {
        "lam": "auto" if estimator["lam_auto"] else float(estimator["lam"]),
        "latent_shape": [len(estimator["A"]), len(estimator["B"])],
        "rank": estimator["rank"].tolist() or None,
        "inputs": [name for name in estimator["inputs"].split(",") if name],
        "seed": max(int(estimator["random_state"]), 0),
        "covariates": sorted(json.loads(estimator["covariate_kinds"])),  # a stretch brought the summary
        **{key: estimator[key] for key in ("prox", "init", "stretch")},
    }
