"""Bilinear sampling and shrinking."""

import math
from functools import lru_cache

import numpy as np


def inside(shape: tuple[int, ...], rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Which points fall on a pixel of an image of this shape."""
    return (rows >= -0.5) & (rows <= shape[0] - 0.5) & (cols >= -0.5) & (cols <= shape[1] - 0.5)


def sample(image: np.ndarray, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """Bilinear values of an image of at least 2x2 pixels, as float32; NaN outside it or beside a NaN.

    About three times as fast as scipy.ndimage.map_coordinates, against which it is tested.
    """
    height, width = image.shape
    down, across = np.clip(rows, 0, height - 1), np.clip(cols, 0, width - 1)
    top, left = np.minimum(np.floor(down), height - 2), np.minimum(np.floor(across), width - 2)
    down -= top
    across -= left
    index = top.astype(np.intp) * width + left.astype(np.intp)
    flat = image.astype(np.float32, copy=False).reshape(-1)
    with np.errstate(invalid="ignore", over="ignore"):
        a, b, c, d = (flat[shift:].take(index) for shift in (0, 1, width, width + 1))
        a += across * (b - a)
        c += across * (d - c)
        a += down * (c - a)
    a[~inside(image.shape, rows, cols)] = np.nan
    return a


def shrink(image: np.ndarray, size: int) -> np.ndarray:
    """scikit-image's bilinear, anti-aliased `resize` of a square image."""
    matrix = _resize_matrix(len(image), size)
    return matrix @ image @ matrix.T


@lru_cache(maxsize=4)
def _resize_matrix(old: int, new: int) -> np.ndarray:
    from skimage.transform import resize  # slow to load, and only workers need it

    # The resize is linear and acts on each axis alone, so resizing the identity gives its matrix.
    return resize(np.eye(old), (new, old), order=1, anti_aliasing=new < old).astype(np.float32)


@lru_cache(maxsize=16)
def knots(length: int, spacing: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spread places on a line of pixels, and the matrix that interpolates from them to all."""
    places = np.linspace(0, length - 1, max(2, math.ceil(length / spacing)))
    weights = 1 - np.abs(np.arange(length)[:, None] - places) / (places[1] - places[0])
    return places, weights.clip(min=0).astype(np.float32)
