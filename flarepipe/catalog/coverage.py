"""A flare list with the times that it covers, so that a gap is never taken for a quiet Sun."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from flarepipe.catalog.flare import Flare

DAY = 86400  # seconds

Span = tuple[datetime, datetime]
Regions = Sequence[Iterable[int]]  # each row's NOAA numbers; none, or 0, where they are unknown

_ROTATION = 27  # days on each side of a gap that tell how active the Sun was
# Flares come in clusters, so real quiet spells are far longer than independent days would make them.
_TOO_UNLIKELY = 1e-7
_REGION_STEP = 2**40  # seconds; keeps the regions apart on one axis, for any year from 1 to 9999


def seconds(times: ArrayLike | Sequence[datetime]) -> np.ndarray:
    """Datetimes, datetime64 values or ISO text as whole seconds since 1970."""
    return np.asarray(times, dtype="datetime64[s]").astype(np.int64)


@dataclass(frozen=True)
class CoveredList:
    """Within `spans`, which rise and do not touch, a time with no flare had none."""

    flares: Sequence[Flare]  # by peak time
    spans: Sequence[Span]

    @classmethod
    def inferred(cls, flares: Iterable[Flare], within: Span | None = None) -> "CoveredList":
        """Covers `within`, or else the first flare's day up to the last flare, less any holes.

        A hole is a gap too long for the share of days with a flare around it: five days when every
        day has one, three weeks when half do, and months at solar minimum.
        """
        flares = sorted(flares, key=lambda flare: flare.peak_time)
        if not flares:
            return cls([], [within] if within else [])
        peaks = seconds([flare.peak_time for flare in flares])
        first, last = seconds(within) if within else (peaks[0] // DAY * DAY, peaks[-1] + 1)
        edges = np.concatenate([[first], peaks[(first <= peaks) & (peaks <= last)], [last]])
        holes = np.flatnonzero(_is_hole(edges[:-1] // DAY, edges[1:] // DAY, np.unique(peaks // DAY)))
        starts = np.concatenate([[first], edges[holes + 1] // DAY * DAY]).astype("datetime64[s]")
        ends = np.concatenate([edges[holes] + 1, [last]]).astype("datetime64[s]")
        return cls(flares, list(zip(starts.tolist(), ends.tolist(), strict=True)))

    @cached_property
    def peaks(self) -> np.ndarray:
        return seconds([flare.peak_time for flare in self.flares])

    def covers(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Whether each window, in `seconds`, lies in one span."""
        if not self.spans:
            return np.zeros(len(starts), bool)
        firsts, lasts = seconds(np.array(self.spans)).T
        span = np.searchsorted(firsts, starts, "right") - 1
        return (span >= 0) & (ends <= lasts[span])

    def between(self, start: datetime, end: datetime) -> "CoveredList":
        """The part from `start` to `end`, both included."""
        return CoveredList(
            [flare for flare in self.flares if start <= flare.peak_time <= end],
            [(max(a, start), min(b, end)) for a, b in self.spans if a <= end and start <= b],
        )


def _is_hole(before: np.ndarray, after: np.ndarray, flare_days: np.ndarray) -> np.ndarray:
    """Of the gaps between these day numbers, those that are too long to be quiet spells."""

    def flaring(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, last = np.maximum(first, flare_days[0]), np.minimum(last, flare_days[-1])
        count = np.searchsorted(flare_days, last, "right") - np.searchsorted(flare_days, first)
        return np.maximum(count, 0), np.maximum(last - first + 1, 0)

    count, days = np.add(flaring(before - _ROTATION + 1, before), flaring(after, after + _ROTATION - 1))
    quiet_day = (days - count + 1) / (days + 1)
    return (after - before - 1) * np.log(quiet_day) < np.log(_TOO_UNLIKELY)


class Timeline:
    """`order` lists the flares by region and then by peak time."""

    def __init__(self, peaks: np.ndarray, regions: Sequence[int] | np.ndarray) -> None:
        keys = np.asarray(regions, dtype=np.int64) * _REGION_STEP + peaks
        self.order = np.argsort(keys, kind="stable")
        self.keys = keys[self.order]

    def place(self, times: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each time on the axis of `keys`, and the number of flares that lie before it there."""
        keys = regions * _REGION_STEP + times
        return keys, np.searchsorted(self.keys, keys)


def row_regions(regions: Regions) -> tuple[np.ndarray, np.ndarray]:
    """A row number and a NOAA number for each region of each row."""
    pairs = [(row, number) for row, numbers in enumerate(regions) for number in sorted(set(numbers) - {0})]
    rows, numbers = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return rows, numbers
