"""Where NOAA regions were, for finding a patch that does not list its region's number."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from statistics import median

from flarepipe.archive.harp_matching import REGION_LIST
from flarepipe.archive.records import Target
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.region_list import ONE_DAY, RegionList

OTHER_FLARES = "the positions of its region's flares"
REGION_SUMMARIES = "its position in NOAA's region summaries"
BORROWED = (REGION_LIST, OTHER_FLARES, REGION_SUMMARIES)

_NEAREST = 5  # flares, whose median is taken: lists give some flares to the wrong region
_CROSSING = timedelta(days=14)  # of the disk
_DAYS_UNNUMBERED = 3  # for which a region may flare before NOAA's reports have it

# The regions that JSOC ties to no HARP, from NOAA's Solar Region Summaries: the day of 2014 on which each
# crossed the central meridian, and its latitude. Both are medians over its days within 60° of the meridian,
# of which 12138, 12142 and 12174 had none. They serve where there is no region list.
# fmt: off
_SUMMARIES = {
    12135: (223.6, 12), 12136: (217.7, 8), 12137: (221.2, -19), 12139: (229.1, 14), 12140: (221.0, 13),
    12141: (231.5, 16), 12143: (231.1, -5), 12144: (225.5, -17), 12145: (229.1, -27), 12146: (234.6, 9),
    12147: (235.5, -10), 12148: (236.0, 6.5), 12149: (239.6, 10), 12150: (240.5, -13.5), 12151: (241.4, -7),
    12152: (245.1, -16), 12153: (243.1, -10), 12154: (248.7, -18), 12155: (252.4, -20), 12156: (252.2, 15),
    12157: (253.2, -14), 12158: (254.0, 16), 12159: (254.6, -21), 12160: (245.8, -9), 12161: (249.3, -14.5),
    12162: (249.5, 8.5), 12163: (255.7, -16), 12164: (257.0, -13), 12165: (259.8, -8), 12166: (261.0, 12),
    12167: (261.9, 8), 12168: (264.3, -22), 12169: (265.9, 5), 12170: (266.0, 11), 12171: (267.9, -10),
    12172: (269.7, -11), 12173: (268.9, -16), 12175: (268.1, 15.5), 12176: (272.1, 8),
}
# fmt: on
_MERIDIAN = {noaa: datetime(2013, 12, 31) + timedelta(days=day) for noaa, (day, _) in _SUMMARIES.items()}


class RegionTracks:
    def __init__(self, flares: Iterable[Flare], regions: RegionList | None = None) -> None:
        self.regions = regions or RegionList({})
        placed = (flare for flare in flares if flare.noaa and flare.lon is not None and flare.lat is not None)
        self._flares = sorted(placed, key=lambda flare: flare.peak_time)
        self._flares_of: dict[int | None, list[Flare]] = defaultdict(list)
        for flare in self._flares:
            self._flares_of[flare.noaa].append(flare)

    def of_flare(self, flare: Flare, wanted: datetime) -> Target:
        """At the flare's own position, or else at one borrowed from its region."""
        if flare.lon is None or flare.lat is None:
            return self.of_region(flare.noaa, wanted) if flare.noaa else Target(wanted)
        return Target(wanted, noaa=flare.noaa, position=(flare.lon, flare.lat), position_time=flare.peak_time)

    def of_region(self, noaa: int, wanted: datetime) -> Target:
        """With a position, where anything tells of one. That may be a later report or a later flare."""
        target = Target(wanted, noaa=noaa)
        for time in (wanted + days * ONE_DAY for days in range(_DAYS_UNNUMBERED + 1)):
            if listed := self.regions.find(noaa, time):
                position = listed.lon, listed.lat
                return replace(target, position=position, position_time=time, borrowed=REGION_LIST)
        flares = [flare for flare in self._flares_of[noaa] if abs(flare.peak_time - wanted) <= _CROSSING]
        flares.sort(key=lambda flare: abs(flare.peak_time - wanted))
        if flares:
            places = (self.of_flare(flare, wanted).position_at(wanted) for flare in flares[:_NEAREST])
            lons, lats = zip(*places, strict=True)
            return replace(target, position=(median(lons), median(lats)), borrowed=OTHER_FLARES)
        if noaa in _MERIDIAN and abs(_MERIDIAN[noaa] - wanted) <= _CROSSING:
            crossing = Target(_MERIDIAN[noaa], position=(0.0, _SUMMARIES[noaa][1]))
            return replace(target, position=crossing.position_at(wanted), borrowed=REGION_SUMMARIES)
        return target

    def known_at(self, time: datetime) -> list[int]:
        """The regions that had a number and a position by then. A later one would foretell a flare."""
        if (report := self.regions.at(time)) is not None:
            return [region.noaa for region in report]
        first = bisect_left(self._flares, time - _CROSSING / 2, key=lambda flare: flare.peak_time)
        stop = bisect_left(self._flares, time, key=lambda flare: flare.peak_time)
        summarised = {noaa for noaa, meridian in _MERIDIAN.items() if abs(meridian - time) <= _CROSSING / 2}
        return sorted(summarised | {flare.noaa for flare in self._flares[first:stop] if flare.noaa})
