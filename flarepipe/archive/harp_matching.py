"""Which HARP a flare or a named region belongs to."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import chain

from flarepipe._errors import SampleError
from flarepipe.archive.keywords import Header, regions_of
from flarepipe.archive.records import Nearby, Record, preferred, why_none
from flarepipe.catalog.selection import NO_HARP

Position = tuple[float, float]  # Stonyhurst longitude and latitude, degrees
Locator = Callable[[Header], Position]  # of a patch's centre

ROTATION = 13.2 / 86400  # degrees a second, as seen from the Earth
UNNUMBERED = range(12135, 12177)  # the NOAA regions that JSOC ties to no HARP
GAP = "JSOC numbers no HARP for NOAA 12135-12176 (August to October 2014)"

_SLACK = 2.0  # degrees outside a patch; flare lists round positions to 1°


@dataclass(frozen=True)
class Target:
    """A region at the time when its images are wanted, known by any of HARP, NOAA number and position."""

    wanted: datetime
    harp: int | None = None
    noaa: int | None = None
    position: Position | None = None
    position_time: datetime | None = None  # `wanted` if None
    borrowed: str = ""  # where the position comes from, if it is not the flare's own
    latest: datetime = datetime.max  # no frame may be later

    @property
    def is_any(self) -> bool:
        """Nothing is known of the region, so it stands for every patch."""
        return self.harp is None and not (self.noaa or self.position)

    def longitude(self, time: datetime) -> float | None:
        """Where the Sun's rotation has taken the position by then."""
        seconds = (time - (self.position_time or self.wanted)).total_seconds()
        return self.position[0] + ROTATION * seconds if self.position else None

    def __str__(self) -> str:
        if self.harp is not None:
            return region_name(self.harp)
        return (
            f"NOAA {self.noaa}"
            if self.noaa
            else "longitude {:g}°, latitude {:g}°".format(*self.position or ())
        )


def region_name(harp: int) -> str:
    """A patch that is not a SHARP has minus its NOAA number for a HARP, or -1 for want of one."""
    return f"HARP {harp}" if harp >= 0 else "an unnumbered region" if harp == -1 else f"NOAA {-harp}"


def match_harp(target: Target, nearby: Nearby, locate: Locator) -> int | None:
    """The HARP that lists the target's region, ties going by position; else one that holds its position."""
    records = [record for record in nearby[0] if record.distance(target.wanted) <= nearby[1]]
    if target.harp is not None:
        return target.harp if any(record.harp == target.harp for record in records) else None

    def rank(record: Record) -> tuple[float, ...]:
        pixels = record.header.get("NAXIS1", 0) * record.header.get("NAXIS2", 0)
        is_main = record.header.get("NOAA_AR") == target.noaa
        return *_offset(target, record, locate), not is_main, -pixels, record.harp or 0

    found = [record for record in records if target.noaa in regions_of(record.header)]
    if found and target.borrowed:  # too rough to choose among the patches of one region
        target = replace(target, position=None)
    if not found:
        # A patch that lists other regions is no home for a flare that names its own.
        free = (record for record in records if not (target.noaa and regions_of(record.header)))
        found = [record for record in free if _offset(target, record, locate)[0] <= _SLACK]
    return min(found, key=rank).harp if found else None


def patches_of(target: Target, widening: Iterable[Nearby], locate: Locator) -> tuple[int, Iterator[Record]]:
    """The target's HARP, and its records in order of preference."""
    widening = iter(widening)
    nearby: Nearby = ([], 0.0)
    for nearby in widening:
        harp = match_harp(target, nearby, locate)
        if harp is not None:
            own = (of_harp(wider, harp) for wider in chain([nearby], widening))
            return harp, preferred(own, target.wanted, f"SHARP of HARP {harp}")
    if not any(record.distance(target.wanted) <= nearby[1] for record in nearby[0]):
        raise why_none(nearby, target.wanted, "SHARP")
    detail = f"no patch near {target.wanted:%Y-%m-%d %H:%M} is that of {target}"
    raise SampleError(NO_HARP, f"{detail}: {GAP}" if target.noaa in UNNUMBERED else detail)


def of_harp(nearby: Nearby, harp: int | None) -> Nearby:
    return [record for record in nearby[0] if record.harp == harp], nearby[1]


def _offset(target: Target, record: Record, locate: Locator) -> tuple[float, float]:
    """Degrees from the target's position to the patch's edge (0 inside) and to its centre."""
    longitude = target.longitude(record.time)
    if target.position is None or longitude is None or not record.has_geometry:
        return math.inf, math.inf
    header = record.header
    centre_lon, centre_lat = locate(header)
    lon, lat, tilt = map(math.radians, (longitude - centre_lon, target.position[1], centre_lat))
    # The patch's own coordinates: its projection is centred on it.
    ahead = math.cos(lat) * math.cos(lon)
    x = math.degrees(
        math.atan2(math.cos(lat) * math.sin(lon), ahead * math.cos(tilt) + math.sin(lat) * math.sin(tilt))
    )
    y = math.degrees(math.sin(lat) * math.cos(tilt) - ahead * math.sin(tilt))
    beyond = (abs(v) - abs(header[f"CDELT{n}"]) * header[f"NAXIS{n}"] / 2 for v, n in ((x, 1), (y, 2)))
    return max(0.0, *beyond), math.hypot(x, y)
