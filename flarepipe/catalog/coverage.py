"""A flare list with the times that it covers, so that a gap is never taken for a quiet Sun."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from flarepipe.catalog.flare import Flare

DAY = 86400  # seconds

Span = tuple[datetime, datetime]

_ROTATION = 27  # days on each side of a gap that tell how active the Sun was
# Flares come in clusters, so real quiet spells are far longer than independent days would make them.
_TOO_UNLIKELY = 1e-8
_MAY_BE_LAG = 0.05  # at the end of a list, a gap that is less likely than this is not taken for a quiet spell
_SHORTEST_MONTH = 28 / 31  # of the longest


def seconds(times: ArrayLike | Sequence[datetime]) -> np.ndarray:
    """Datetimes, datetime64 values or ISO text as whole seconds since 1970."""
    return np.asarray(times, dtype="datetime64[s]").astype(np.int64)


@dataclass(frozen=True)
class CoveredList:
    """Within `spans`, which rise and do not touch, a time with no flare had none."""

    flares: Sequence[Flare]  # by peak time
    spans: Sequence[Span]
    regions_until: datetime | None = None  # if later flares come from a list that names no regions

    @classmethod
    def inferred(cls, flares: Iterable[Flare], files: Sequence[Sequence[datetime]] = ()) -> "CoveredList":
        """Covers the first flare's day up to the last flare, less any holes.

        A hole is a gap too long for the share of days with a flare around it: six days when every day
        has one, four weeks when half do, and months at solar minimum. `files` has the times that each of
        the merged files tells of. A gap between two files that could hold another like them is a hole too.
        """
        flares = sorted(flares, key=lambda flare: flare.peak_time)
        told = [seconds(times) for times in files]
        times = np.unique(np.concatenate([_peaks(flares), *told]))
        if not len(times):
            return cls([], [])
        holes = np.flatnonzero(_is_too_long(times // DAY) | _lacks_a_file(times, told))
        starts = (times[np.append(0, holes + 1)] // DAY * DAY).astype("datetime64[s]")
        ends = (times[np.append(holes, -1)] + 1).astype("datetime64[s]")
        return cls(flares, list(zip(starts.tolist(), ends.tolist(), strict=True)))

    def up_to_last_flare(self) -> "CoveredList":
        """A service may lag, so its reply proves nothing about the time after its last flare."""
        if not self.flares:
            return CoveredList([], [])
        return self.between(datetime.min, self.flares[-1].peak_time + timedelta(seconds=1))

    def quiet_until(self, time: datetime) -> "CoveredList":
        """Also covers the time from its end to `time`, if the Sun has been quiet enough for such a gap.

        That is under a day when every day has a flare, four days when half do, and weeks at solar minimum.
        """
        if not self.spans or time <= self.spans[-1][1]:
            return self
        first, last = self.spans[-1]
        days = min(_ROTATION, (last.date() - first.date()).days + 1)
        flare_days = np.unique(self.peaks // DAY)
        flaring = np.count_nonzero(flare_days > seconds([last])[0] // DAY - days)
        if _chance_of_quiet_day(flaring, days) ** ((time - last) / timedelta(days=1)) < _MAY_BE_LAG:
            return self
        return replace(self, spans=[*self.spans[:-1], (first, time)])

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
            self.regions_until,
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
    empty_days = after - before - 1
    return empty_days * np.log(_chance_of_quiet_day(count, total)) < np.log(_TOO_UNLIKELY)


def _chance_of_quiet_day(flaring_days: ArrayLike, days: ArrayLike) -> np.ndarray:
    """One quiet day is added, so that it is never 0."""
    return 1 - np.divide(flaring_days, np.add(days, 1))


def _lacks_a_file(times: np.ndarray, files: Sequence[np.ndarray]) -> np.ndarray:
    """For each gap between the times, whether a day's, month's or year's file seems to be missing there."""
    lacking = np.zeros(len(times) - 1, bool)
    if len(files) < 2 or not all(map(len, files)):  # a file that tells of no time may be that of the gap
        return lacking
    extents = sorted((told.min(), told.max()) for told in files)
    begun, reached = extents[0]
    for first, last in extents[1:]:
        empty = (first // DAY - reached // DAY - 1) * DAY
        if empty > 0 and empty >= _SHORTEST_MONTH * max(reached - begun, last - first):
            lacking[np.searchsorted(times // DAY, reached // DAY, "right") - 1] = True
        if last > reached:
            begun, reached = first, last
    return lacking
