"""The `spots` covariates: a region's sunspots, as NOAA's last report before a forecast describes them."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from flarepipe.catalog.region_list import ListedRegion, RegionList
from flarepipe.catalog.times import ONE_DAY

NAMES = (
    *("area", "count", "area_change", "count_change", "new"),
    *("zurich", "penumbra", "compactness", "beta", "gamma", "delta"),
    *("limb", "setting"),
)

# The three letters of the McIntosh class, each ranked from simple to complex. A and H are both unipolar.
_MCINTOSH_RANKS = (
    {"A": 0, "H": 0, "B": 1, "C": 2, "D": 3, "E": 4, "F": 5},
    {"X": 0, "R": 1, "S": 2, "A": 3, "H": 4, "K": 5},
    {"X": 0, "O": 1, "I": 2, "C": 3},
)
_AREA_STEP = 10  # NOAA rounds areas to this
_SETTING_FROM = 70  # degrees west, from which a region turns out of sight within about a day


def spots(
    listed: RegionList, times: ArrayLike | Sequence[datetime], regions: Sequence[Iterable[int]]
) -> np.ndarray:
    """(N, len(NAMES)), for the NOAA numbers of each row at its time.

    A row is NaN if no report is in force, or if none of its numbers had been reported by then. So a number
    that NOAA gave later, which JSOC's definitive records carry, says no more than no number does.
    """
    moments = np.asarray(times, dtype="datetime64[s]").tolist()
    rows = [_row(listed, time, set(numbers)) for time, numbers in zip(moments, regions, strict=True)]
    return np.array(rows, dtype=float).reshape(len(rows), len(NAMES))


def _row(listed: RegionList, time: datetime, numbers: set[int]) -> list[float]:
    groups = [group for noaa in sorted(numbers) if (group := listed.find(noaa, time))]
    day = listed.report_day(time)
    if day is None or not groups:
        return [math.nan] * len(NAMES)
    area, count = _size(groups)

    changes = [math.nan] * 3
    if (report := listed.reports.get(day - ONE_DAY)) is not None:
        earlier = [report[noaa] for noaa in sorted(numbers) if noaa in report and report[noaa].spots != 0]
        # A group that is new has often just come round the limb, so its growth is not known.
        area_before, count_before = _size(earlier or groups)
        is_new = not earlier and any(group.spots != 0 for group in groups)
        changes = [area - area_before, count - count_before, float(is_new)]

    lon = max(groups, key=lambda group: group.area).lon
    limb = 1 - math.cos(math.radians(min(abs(lon), 90)))
    setting = max(lon - _SETTING_FROM, 0) / (90 - _SETTING_FROM)
    most_complex = map(max, zip(*map(_classes, groups), strict=True))
    return [area, count, *changes, *most_complex, limb, setting]


def _size(groups: Sequence[ListedRegion]) -> tuple[float, float]:
    """The logarithms of the total area and of the number of spots."""
    area, count = sum(group.area for group in groups), sum(group.spots for group in groups)
    return math.log10(area + _AREA_STEP), math.log10(count + 1)


def _classes(group: ListedRegion) -> list[float]:
    """A region without spots counts as the simplest class."""
    mcintosh, hale = [math.nan] * 3, [math.nan] * 3
    if group.mcintosh is not None:
        letters = zip(_MCINTOSH_RANKS, group.mcintosh or "AXX", strict=True)
        mcintosh = [ranks[letter] for ranks, letter in letters]
    if group.hale is not None:
        is_bipolar = group.hale not in ("", "A")
        hale = [is_bipolar, "G" in group.hale, "D" in group.hale]
    return mcintosh + hale
