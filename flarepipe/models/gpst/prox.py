"""The proximal operator of the fused lasso on each row of a matrix."""

from collections.abc import Callable
from math import inf

import numpy as np

from flarepipe._errors import InputError

PROXES = ("builtin", "prox-tv")

# (rows, tv, l1) -> argmin over a of ½‖a - rows‖² + tv ‖∇a‖₁ + l1 ‖a‖₁
Prox = Callable[[np.ndarray, float, float], np.ndarray]


def get_prox(name: str) -> Prox:
    """Both are exact: total variation first, then the soft threshold (Friedman et al. 2007, Prop. 1)."""
    if name not in PROXES:
        raise InputError(f"Unknown prox {name!r}. Choose from: {', '.join(PROXES)}.")
    denoise = _taut_string if name == "builtin" else _prox_tv()

    def prox(rows: np.ndarray, tv: float, l1: float) -> np.ndarray:
        if tv > 0 and rows.shape[1] > 1:
            rows = np.array([denoise(row, float(tv)) for row in rows])
        return rows - np.maximum(np.minimum(rows, l1), -l1)

    return prox


def _prox_tv() -> Callable[[np.ndarray, float], np.ndarray]:
    try:
        from prox_tv import tv1_1d
    except ImportError:
        raise InputError(
            "prox-tv is not installed. Use the builtin prox, or run `pip install prox-tv`, "
            "which needs a C compiler and lapacke.h."
        ) from None
    return lambda row, tv: tv1_1d(np.ascontiguousarray(row), tv)


def _taut_string(row: np.ndarray, tv: float) -> list[float]:
    """The solution's running sum is the shortest path that stays within `tv` of the row's running sum.

    From each bend, keep the range of slopes that pass every gate so far. When a gate falls outside the
    range, the path bends at the gate that set the limit on that side.
    """
    values = row.tolist()  # plain floats are several times faster in a loop
    last, solution = len(values) - 1, []
    start, offset = 0, 0.0  # offset: the row's running sum less the path's, at the bend
    while start <= last:
        total, low, high = offset, -inf, inf
        low_at = high_at = start
        for i in range(start, last + 1):
            total += values[i]
            gate, run = tv if i < last else 0.0, i - start + 1
            below, above = (total - gate) / run, (total + gate) / run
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
        else:
            slope, stop = below, last
        solution += [slope] * (stop + 1 - start)
        start = stop + 1
    return solution
