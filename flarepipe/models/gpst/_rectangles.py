"""Rectangles of pixels, which are the shapes that total variation finds cheapest.

A map that is 1 on a rectangle costs its perimeter. It gains in proportion to the rectangle's sum in
Σ rₙ Xₙ, for residuals r. The largest ratio of the two says where a map would grow, and how strongly.
"""

from typing import NamedTuple

import numpy as np

from flarepipe.models._tensor_passes import Images
from flarepipe.models.gpst._objective import Sample

_CELLS = 16  # the rectangles' edges lie on a grid of at most this many cells a side
_DRAWS = 32


class Box(NamedTuple):
    pull: float  # the norm over channels of the rectangle's sum, over its perimeter
    rows: np.ndarray  # (H,) 1 inside and 0 outside
    columns: np.ndarray  # (W,)


def strongest_boxes(images: Images, residuals: np.ndarray) -> list[Box]:
    """The rectangle with the strongest pull for each row of `residuals` (K, N)."""
    (above, top, bottom), (before, left, right) = map(_intervals, images.shape[:2])
    heights, widths = above[bottom] - above[top], before[right] - before[left]
    perimeters = 2 * (heights.sum(axis=1)[:, None] + widths.sum(axis=1))
    boxes = []
    for corners in images.weighted_features(residuals, above, before):
        strips = corners[bottom] - corners[top]
        # ‖a - b‖² from the inner products of the corner sums, which spares a loop over channels.
        products = strips @ strips.transpose(0, 2, 1)
        squares = products[:, left, left] + products[:, right, right] - 2 * products[:, left, right]
        pulls = np.sqrt(np.maximum(squares, 0)) / perimeters
        i, j = np.unravel_index(pulls.argmax(), pulls.shape)
        boxes.append(Box(float(pulls[i, j]), heights[i], widths[j]))
    return boxes


def _intervals(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Indicators of the pixels before each grid line, and every pair of lines."""
    lines = np.unique(np.linspace(0, length, _CELLS + 1).round())
    first, second = np.triu_indices(len(lines), 1)
    return (np.arange(length) < lines[:, None]).astype(float), first, second


class NoisePull(NamedTuple):
    """Of the strongest pull over √N, between draws of noise of variance 1."""

    mean: float
    spread: float
    rows_a_group: float  # that may share their noise

    def excess(self, sample: Sample) -> float:
        """The standard deviations by which the sample's own y pulls harder than noise."""
        size = np.linalg.norm(sample.y)
        if not (size and self.spread):
            return 0.0
        [box] = strongest_boxes(sample.images, sample.scatter(sample.y / size)[None])
        return (box.pull - self.mean) / self.spread


def noise_pull(sample: Sample, groups: np.ndarray | None) -> NoisePull:
    """The strongest pull that pure noise, in the form of random signs, has on these images.

    It is the lasso's universal threshold carried over to total variation, and it follows the images' size,
    smoothness and channel count. Noise that the rows of a group share pulls harder, since they look alike.
    """
    n = sample.images.n
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DRAWS, n))
    if groups is not None:
        signs[1::2] = signs[1::2, groups]
    pulls = np.array([box.pull for box in strongest_boxes(sample.images, sample.scatter(signs))]) / np.sqrt(n)
    if groups is not None:
        pulls = max(pulls[::2], pulls[1::2], key=np.mean)
    return NoisePull(
        float(pulls.mean()), float(pulls.std()), 1.0 if groups is None else n / (groups.max() + 1)
    )
