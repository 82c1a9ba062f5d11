"""A fitted TensorGPST as plain named values, and back. The keys are a file format: see docs/model.md."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from flarepipe._errors import InputError
from flarepipe.models._tensor_passes import Scaling
from flarepipe.models.covariates import Columns
from flarepipe.models.derived_channels import check_inputs
from flarepipe.models.gpst.estimator import TensorGPST

State = dict[str, np.ndarray | str | int | float | bool]

_NONE = -1  # stands for None in the integer settings
# Public attributes that are stored under their own name, less the underscore.
_PUBLIC_ARRAYS = ("A", "B", "K1", "K2", "K3", "channel_variation", "feature_map_variation", "loss_history")


def to_state(model: TensorGPST) -> State:
    check_is_fitted(model)
    scaling, columns, seed = model._scaling, model._columns, model.random_state
    return {
        "lam": model.lam_,
        "lam_auto": model.lam == "auto",
        "rank": np.array(() if model.rank is None else model.rank, dtype=np.int64),
        "inputs": ",".join(scaling.inputs),
        "stretch": model.stretch,
        "stretch_softening": np.empty(0) if scaling.stretch is None else scaling.stretch,
        "covariates": ",".join(model.covariates or ()),
        "covariate_kinds": ",".join(columns.kinds),
        "covariate_widths": np.array(columns.widths, dtype=int),
        "covariate_columns": np.array([columns.softening, columns.centre, columns.gain, model._slopes]),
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
    }


def from_state(state: Mapping[str, Any]) -> TensorGPST:
    """Takes values as h5py returns them too: NumPy scalars, and bytes for text. Other keys are ignored."""
    inputs = check_inputs([name for name in _text(state, "inputs").split(",") if name])
    (h, height), (w, width) = _array(state, "A", None, None).shape, _array(state, "B", None, None).shape
    softening = _array(state, "softening", None)
    channels = len(softening) * (1 + len(inputs))
    rank = _array(state, "rank", 3 if np.size(_value(state, "rank")) else 0)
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
        state["stretch_softening"] if len(state.get("stretch_softening", ())) else None,
    )
    if "stretch" in state:
        asked, kinds = (
            tuple(filter(None, _text(state, key).split(","))) for key in ("covariates", "covariate_kinds")
        )
        model.set_params(stretch=_text(state, "stretch"), covariates=asked or None)
        *columns, model._slopes = state["covariate_columns"]
        model._columns = Columns(kinds, tuple(state["covariate_widths"]), *columns)
    model._weights = _array(state, "weights", h, w, channels)
    model._covariance = _array(state, "weights_covariance", h * w * channels, h * w * channels)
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
