"""The `summary` covariates: what a feature map, being linear in the pixels, cannot see of a channel."""

import numpy as np

from flarepipe.models.images import ImageStack

SUMMARIES = tuple(
    f"{number} of {image}"
    for image in ("magnitude", "gradient")
    for number in ("mean", "central mean", "90th percentile", "peak")
)


def summarise(images: ImageStack) -> np.ndarray:
    """(N, len(SUMMARIES) C): each number for every channel in turn. Derived channels have none."""
    _, width, channels = images.scaling.shape
    gain = np.tile(images.scaling.gain[:channels], width).astype(images.dtype)
    out = np.empty((images.n, len(SUMMARIES) * channels))
    for rows, block in images.blocks():
        lines = block[..., :channels].reshape(*block.shape[:2], -1) * gain
        slope = np.sqrt(_squared_steps(lines, lines.shape[2], 1) + _squared_steps(lines, channels, 2))
        out[rows] = np.hstack([*_pool(np.abs(lines), width), *_pool(slope, width)])
    return out


def _squared_steps(lines: np.ndarray, stride: int, axis: int) -> np.ndarray:
    """Squared central differences between values `stride` apart, and zero at the two edges of `axis`."""
    out = np.empty_like(lines)
    flat = lines.ravel()
    np.subtract(flat[2 * stride :], flat[: -2 * stride], out=out.ravel()[stride:-stride])
    edges, depth = out.swapaxes(0, axis), 1 if axis == 1 else stride
    edges[:depth] = edges[-depth:] = 0
    return np.square(out, out=out)


def _pool(lines: np.ndarray, width: int) -> list[np.ndarray]:
    """Four (n, C) arrays from (n, H, W C).

    The centre is the middle half of each axis. The percentile is of every second row and column, which
    forecasts as well for a quarter of the sorting.
    """
    n, height, _ = lines.shape
    down, across = _windows(height).astype(lines.dtype), _windows(width)
    mean, central = np.einsum("nkjc,kj->knc", (down @ lines).reshape(n, 2, width, -1), across)
    pixels = lines.reshape(n, height, width, -1)[:, ::2, ::2].transpose(0, 3, 1, 2).copy()
    pixels = pixels.reshape(*mean.shape, -1)
    pixels.sort()
    peak = lines.max(axis=1).reshape(n, width, -1).max(axis=1)
    return [mean, central, pixels[..., 9 * pixels.shape[2] // 10], peak]


def _windows(length: int) -> np.ndarray:
    windows = np.ones((2, length))
    windows[1, : length // 4] = windows[1, length - length // 4 :] = 0
    return windows / windows.sum(axis=1, keepdims=True)
