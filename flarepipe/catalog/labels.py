"""The label of a forecast at a fixed time: the region's largest flare in the next hours, or quiet."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from flarepipe._errors import InputError
from flarepipe.catalog.classes import label_of
from flarepipe.catalog.coverage import CoveredList, seconds
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.timeline import Regions, Timeline, flare_regions, row_regions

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
    covered = listed.covers(starts, ends)
    flux = np.array([flare.flux for flare in listed.flares])
    noaa = flare_regions(listed)

    by_size = np.argsort(flux, kind="stable")
    line = Timeline(listed.peaks, noaa)
    ranks = np.append(np.argsort(by_size)[line.order], -1)
    rows, numbers = row_regions(regions)
    first, stop = line.place(starts[rows], numbers)[1], line.place(ends[rows], numbers)[1]
    order = np.argsort(first)  # reduceat also runs over what lies between two windows
    order = order[(stop > first)[order] & covered[rows[order]]]
    best = np.full(len(starts), -1)
    np.maximum.at(best, rows[order], np.maximum.reduceat(ranks, np.c_[first, stop][order].ravel())[::2])

    y = np.where(covered, QUIET, np.nan)
    y[best >= 0] = exact_label(flux[by_size[best[best >= 0]]])
    open_windows = np.searchsorted(np.sort(starts[covered]), listed.peaks, "right") - np.searchsorted(
        np.sort(ends[covered]), listed.peaks, "right"
    )
    return Labels(
        y,
        [listed.flares[by_size[rank]] if rank >= 0 else None for rank in best.tolist()],
        [listed.flares[index] for index in np.flatnonzero((noaa == 0) & (open_windows > 0)).tolist()],
    )


def exact_label(flux: np.ndarray) -> np.ndarray:
    """`label_of`, with C1.0, M1.0 and X1.0 on their class's side whatever rounding the flux has met."""
    y = label_of(np.asarray(flux, dtype=np.float64))
    boundary = np.floor(y) + 0.5
    return np.where(np.abs(y - boundary) < 1e-6, boundary, y)
