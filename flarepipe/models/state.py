"""A fitted model as plain named values, and back, for model.h5 and for pickles alike.

The keys are a file format: see docs/formats.md.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from flarepipe._errors import InputError
from flarepipe.models.covariates import Columns
from flarepipe.models.derived_channels import check_inputs
from flarepipe.models.fitted import FittedModel, Maps
from flarepipe.models.images import Scaling
from flarepipe.models.names import STRETCHES

State = dict[str, np.ndarray | str | int | float | bool]

_COLUMN_ARRAYS = ("softening", "centre", "gain", "bounds", "precision", "offset")


def to_state(model: FittedModel) -> State:
    scaling, columns = model.scaling, model.columns
    return {
        "inputs": ",".join(scaling.inputs),
        "stretch": model.stretch,
        "stretch_softening": np.empty(0) if scaling.stretch is None else scaling.stretch,
        "softening": scaling.softening,
        "brightness": scaling.brightness,
        "x_mean": scaling.mean,
        "x_gain": scaling.gain,
        **(vars(model.maps) if model.maps else {}),
        "covariate_kinds": json.dumps(columns.kinds),
        "covariate_widths": np.array(columns.widths, dtype=np.int64),
        **{f"covariate_{name}": getattr(columns, name) for name in _COLUMN_ARRAYS},
        "weights": model.weights,
        "covariate_weights": model.covariate_weights,
        "weights_covariance": model.covariance,
        "shares": model.shares,
        "y_mean": model.y_mean,
        "y_spread": model.y_spread,
        "sigma": model.sigma,
        "n_samples": model.n_samples,
    }


def from_state(state: Mapping[str, Any]) -> FittedModel:
    """Takes values as h5py returns them too: NumPy scalars, and bytes for text. Other keys are ignored."""
    read = _Reader(state)
    if (stretch := read.text("stretch")) not in STRETCHES:
        raise _damaged("stretch is unknown")
    scaling, columns = _read_scaling(read), _read_columns(read)
    weights = read.array("weights", None, None, None)
    maps = None
    if weights.size:
        weights = read.array("weights", None, None, len(scaling.gain))
        maps = _read_maps(read, weights.shape, scaling)
    count = len(columns.centre)
    size = weights.size + count
    return FittedModel(
        scaling=scaling,
        stretch=stretch,
        maps=maps,
        columns=columns,
        weights=weights,
        covariate_weights=read.array("covariate_weights", count),
        covariance=read.array("weights_covariance", size, size),
        shares=read.array("shares", size if read.array("shares", None).size else 0),
        y_mean=float(read.array("y_mean")),
        y_spread=float(read.positive("y_spread")),
        sigma=float(read.positive("sigma")),
        n_samples=int(read.positive("n_samples")),
    )


class _Reader:
    def __init__(self, state: Mapping[str, Any]) -> None:
        self._state = state

    def text(self, key: str) -> str:
        value = self._value(key)
        if not isinstance(value, str | bytes):
            raise _damaged(f"{key} is not text")
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def array(self, key: str, *shape: int | None) -> np.ndarray:
        """A finite copy of the given shape, in which None is any length."""
        array = np.asarray(self._value(key))
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise _damaged(f"{key} does not hold finite numbers")
        fits = (wanted in (None, actual) for actual, wanted in zip(array.shape, shape, strict=False))
        if array.ndim != len(shape) or not all(fits):
            raise _damaged(f"{key} has shape {array.shape}, not {str(shape).replace('None', 'any')}")
        return array.astype(float, order="C")

    def positive(self, key: str, *shape: int | None) -> np.ndarray:
        array = self.array(key, *shape)
        if (array <= 0).any():
            raise _damaged(f"{key} is not positive")
        return array

    def _value(self, key: str) -> Any:
        if key not in self._state:
            raise _damaged(f"{key} is missing")
        return self._state[key]


def _read_scaling(read: _Reader) -> Scaling:
    inputs = check_inputs([name for name in read.text("inputs").split(",") if name])
    softening = read.positive("softening", None)
    raw, channels = len(softening), len(softening) * (1 + len(inputs))
    mean = read.array("x_mean", None, None, channels)
    stretch = read.positive("stretch_softening", raw) if read.array("stretch_softening", None).size else None
    gain, brightness = read.array("x_gain", channels), read.array("brightness", 2, raw)
    return Scaling((*mean.shape[:2], raw), inputs, softening, mean, gain, stretch, brightness)


def _read_maps(read: _Reader, shape: tuple[int, ...], scaling: Scaling) -> Maps:
    (h, w, channels), (height, width, _) = shape, scaling.shape
    return Maps(
        A=read.array("A", h, height),
        B=read.array("B", w, width),
        K1=read.array("K1", h, h),
        K2=read.array("K2", w, w),
        K3=read.array("K3", channels, channels),
        T=read.array("T", *shape),
        channel_variation=read.array("channel_variation", channels, channels),
        feature_map_variation=read.array("feature_map_variation", h * w, h * w),
        loss_history=read.array("loss_history", None),
        converged=bool(read.array("converged")),
        lam=float(read.array("lam")),
    )


def _read_columns(read: _Reader) -> Columns:
    text = read.text("covariate_kinds")
    try:
        kinds = json.loads(text)
    except ValueError:
        kinds = None
    if not (isinstance(kinds, list) and all(isinstance(kind, str) for kind in kinds)):
        raise _damaged("covariate_kinds is not a list of names")
    widths = tuple(map(int, read.array("covariate_widths", len(kinds))))
    count = sum(widths)
    shapes = {"bounds": (2, count), "precision": (count, count)}
    arrays = {name: read.array(f"covariate_{name}", *shapes.get(name, [count])) for name in _COLUMN_ARRAYS}
    return Columns(tuple(kinds), widths, **arrays)


def _damaged(cause: str) -> InputError:
    return InputError(f"The stored model is damaged: {cause}. Fit it again.")
