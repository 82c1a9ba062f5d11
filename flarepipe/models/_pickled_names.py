"""Answers to the module names under which the first release pickled a `TensorGPST`."""

from importlib import import_module
from typing import Any

MODULES = ("flarepipe.models._gpst", "flarepipe.models._images")
_HOMES = {"TensorGPST": "flarepipe.models.gpst.estimator", "Scaling": "flarepipe.models._tensor_passes"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(_HOMES[name]), name)
