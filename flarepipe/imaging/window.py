"""The centre and direction of a region, and the turned window that they define."""

import math
from dataclasses import dataclass

import numpy as np

from flarepipe.imaging.pil import bounding_box

CENTER_WINDOW = 51
DIRECTION_WINDOW = 201


@dataclass(frozen=True)
class Window:
    """A square on the patch whose rows rise along `angle`, in degrees from +column towards +row."""

    row: int
    col: int
    angle: float

    def on_patch(self, up: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Patch row and column of the point that many pixels up and right of the window's centre."""
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return self.row + up * sin - right * cos, self.col + up * cos + right * sin

    def corners(self, crop: int) -> np.ndarray:
        """(4, 2) patch rows and columns, in order around a window of that side."""
        up, right = crop / 2 * np.array([[-1, -1, 1, 1], [-1, 1, 1, -1]])
        return np.transpose(self.on_patch(up, right))


def find_window(weights: np.ndarray) -> Window | None:
    """Centre on the heaviest 51x51 square, along the first principal axis; None without weight."""
    box = bounding_box(weights, CENTER_WINDOW // 2)
    if box is None:
        return None
    row, col = _heaviest(weights[box])
    row, col = row + int(box[0].start), col + int(box[1].start)
    half = DIRECTION_WINDOW // 2
    around = weights[max(row - half, 0) : row + half + 1, max(col - half, 0) : col + half + 1]
    return Window(row, col, _principal_angle(around.astype(np.float64)))


def _heaviest(weights: np.ndarray) -> tuple[int, int]:
    """The centre of the square with the largest sum, which running sums give along each axis in turn."""
    n = CENTER_WINDOW
    total = np.pad(weights.astype(np.float64), (n // 2 + 1, n // 2)).cumsum(axis=1)
    total = (total[:, n:] - total[:, :-n]).cumsum(axis=0)
    sums = total[n:] - total[:-n]
    # Weight that fits inside the square makes a plateau. Its middle turns with the image;
    # its first pixel, or the one that round-off favours, would not.
    best = np.argwhere(sums >= sums.max() * (1 - 1e-10))
    squared_distances = ((best - best.mean(axis=0)) ** 2).sum(axis=1)
    row, col = best[squared_distances.argmin()]
    return int(row), int(col)


def _principal_angle(weights: np.ndarray) -> float:
    """From the exact weighted covariance, which the paper estimates with 5,000 random draws."""
    by_row, by_col = weights.sum(axis=1), weights.sum(axis=0)
    rows, cols = (np.arange(len(w)) - np.arange(len(w)) @ w / w.sum() for w in (by_row, by_col))
    twice_covariance = 2 * rows @ weights @ cols
    return math.degrees(0.5 * math.atan2(twice_covariance, cols**2 @ by_col - rows**2 @ by_row)) % 180
