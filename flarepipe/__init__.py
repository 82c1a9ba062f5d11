"""From SDO cutouts of GOES flares to Tensor-GPST fits and honest scores.

The names in `__all__` and the command line are the whole public interface.
"""

from typing import TYPE_CHECKING, Any

from flarepipe._errors import FlarepipeError

if TYPE_CHECKING:
    from flarepipe.models.gpst.estimator import TensorGPST

__version__ = "0.1.0"
__all__ = ["FlarepipeError", "TensorGPST", "__version__"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `flarepipe --help` does not wait for scikit-learn.
    if name == "TensorGPST":
        from flarepipe.models.gpst.estimator import TensorGPST

        return TensorGPST
    raise AttributeError(f"module 'flarepipe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
