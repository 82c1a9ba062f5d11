"""The proximal operator of the fused lasso on each row of a matrix."""

from collections.abc import Callable
from functools import cache

import numpy as np

from flarepipe._errors import InputError

PROXES = ("builtin", "prox-tv")

# (rows, tv, l1) -> argmin over a of ½‖a - rows‖² + tv ‖∇a‖₁ + l1 ‖a‖₁
Prox = Callable[[np.ndarray, float, float], np.ndarray]


def get_prox(name: str) -> Prox:
    """Both are exact: total variation first, then the soft threshold (Friedman et al. 2007, Prop. 1)."""
    if name not in PROXES:
        raise InputError(f"Unknown prox {name!r}. Choose from: {', '.join(PROXES)}.")
    return _builtin() if name == "builtin" else _prox_tv()


def _prox_tv() -> Prox:
    try:
        from prox_tv import tv1_1d
    except ImportError:
        raise InputError(
            "prox-tv is not installed. Use the builtin prox, or run `pip install prox-tv`, "
            "which needs a C compiler and lapacke.h."
        ) from None

    def prox(rows: np.ndarray, tv: float, l1: float) -> np.ndarray:
        if tv > 0 and rows.shape[1] > 1:
            rows = np.array([tv1_1d(np.ascontiguousarray(row), tv) for row in rows])
        return rows - np.clip(rows, -l1, l1)

    return prox


@cache
def _builtin() -> Prox:
    import numba

    signature = "void(f8[:, ::1], f8, f8, f8[:, ::1])"
    try:
        kernel = numba.njit(signature, cache=True, nogil=True)(_taut_string)
    except (RuntimeError, OSError):  # nowhere to keep the compiled code
        kernel = numba.njit(signature, nogil=True)(_taut_string)

    def prox(rows: np.ndarray, tv: float, l1: float) -> np.ndarray:
        out = np.empty(rows.shape)
        kernel(np.ascontiguousarray(rows), tv, l1, out)
        return out

    return prox


def _taut_string(rows: np.ndarray, tv: float, l1: float, out: np.ndarray) -> None:
    """The solution's running sum is the shortest path that stays within `tv` of the row's running sum.

    From each bend, keep the range of slopes that pass every gate so far. When a gate falls outside the
    range, the path bends at the gate that set the limit on that side.
    """
    length = rows.shape[1]
    for r in range(rows.shape[0]):
        start, offset = 0, 0.0  # offset: the row's running sum less the path's, at the bend
        while start < length:
            total, low, high = offset, -np.inf, np.inf
            low_at = high_at = stop = start
            slope = 0.0
            for i in range(start, length):
                total += rows[r, i]
                gate = tv if i < length - 1 else 0.0
                below, above = (total - gate) / (i - start + 1), (total + gate) / (i - start + 1)
                if below > high:
                    slope, stop, offset = high, high_at, -tv
                    break
                if above < low:
                    slope, stop, offset = low, low_at, tv
                    break
                if below >= low:
                    low, low_at = below, i
                if above <= high:
                    high, high_at = above, i
                slope, stop = below, i
            value = slope - l1 if slope > l1 else slope + l1 if slope < -l1 else 0.0
            for i in range(start, stop + 1):
                out[r, i] = value
            start = stop + 1
