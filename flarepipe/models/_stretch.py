"""The stretch for images whose brightness spans decades, and the test of whether they need it."""

import numpy as np

# Of bright frames to dim ones. The paper's simulation has 1.8, and channels of real active regions up to 9.
_HEAVY = 2.5
_PLAINLY_HEAVY = 4.0


def brightness(block: np.ndarray) -> np.ndarray:
    """The mean |pixel| of each image and channel, (n, C)."""
    n, height, width, channels = block.shape
    with np.errstate(invalid="ignore"):  # the caller names what is not finite
        columns = np.full(height, 1 / height, block.dtype) @ np.abs(block).reshape(n, height, -1)
    return columns.reshape(n, width, channels).mean(axis=1, dtype=float)


def has_heavy_tails(levels: np.ndarray, plainly: bool = False) -> bool:
    """Whether in some channel the 95th percentile of `brightness` is far above the 5th, or one frame is."""
    for column in levels.T:
        if len(lit := column[column > 0]):
            low, high = np.quantile(lit, [0.05, 0.95])
            if high > (_PLAINLY_HEAVY if plainly else _HEAVY) * low or lit.max() > _HEAVY**2 * high:
                return True
    return False


def stretched(block: np.ndarray, softening: np.ndarray) -> np.ndarray:
    """asinh(x / s) for each channel's s: linear below s, logarithmic above, and of the same sign as x."""
    flat = block.reshape(*block.shape[:2], -1) / np.tile(softening, block.shape[2]).astype(block.dtype)
    return np.arcsinh(flat, out=flat).reshape(block.shape)
