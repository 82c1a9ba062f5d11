"""ROC and reliability curves, from which both scores and figures are made."""

import math

import numpy as np

_BINS = 10


def roc_curve(happened: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct chances, falling, and the false-alarm and hit rates of calling the first 0, 1, 2 ....

    A rate is NaN where its class is absent.
    """
    levels, level = np.unique(-chance, return_inverse=True)
    called = [
        np.bincount(level[rows] + 1, minlength=len(levels) + 1).cumsum() for rows in (~happened, happened)
    ]
    false_alarms, hits = (counts / (counts[-1] or math.nan) for counts in called)
    return -levels, false_alarms, hits


def reliability_curve(happened: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean chance, the observed frequency and the count in each tenth of 0 to 1 that holds a forecast."""
    _, place, counts = np.unique(
        np.minimum((chance * _BINS).astype(int), _BINS - 1), return_inverse=True, return_counts=True
    )
    return np.bincount(place, chance) / counts, np.bincount(place, happened) / counts, counts
