"""From SDO images of active regions to flare forecasts and honest scores.

The names in `__all__` and the command line are the whole public interface. Every module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from flarepipe._errors import FlarepipeError

if TYPE_CHECKING:
    from flarepipe.api.alignment import align
    from flarepipe.api.flares import read_flares
    from flarepipe.api.model import load_model
    from flarepipe.api.scores import evaluate
    from flarepipe.api.tensors import load_tensors
    from flarepipe.models.gpst.estimator import TensorGPST

__version__ = "0.3.0"
__all__ = [
    "FlarepipeError",
    "TensorGPST",
    "__version__",
    "align",
    "evaluate",
    "load_model",
    "load_tensors",
    "read_flares",
]

# Imported on first use, so that `import flarepipe` and `--help` wait for no science library.
_HOMES = {
    "TensorGPST": "models.gpst.estimator",
    "align": "api.alignment",
    "evaluate": "api.scores",
    "load_model": "api.model",
    "load_tensors": "api.tensors",
    "read_flares": "api.flares",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'flarepipe' has no attribute {name!r}")
    return getattr(import_module(f"flarepipe.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
