"""Which HARP a flare or a named region belongs to."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

from flarepipe._errors import SampleError
from flarepipe.archive.keywords import regions_of
from flarepipe.archive.records import Nearby, Record, Target, preferred
from flarepipe.catalog.selection import NO_HARP

UNNUMBERED = range(12135, 12177)  # the NOAA regions that JSOC ties to no HARP
GAP = "JSOC numbers no HARP for NOAA 12135-12176 (August to October 2014)"
REGION_LIST = "its position in NOAA's region list"
SLACK = 2.0  # degrees by which a position may lie outside its patch; lists round positions to 1°


def region_name(harp: int) -> str:
    """A patch that is not a SHARP has minus its NOAA number for a HARP, or -1 for want of one."""
    if harp == -1:
        return "an unnumbered region"
    return f"HARP {harp}" if harp >= 0 else f"NOAA {-harp}"


def match_harp(target: Target, records: Sequence[Record]) -> int | None:
    """The HARP that lists the target's region, ties going by position; else one that holds its position."""
    if target.harp is not None:
        return target.harp if any(record.harp == target.harp for record in records) else None

    def rank(record: Record) -> tuple[float, ...]:
        pixels = record.header.get("NAXIS1", 0) * record.header.get("NAXIS2", 0)
        is_main = record.header.get("NOAA_AR") == target.noaa
        return *_offset(target, record), not is_main, -pixels, record.harp or 0

    found = [record for record in records if target.noaa in regions_of(record.header)]
    if found and target.borrowed:  # too rough to choose among the patches of one region
        target = replace(target, position=None)
    if not found:
        found = [record for record in records if _offset(target, record)[0] <= SLACK]
        # Only NOAA's own position of a region can add it to a patch that lists other regions.
        if target.noaa and target.borrowed != REGION_LIST:
            found = [record for record in found if not regions_of(record.header)]
    return min(found, key=rank).harp if found else None


def patches_of(target: Target, widening: Iterator[Nearby]) -> tuple[int, Iterator[Record]]:
    """The target's HARP, and its records in order of preference."""
    for nearby in widening:
        harp = match_harp(target, nearby.records)
        if harp is not None:
            own = (wider.having("HARPNUM", harp) for wider in chain([nearby], widening))
            return harp, preferred(own, target, f"SHARP of HARP {harp}")
    if not nearby.records:
        raise nearby.why_none(target, "SHARP")
    detail = f"no patch near {target.wanted:%Y-%m-%d %H:%M} is that of {target}"
    raise SampleError(NO_HARP, f"{detail}: {GAP}" if target.noaa in UNNUMBERED else detail)


def _offset(target: Target, record: Record) -> tuple[float, float]:
    """Degrees from the target's position to the patch's edge (0 inside) and to its centre."""
    position = target.position_at(record.time)
    if position is None or not record.has_geometry:
        return math.inf, math.inf
    centre_lon, centre_lat = record.centre
    lon, lat, tilt = map(math.radians, (position[0] - centre_lon, position[1], centre_lat))
    # The position as a unit vector, turned to the patch's own coordinates: its projection is centred on it.
    ahead, west, north = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
    x = math.degrees(math.atan2(west, ahead * math.cos(tilt) + north * math.sin(tilt)))
    y = math.degrees(north * math.cos(tilt) - ahead * math.sin(tilt))
    width, height = (abs(record.header[f"CDELT{n}"]) * record.header[f"NAXIS{n}"] for n in (1, 2))
    return max(0.0, abs(x) - width / 2, abs(y) - height / 2), math.hypot(x, y)
