"""The polarity inversion line as a map of weights, after J. Wang et al. (2019)."""

import math

import numpy as np

THRESHOLD = 200.0  # gauss
DISK_RADIUS = 30  # pixels, as are the next two
BLUR_SIGMA = 10.0
BLUR_RADIUS = 31
DISK_SHARE = 0.125

Box = tuple[slice, slice]


def pil_weights(field: np.ndarray) -> np.ndarray:
    """The product of the blurred maps of dense positive and dense negative field; (H, W) float64.

    Counts are whole numbers and the blur is a direct sum, so the result is exactly zero wherever
    the two polarities are out of each other's reach. NaN counts as no field.
    """
    weights = np.zeros(field.shape)
    positive, negative = _dense(field >= THRESHOLD), _dense(field <= -THRESHOLD)
    one, other = bounding_box(positive, BLUR_RADIUS), bounding_box(negative, BLUR_RADIUS)
    if one is None or other is None:
        return weights
    rows, cols = (slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(one, other, strict=True))
    if rows.start < rows.stop and cols.start < cols.stop:
        weights[rows, cols] = _blur(positive, (rows, cols)) * _blur(negative, (rows, cols))
    return weights


def bounding_box(image: np.ndarray, margin: int = 0) -> Box | None:
    """The box around what is not zero, grown by `margin` within the image; None if all is zero."""
    rows, cols = np.flatnonzero(image.any(axis=1)), np.flatnonzero(image.any(axis=0))
    if not rows.size:
        return None
    down, across = slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1)
    return _grown(down, margin, image.shape[0]), _grown(across, margin, image.shape[1])


def _grown(span: slice, margin: int, length: int) -> slice:
    return slice(max(span.start - margin, 0), min(span.stop + margin, length))


def _dense(marked: np.ndarray) -> np.ndarray:
    """The marked pixels of whose surrounding disk more than DISK_SHARE is marked."""
    box = bounding_box(marked)
    if box is None:
        return marked
    height, width = marked[box].shape
    r = DISK_RADIUS
    padded = np.pad(marked[box], r).astype(np.int16)

    # The disk is a stack of chords. From its poles to its equator, one running chord sum only widens.
    chord = padded[:, r : r + width].copy()
    count = np.zeros((height, width), np.int16)
    half = area = 0
    for offset in range(r, -1, -1):
        while half < math.isqrt(r * r - offset * offset):
            half += 1
            chord += padded[:, r - half : r - half + width]
            chord += padded[:, r + half : r + half + width]
        for top in {r - offset, r + offset}:
            count += chord[top : top + height]
            area += 2 * half + 1

    kept = np.zeros_like(marked)
    kept[box] = marked[box] & (count > int(DISK_SHARE * area))
    return kept


def _blur(mask: np.ndarray, box: Box) -> np.ndarray:
    """`box` of the Gaussian blur of `mask`, which is zero outside."""
    rows, cols = (_grown(span, BLUR_RADIUS, n) for span, n in zip(box, mask.shape, strict=True))
    return _gaussian(box[0], rows) @ mask[rows, cols].astype(np.float64) @ _gaussian(box[1], cols).T


def _gaussian(target: slice, source: slice) -> np.ndarray:
    """The banded matrix that blurs pixels `source` of a line into pixels `target`."""
    kernel = np.exp(-0.5 * (np.arange(-BLUR_RADIUS, BLUR_RADIUS + 1) / BLUR_SIGMA) ** 2)
    by_distance = np.append(kernel[BLUR_RADIUS:] / kernel.sum(), 0.0)
    distance = np.abs(np.arange(target.start, target.stop)[:, None] - np.arange(source.start, source.stop))
    return by_distance.take(distance, mode="clip")
