"""What the models accept as x and y, and a view of some rows that copies nothing."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flarepipe._errors import InputError

MIN_ROWS = 5
_MOST_CHANNELS = 12  # SDO's ten images of the Sun, and two to spare

# An array, a memory map, an open HDF5 dataset or `Rows`: anything with `.shape` and row slicing.
Tensor = Any


class Rows:
    """The rows `index` of `x`, in that order. Only the rows of a slice are ever read."""

    def __init__(self, x: Tensor, index: ArrayLike) -> None:
        try:
            rows = np.arange(x.shape[0])[np.asarray(index) if np.size(index) else slice(0)]
        except IndexError as error:
            raise InputError(f"Cannot choose these rows from the {x.shape[0]} of x: {error}.") from None
        self.x: Tensor = x.x if isinstance(x, Rows) else x
        self.index: np.ndarray = x.index[rows] if isinstance(x, Rows) else rows
        self.shape: tuple[int, ...] = (len(rows), *x.shape[1:])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> np.ndarray:
        index = self.index[rows]
        if isinstance(self.x, np.ndarray):
            return np.asarray(self.x[index])
        if not len(index):
            return np.asarray(self.x[0:0])
        # Other containers promise slices only, so read each run of consecutive rows.
        runs = np.split(index, np.flatnonzero(np.diff(index) != 1) + 1)
        return np.concatenate([self.x[int(run[0]) : int(run[-1]) + 1] for run in runs])


def is_in_memory(x: Tensor) -> bool:
    """Whether reading rows again costs next to nothing, so that keeping them would gain nothing."""
    return isinstance(x.x if isinstance(x, Rows) else x, np.ndarray)


def check_tensor(x: Tensor) -> Tensor:
    """`x`, once it is known to be (N, H, W, C) real numbers. Only a nested list is copied."""
    if not hasattr(x, "shape"):
        try:
            x = np.asarray(x, dtype=float)
        except (TypeError, ValueError):
            raise InputError("x must be an array of numbers with shape (N, H, W, C).") from None
    if len(x.shape) != 4 or 0 in x.shape[1:]:
        cure = " For one channel, pass x[..., None]." if len(x.shape) == 3 else ""
        raise InputError(f"x must have shape (N, H, W, C), not {tuple(x.shape)}.{cure}")
    if (dtype := np.asarray(x[0:0]).dtype).kind not in "biuf":
        raise InputError(f"x must hold real numbers, not {dtype}. Convert it with x.astype('float32').")
    return x


def channels_first_problem(shape: tuple[int, ...]) -> str | None:
    """What to tell a user whose x seems to be (N, C, H, W), as the paper's own code lays images out."""
    _, first, middle, last = shape
    if middle == last:
        suspect = first < last and (first <= 4 or last > _MOST_CHANNELS)
    else:
        suspect = min(middle, last) >= max(2 * first, _MOST_CHANNELS + 1)
    if not suspect:
        return None
    return f"has shape {shape}, which looks channels-first: (samples, channels, height, width)"


def check_targets(
    y: ArrayLike | None, groups: ArrayLike | None, n: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """`y` as float64 and `groups` as integer codes, both of length `n`."""
    try:
        y = np.array(y, dtype=float)
    except (TypeError, ValueError):
        raise InputError("y must be numbers, one for each row of x.") from None
    if y.shape not in ((n,), (n, 1)):
        raise InputError(f"y must have shape ({n},), one value for each row of x, not {y.shape}.")
    if n < MIN_ROWS:
        raise InputError(f"A fit needs at least {MIN_ROWS} rows, and x has {n}. Add more samples.")
    if len(bad := np.flatnonzero(~np.isfinite(y))):
        raise InputError(f"y holds NaN or infinity, first in row {bad[0]}. Drop those rows.")
    if groups is None:
        return y.ravel(), None
    groups = np.asarray(groups)
    if groups.shape != (n,):
        raise InputError(f"groups must have shape ({n},), one label for each row of x, not {groups.shape}.")
    labels = groups.astype(str) if groups.dtype == object else groups
    return y.ravel(), np.unique(labels, return_inverse=True)[1]
