"""A fitted TensorGPST as plain named values, and back. The keys are a file format: see docs/formats.md."""

import json
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from flarepipe._errors import InputError
from flarepipe.models._stretch import STRETCHES
from flarepipe.models._tensor_passes import Scaling, old_brightness
from flarepipe.models.covariates import Columns
from flarepipe.models.derived_channels import check_inputs
from flarepipe.models.gpst.estimator import TensorGPST

State = dict[str, np.ndarray | str | int | float | bool]

_NONE = -1  # stands for None in the integer settings
# Public attributes that are stored under their own name, less the underscore.
_PUBLIC_ARRAYS = ("A", "B", "K1", "K2", "K3", "channel_variation", "feature_map_variation", "loss_history")
_COLUMN_ARRAYS = ("softening", "centre", "gain", "bounds", "precision", "offset")


def to_state(model: TensorGPST) -> State:
    check_is_fitted(model)
    scaling, columns, seed = model._scaling, model._columns, model.random_state
    return {
        "lam": model.lam_,
        "lam_auto": model.lam == "auto",
        "rank": np.array(() if model.rank is None else model.rank, dtype=np.int64),
        "inputs": ",".join(scaling.inputs),
        "init": model.init,
        "prox": model.prox,
        "tol": float(model.tol),
        "max_iter": int(model.max_iter),
        "memory": _NONE if model.memory is None else int(model.memory),
        "random_state": int(seed) if isinstance(seed, Integral) else _NONE,
        "softening": scaling.softening.copy(),
        "x_mean": scaling.mean.copy(),
        "x_gain": scaling.gain.copy(),
        "y_mean": model._y_mean,
        "n_samples": model._n_samples,
        "sigma": model.sigma_,
        "weights": model._weights.copy(),
        "weights_covariance": model._covariance.copy(),
        "converged": model.converged_,
        **{name: getattr(model, f"{name}_").copy() for name in _PUBLIC_ARRAYS},
        "stretch": model.stretch,
        "stretch_softening": np.empty(0) if scaling.stretch is None else scaling.stretch.copy(),
        "y_spread": model._y_spread,
        "brightness": scaling.brightness.copy(),
        "covariates": json.dumps(model.covariates),
        "covariate_kinds": json.dumps(columns.kinds),
        "covariate_widths": np.array(columns.widths, dtype=np.int64),
        **{f"covariate_{name}": getattr(columns, name).copy() for name in _COLUMN_ARRAYS},
        "covariate_weights": model._covariate_weights.copy(),
        "shares": model._shares.copy(),
    }


def from_state(state: Mapping[str, Any]) -> TensorGPST:
    """Takes values as h5py returns them too: NumPy scalars, and bytes for text. Other keys are ignored."""
    inputs = check_inputs([name for name in _text(state, "inputs").split(",") if name])
    (h, height), (w, width) = _array(state, "A", None, None).shape, _array(state, "B", None, None).shape
    softening = _array(state, "softening", None)
    channels = len(softening) * (1 + len(inputs))
    rank = _array(state, "rank", _or_empty(state, "rank", 3))
    memory, seed = int(_array(state, "memory")), int(_array(state, "random_state"))
    model = TensorGPST(
        "auto" if _array(state, "lam_auto") else float(_array(state, "lam")),
        (h, w),
        rank=(int(rank[0]), int(rank[1]), int(rank[2])) if len(rank) else None,
        inputs=inputs,
        init=_text(state, "init"),
        prox=_text(state, "prox"),
        tol=float(_array(state, "tol")),
        max_iter=int(_array(state, "max_iter")),
        memory=None if memory == _NONE else memory,
        random_state=None if seed == _NONE else seed,
    )
    shapes = [
        (h, height),
        (w, width),
        (h, h),
        (w, w),
        (channels,) * 2,
        (channels,) * 2,
        (h * w,) * 2,
        (None,),
    ]
    for name, shape in zip(_PUBLIC_ARRAYS, shapes, strict=True):
        setattr(model, f"{name}_", _array(state, name, *shape))
    mean, gain = _array(state, "x_mean", height, width, channels), _array(state, "x_gain", channels)
    model._scaling = Scaling(
        (height, width, len(softening)),
        inputs,
        softening,
        mean,
        gain,
        None,
        old_brightness(mean, gain, len(softening)),
    )
    model._weights = _array(state, "weights", h, w, channels)
    if "stretch" in state or "brightness" in state:  # version 1 has neither a stretch nor covariates
        _read_stretch(model, state)
        _read_covariates(model, state)
    size = model._weights.size + len(model._covariate_weights)
    model._covariance = _array(state, "weights_covariance", size, size)
    model._y_mean, model._n_samples = float(_array(state, "y_mean")), int(_array(state, "n_samples"))
    model.lam_, model.sigma_ = float(_array(state, "lam")), float(_array(state, "sigma"))
    model.converged_, model.n_iter_ = bool(_array(state, "converged")), len(model.loss_history_) - 1
    for name, value in (
        ("sigma", model.sigma_),
        ("n_samples", model._n_samples),
        ("softening", softening.min()),
    ):
        if value <= 0:
            raise _damaged(f"{name} is not positive")
    return model


def _read_stretch(model: TensorGPST, state: Mapping[str, Any]) -> None:
    model.stretch, channels = _text(state, "stretch"), model._scaling.shape[2]
    if model.stretch not in STRETCHES:
        raise _damaged("stretch is unknown")
    softening = _array(state, "stretch_softening", _or_empty(state, "stretch_softening", channels))
    if (softening <= 0).any():
        raise _damaged("stretch_softening is not positive")
    model._y_spread = float(_array(state, "y_spread"))
    brightness = _array(state, "brightness", 2, channels)
    model._scaling = replace(
        model._scaling, stretch=softening if len(softening) else None, brightness=brightness
    )


def _read_covariates(model: TensorGPST, state: Mapping[str, Any]) -> None:
    model.covariates, kinds = _names(state, "covariates"), _names(state, "covariate_kinds") or ()
    widths = tuple(map(int, _array(state, "covariate_widths", len(kinds))))
    count = sum(widths)
    shapes = {"bounds": (2, count), "precision": (count, count)}
    arrays = {name: _array(state, f"covariate_{name}", *shapes.get(name, [count])) for name in _COLUMN_ARRAYS}
    model._columns = Columns(kinds, widths, **arrays)
    model._covariate_weights = _array(state, "covariate_weights", count)
    model._shares = _array(state, "shares", _or_empty(state, "shares", model._weights.size + count))


def _or_empty(state: Mapping[str, Any], key: str, length: int) -> int:
    return length if np.size(_value(state, key)) else 0


def _names(state: Mapping[str, Any], key: str) -> tuple[str, ...] | None:
    text = _text(state, key)
    try:
        names = json.loads(text)
    except ValueError:
        names = text
    if names is not None and not (isinstance(names, list) and all(isinstance(name, str) for name in names)):
        raise _damaged(f"{key} is not a list of names")
    return None if names is None else tuple(names)


def _damaged(cause: str) -> InputError:
    return InputError(f"The stored model is damaged: {cause}. Fit it again.")


def _value(state: Mapping[str, Any], key: str) -> Any:
    if key not in state:
        raise _damaged(f"{key} is missing")
    return state[key]


def _text(state: Mapping[str, Any], key: str) -> str:
    value = _value(state, key)
    if not isinstance(value, str | bytes):
        raise _damaged(f"{key} is not text")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _array(state: Mapping[str, Any], key: str, *shape: int | None) -> np.ndarray:
    """A finite copy of the given shape, in which None is any length from 1 up. Only scalars stay integers."""
    array = np.asarray(_value(state, key))
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
        raise _damaged(f"{key} does not hold finite numbers")
    if array.ndim != len(shape) or any(
        actual < 1 if wanted is None else actual != wanted
        for actual, wanted in zip(array.shape, shape, strict=True)
    ):
        raise _damaged(f"{key} has shape {array.shape}, not {str(shape).replace('None', 'any')}")
    return array.astype(float, order="C") if shape else array
