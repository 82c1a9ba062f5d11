"""Which region each flare belongs to, and the lookup of many regions' windows at once."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from flarepipe.catalog.coverage import DAY, CoveredList
from flarepipe.catalog.region_list import ROTATION

Regions = Sequence[Iterable[int]]  # each row's NOAA numbers; none, or 0, where they are unknown

_REGION_STEP = 2**40  # seconds; keeps the regions apart on one axis, for any year from 1 to 9999
_BLOCK = 2_000  # windows
_NEAR, _RECENT = 8.0, 3 * DAY  # degrees and seconds within which another flare tells a flare's region


def flares_in_windows(
    peaks: np.ndarray, flare_noaa: np.ndarray, starts: np.ndarray, ends: np.ndarray, noaa: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The indices of a window and of a flare, for each flare of a window's region that peaks in it.

    A window includes its start and not its end. The pairs come in blocks, to bound the memory.
    """
    keys = flare_noaa * _REGION_STEP + peaks
    order = np.argsort(keys, kind="stable")
    firsts, stops = np.searchsorted(keys[order], noaa * _REGION_STEP + np.stack([starts, ends]))
    for begin in range(0, len(firsts), _BLOCK):
        block = np.arange(begin, min(begin + _BLOCK, len(firsts)))
        counts = stops[block] - firsts[block]
        windows = np.repeat(block, counts)
        place_in_window = np.arange(len(windows)) - np.repeat(np.cumsum(counts) - counts, counts)
        yield windows, order[firsts[windows] + place_in_window]


def row_regions(regions: Regions) -> tuple[np.ndarray, np.ndarray]:
    """A row number and a NOAA number for each region of each row."""
    pairs = [(row, number) for row, numbers in enumerate(regions) for number in sorted(set(numbers) - {0})]
    rows, numbers = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return rows, numbers


def flare_regions(listed: CoveredList) -> np.ndarray:
    """Each flare's NOAA number, or 0.

    A flare with only a position takes the number of the flares that came shortly before it at the same
    place on the turning Sun, if they agree. Later flares have no say, so none can enter a history.
    """
    noaa = np.array([flare.noaa or 0 for flare in listed.flares], dtype=np.int64)
    lon, lat = np.array([(flare.lon, flare.lat) for flare in listed.flares], dtype=float).reshape(-1, 2).T
    placed, peaks = np.isfinite(lon + lat), listed.peaks
    known, unknown = np.flatnonzero(placed & (noaa > 0)), np.flatnonzero(placed & (noaa == 0))
    firsts, stops = (np.searchsorted(peaks[known], peaks[unknown] - back) for back in (_RECENT, 0))
    for flare, first, stop in zip(unknown, firsts, stops, strict=True):
        others = known[first:stop]
        east = lon[others] + ROTATION * (peaks[flare] - peaks[others]) / DAY - lon[flare]
        apart = np.hypot(east * np.cos(np.radians(lat[flare])), lat[others] - lat[flare])
        if len(near := set(noaa[others[apart <= _NEAR]].tolist())) == 1:
            noaa[flare] = near.pop()
    return noaa
