"""Which region each flare belongs to, and the lookup of many regions' windows at once."""

from collections.abc import Iterable, Sequence

import numpy as np

from flarepipe.catalog.coverage import DAY, CoveredList

Regions = Sequence[Iterable[int]]  # each row's NOAA numbers; none, or 0, where they are unknown

_REGION_STEP = 2**40  # seconds; keeps the regions apart on one axis, for any year from 1 to 9999
_TURN = 13.2 / DAY  # degrees a second, as seen from the Earth
_NEAR, _RECENT = 8.0, 3 * DAY  # degrees and seconds within which another flare tells a flare's region


class Timeline:
    """`order` lists the flares by region and then by peak time."""

    def __init__(self, peaks: np.ndarray, regions: np.ndarray) -> None:
        keys = regions * _REGION_STEP + peaks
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
        east = lon[others] + _TURN * (peaks[flare] - peaks[others]) - lon[flare]
        apart = np.hypot(east * np.cos(np.radians(lat[flare])), lat[others] - lat[flare])
        if len(near := set(noaa[others[apart <= _NEAR]].tolist())) == 1:
            noaa[flare] = near.pop()
    return noaa
