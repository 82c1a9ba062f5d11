"""Rectangles of pixels, which are the shapes that total variation finds cheapest.

A map that is 1 on a rectangle costs its perimeter. It gains in proportion to the rectangle's sum in
Σ rₙ Xₙ, for residuals r. The ratio of the two is the rectangle's score. The highest score says where a new
map would lower the loss, and the highest score of pure noise sets the unit of λ.
"""

from typing import NamedTuple

import numpy as np

from flarepipe.models.images import ImageStack

_CELLS = 16  # edges are tried on a grid of this many cells a side; Algorithm 1 then moves them freely
_DRAWS = 12  # of noise, which give the mean of the highest score to about 6%


class Rectangle(NamedTuple):
    score: float  # the norm over channels of its sum, divided by its perimeter
    rows: np.ndarray  # (H,) 1 inside and 0 outside
    columns: np.ndarray  # (W,)


def best_rectangle(image: np.ndarray) -> Rectangle:
    """The rectangle with the highest score in an (H, W, C) image."""
    (above, top, bottom), (before, left, right) = map(_intervals, image.shape[:2])
    heights, widths = above[bottom] - above[top], before[right] - before[left]
    perimeters = 2 * (heights.sum(axis=1)[:, None] + widths.sum(axis=1))
    corners = before @ np.tensordot(above, image, 1)  # the summed-area table
    strips = corners[bottom] - corners[top]
    # ‖a - b‖² from the inner products of a strip's partial sums, which spares a loop over channels.
    products = strips @ strips.transpose(0, 2, 1)
    squares = products[:, left, left] + products[:, right, right] - 2 * products[:, left, right]
    scores = np.sqrt(np.maximum(squares, 0)) / perimeters
    i, j = np.unravel_index(scores.argmax(), scores.shape)
    return Rectangle(float(scores[i, j]), heights[i], widths[j])


def _intervals(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Indicators of the pixels before each grid line, and every pair of lines."""
    lines = np.unique(np.linspace(0, length, _CELLS + 1).round())
    first, second = np.triu_indices(len(lines), 1)
    return (np.arange(length) < lines[:, None]).astype(float), first, second


def noise_score(images: ImageStack, residuals: np.ndarray, groups: np.ndarray | None) -> float:
    """The highest score that noise of norm 1 reaches on these images, on average.

    It is the lasso's universal threshold carried over to total variation, and it follows the images' size,
    smoothness and channel count. The noise is the residuals with one random sign for each group (the wild
    cluster bootstrap), so rows that repeat each other raise the score as they would raise the likelihood.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, images.n))
    noise = signs if groups is None else signs[:, groups]
    noise = noise * residuals / (np.linalg.norm(residuals) or 1.0)
    return float(np.mean([best_rectangle(image).score for image in images.weighted_sums(noise)]))
