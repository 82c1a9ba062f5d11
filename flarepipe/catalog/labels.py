"""The label of a forecast at a fixed time: the region's largest flare in the next hours, or quiet."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from flarepipe._errors import InputError
from flarepipe.catalog.classes import label_of
from flarepipe.catalog.coverage import CoveredList, Regions, seconds
from flarepipe.catalog.flare import Flare

QUIET = -3.5  # stands for "below what GOES lists", and is not a measurement
NOT_COVERED = "window not covered by the flare list"

_LONGEST_HORIZON = 14 * 24  # hours; a region crosses the disk in two weeks


@dataclass(frozen=True)
class Labels:
    y: np.ndarray  # QUIET where no flare came; NaN where the list does not cover the window
    largest: list[Flare | None]  # None where y is one of those two
    regionless: list[Flare]  # flares in some labelled window that belong to no region


def check_horizon(hours: float) -> None:
    if not 1 / 60 <= hours <= _LONGEST_HORIZON:
        raise InputError(
            f"--horizon is {hours:g}. Give hours above 0 and up to {_LONGEST_HORIZON}, as in 24."
        )


def label(
    listed: CoveredList, times: ArrayLike | Sequence[datetime], regions: Regions, horizon: float
) -> Labels:
    """By the flares that peak from each time up to, but not at, `horizon` hours later.

    History ends where this window begins, so each flare is in one of the two and never in both.
    """
    check_horizon(horizon)
    starts = seconds(times)
    ends = starts + round(3600 * horizon)
    if listed.regions_until:  # a later flare may be any region's, so none can be called quiet
        listed = listed.between(datetime.min, listed.regions_until + timedelta(seconds=1))
    y, largest = _largest(listed, starts, ends, regions)
    covered = np.isfinite(y)
    begun = np.searchsorted(np.sort(starts[covered]), listed.peaks, "right")
    ended = np.searchsorted(np.sort(ends[covered]), listed.peaks, "right")
    regionless = list(compress(listed.flares, (listed.noaa == 0) & (begun > ended)))
    return Labels(y, [listed.flares[index] if index >= 0 else None for index in largest.tolist()], regionless)


def disk_labels(listed: CoveredList, times: ArrayLike | Sequence[datetime], horizon: float) -> np.ndarray:
    """As `label`, but by every flare on the Sun, whether or not it belongs to a region."""
    starts, of_row = np.unique(seconds(times), return_inverse=True)
    y, _ = _largest(listed, starts, starts + round(3600 * horizon), None)
    return y[of_row]


def _largest(
    listed: CoveredList, starts: np.ndarray, ends: np.ndarray, regions: Regions | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's label, and the index of its largest flare or -1."""
    flux = np.array([flare.flux for flare in listed.flares])
    by_size = np.argsort(flux, kind="stable")
    rank = np.argsort(by_size)
    best_rank = np.full(len(starts), -1)
    for rows, flares in listed.in_windows(starts, ends, regions):
        np.maximum.at(best_rank, rows, rank[flares])

    covered = listed.covers(starts, ends)
    flared = covered & (best_rank >= 0)
    y, largest = np.where(covered, QUIET, np.nan), np.full(len(starts), -1)
    largest[flared] = by_size[best_rank[flared]]
    y[flared] = exact_label(flux[largest[flared]])
    return y, largest


def exact_label(flux: np.ndarray) -> np.ndarray:
    """`label_of`, with C1.0, M1.0 and X1.0 on their class's side whatever rounding the flux has met."""
    y = label_of(np.asarray(flux, dtype=np.float64))
    boundary = np.floor(y) + 0.5
    return np.where(np.abs(y - boundary) < 1e-6, boundary, y)
