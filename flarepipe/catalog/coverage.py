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

_ROTATION = 27  # days on each side of a gap that tell how active the Sun was
# Flares come in clusters, so real quiet spells are far longer than independent days would make them.
_TOO_UNLIKELY = 1e-8
_SHORTEST_MONTH = 28 / 31  # of the longest


def seconds(times: ArrayLike | Sequence[datetime]) -> np.ndarray:
    """Datetimes, datetime64 values or ISO text as whole seconds since 1970."""
    return np.asarray(times, dtype="datetime64[s]").astype(np.int64)


@dataclass(frozen=True)
class CoveredList:
    """Within `spans`, which rise and do not touch, a time with no flare had none."""

    flares: Sequence[Flare]  # by peak time
    spans: Sequence[Span]

    @classmethod
    def inferred(cls, flares: Iterable[Flare], files: Sequence[Sequence[Flare]] = ()) -> "CoveredList":
        """Covers the first flare's day up to the last flare, less any holes.

        A hole is a gap too long for the share of days with a flare around it: six days when every day
        has one, four weeks when half do, and months at solar minimum. Where the flares were merged from
        `files`, so is a gap between two of them that could hold another like them.
        """
        flares = sorted(flares, key=lambda flare: flare.peak_time)
        if not flares:
            return cls([], [])
        peaks = _peaks(flares)
        holes = np.flatnonzero(_is_too_long(peaks // DAY) | _lacks_a_file(peaks, files))
        starts = (peaks[np.append(0, holes + 1)] // DAY * DAY).astype("datetime64[s]")
        ends = (peaks[np.append(holes, -1)] + 1).astype("datetime64[s]")
        return cls(flares, list(zip(starts.tolist(), ends.tolist(), strict=True)))

    @cached_property
    def peaks(self) -> np.ndarray:
        return _peaks(self.flares)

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


def _peaks(flares: Sequence[Flare]) -> np.ndarray:
    return seconds([flare.peak_time for flare in flares])


def _is_too_long(days: np.ndarray) -> np.ndarray:
    """For each gap between flares on these days, whether it is too long to be a quiet spell."""
    before, after, flare_days = days[:-1], days[1:], np.unique(days)

    def flaring(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = np.searchsorted(flare_days, last, "right") - np.searchsorted(flare_days, first)
        return count, np.minimum(last, days[-1]) - np.maximum(first, days[0]) + 1

    count, total = np.add(flaring(before - _ROTATION + 1, before), flaring(after, after + _ROTATION - 1))
    quiet_day = (total - count + 1) / (total + 1)
    return (after - before - 1) * np.log(quiet_day) < np.log(_TOO_UNLIKELY)


def _lacks_a_file(peaks: np.ndarray, files: Sequence[Sequence[Flare]]) -> np.ndarray:
    """For each gap between flares, whether a day's, month's or year's file seems to be missing there."""
    lacking = np.zeros(len(peaks) - 1, bool)
    if len(files) < 2 or not all(files):  # a file with no flare may be that of the gap
        return lacking
    extents = sorted((times.min(), times.max()) for times in map(_peaks, files))
    begun, reached = extents[0]
    for first, last in extents[1:]:
        empty = (first // DAY - reached // DAY - 1) * DAY
        if empty > 0 and empty >= _SHORTEST_MONTH * max(reached - begun, last - first):
            lacking[np.searchsorted(peaks, reached + DAY) - 1] = True
        if last > reached:
            begun, reached = first, last
    return lacking
