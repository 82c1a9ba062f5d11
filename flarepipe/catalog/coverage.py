"""A flare list with the times that it covers, so that a gap is never taken for a quiet Sun."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from flarepipe.catalog.flare import Flare, true_flux
from flarepipe.catalog.region_list import ROTATION

DAY = 86400  # seconds

Span = tuple[datetime, datetime]
Regions = Sequence[Iterable[int]]  # each row's NOAA numbers; none, or 0, where they are unknown

_DAYS_AROUND = 27  # days on each side of a gap that tell how active the Sun was
# Flares come in clusters, so real quiet spells are far longer than independent days would make them.
_TOO_UNLIKELY = 1e-8
_MOST_WAITS = 3.5  # mean waits after a list's end; up-to-date lists exceed that on 5% of days in 2010-2019
_SHORT_LAG = 10 * 3600  # seconds; a list that is no later than this still forecasts better than no history
_SHORTEST_MONTH = 28 / 31  # of the longest
_NEAR, _RECENT = 8.0, 3 * DAY  # degrees and seconds within which another flare tells a flare's region
_REGION_STEP = 2**40  # seconds; keeps the regions apart on one axis, for any year from 1 to 9999
_BLOCK = 2_000  # windows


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
        times = np.unique(np.concatenate([seconds([flare.peak_time for flare in flares]), *told]))
        if not len(times):
            return cls([], [])
        holes = np.flatnonzero(_is_too_long(times // DAY) | _lacks_a_file(times, told))
        starts = (times[np.append(0, holes + 1)] // DAY * DAY).astype("datetime64[s]")
        ends = (times[np.append(holes, -1)] + 1).astype("datetime64[s]")
        return cls(flares, list(zip(starts.tolist(), ends.tolist(), strict=True)))

    def quiet_until(self, times: ArrayLike | Sequence[datetime], longest: float = np.inf) -> "CoveredList":
        """Also covers up to the last of `times` that a likely quiet spell, of `longest` seconds at most,
        could reach from the list's end.
        """
        if not self.spans:
            return self
        first, end = self.spans[-1]
        gaps = seconds(times) - seconds([end])[0]
        likely = np.clip(_MOST_WAITS * self.mean_wait, _SHORT_LAG, longest)
        quiet = gaps[gaps <= likely].max(initial=0)
        return replace(self, spans=[*self.spans[:-1], (first, end + timedelta(seconds=int(quiet)))])

    @property
    def mean_wait(self) -> float:
        """The seconds between flares of C or above in the list's last week, with one such flare added."""
        first, end = seconds(self.spans[-1])
        period = np.clip(end - first, DAY, 7 * DAY)
        recent = compress(self.flares, self.peaks >= end - period)
        return float(period / (1 + sum(true_flux(flare) >= 1e-6 for flare in recent)))

    @cached_property
    def peaks(self) -> np.ndarray:
        return seconds([flare.peak_time for flare in self.flares])

    @cached_property
    def noaa(self) -> np.ndarray:
        """Each flare's NOAA number, or 0.

        A flare with only a position takes the number of the flares that came shortly before it at the same
        place on the turning Sun, if they agree. Later flares have no say, so none can enter a history.
        """
        noaa = np.array([flare.noaa or 0 for flare in self.flares], dtype=np.int64)
        lon, lat = np.array([(flare.lon, flare.lat) for flare in self.flares], dtype=float).reshape(-1, 2).T
        placed, peaks = np.isfinite(lon + lat), self.peaks
        known, unknown = np.flatnonzero(placed & (noaa > 0)), np.flatnonzero(placed & (noaa == 0))
        firsts, stops = np.searchsorted(peaks[known], [peaks[unknown] - _RECENT, peaks[unknown]])
        for flare, first, stop in zip(unknown, firsts, stops, strict=True):
            others = known[first:stop]
            east = lon[others] + ROTATION * (peaks[flare] - peaks[others]) / DAY - lon[flare]
            apart = np.hypot(east * np.cos(np.radians(lat[flare])), lat[others] - lat[flare])
            if len(near := set(noaa[others[apart <= _NEAR]].tolist())) == 1:
                noaa[flare] = near.pop()
        return noaa

    def in_windows(
        self, starts: np.ndarray, ends: np.ndarray, regions: Regions | None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The indices of a row and of a flare, for each flare of a row's regions that peaks in its window.

        With no `regions`, every flare on the Sun counts. A window includes its start and not its end.
        The pairs come by row, and in blocks to bound the memory.
        """
        rows, keys, offsets = np.arange(len(starts)), self.peaks, np.zeros_like(starts)
        if regions is not None:
            rows, numbers = row_regions(regions)
            keys, offsets = self.peaks + self.noaa * _REGION_STEP, numbers * _REGION_STEP
        order = np.argsort(keys, kind="stable")
        firsts, stops = np.searchsorted(keys[order], [offsets + starts[rows], offsets + ends[rows]])
        for begin in range(0, len(rows), _BLOCK):
            block = np.arange(begin, min(begin + _BLOCK, len(rows)))
            counts = stops[block] - firsts[block]
            windows = np.repeat(block, counts)
            place_in_window = np.arange(len(windows)) - np.repeat(np.cumsum(counts) - counts, counts)
            yield rows[windows], order[firsts[windows] + place_in_window]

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


def row_regions(regions: Regions) -> tuple[np.ndarray, np.ndarray]:
    """A row number and a NOAA number for each region of each row."""
    pairs = [(row, number) for row, numbers in enumerate(regions) for number in sorted(set(numbers) - {0})]
    rows, numbers = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return rows, numbers


def _is_too_long(days: np.ndarray) -> np.ndarray:
    """For each gap between flares on these days, whether it is too long to be a quiet spell."""
    before, after, flare_days = days[:-1], days[1:], np.unique(days)

    def flaring(first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = np.searchsorted(flare_days, last, "right") - np.searchsorted(flare_days, first)
        return count, np.minimum(last, days[-1]) - np.maximum(first, days[0]) + 1

    earlier, later = flaring(before - _DAYS_AROUND + 1, before), flaring(after, after + _DAYS_AROUND - 1)
    count, total = np.add(earlier, later)
    empty_days = after - before - 1
    chance_of_quiet_day = 1 - count / (total + 1)  # one quiet day is added, so that it is never 0
    return empty_days * np.log(chance_of_quiet_day) < np.log(_TOO_UNLIKELY)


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
