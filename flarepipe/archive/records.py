"""What is wanted of an archive, the records that it holds, and the order in which they are preferred."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

import numpy as np

from flarepipe._errors import SampleError
from flarepipe.archive.fits import BoxFinder, Cutout, as_floats, share_held
from flarepipe.archive.keywords import Header
from flarepipe.catalog.region_list import ONE_DAY, ROTATION

Position = tuple[float, float]  # Stonyhurst longitude and latitude, degrees

_LEAST_COVER, _FULL_COVER = 0.5, 0.9  # shares of a patch that an AIA file holds
OFFLINE = "file is not online"

# Why a record stands in for the first choice, which a rerun then asks for again.
SYNOPTIC = "synoptic image"
NEIGHBOUR = "neighbour in time"

# QUALITY bits, from JSOC's QUALITY.txt for HMI and quallev1.h for AIA. The bits not named are harmless.
_HMI_UNUSABLE = 0xFFFE0000 | 0x4000 | 0x200  # no data or failed processing; stabiliser loop open; eclipse
_HMI_FLAWED = 0x10000 | 0x20  # poor interpolation in time; poor quality
_AIA_UNUSABLE = 1 << 31 | 0x7F800  # no image; bits 11-18: a quarter missing, eclipse, dark, calibration, ...
_AIA_FLAWED = 0xF | 0x700 | 0x3300000  # ancillary data absent; pixels missing; focus, register; shadow, air
_QUICK_LOOK = 1 << 30
_NO_SPACECRAFT_DATA = 0x4  # set on every quick-look image, however sound

_GEOMETRY = ("CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2", "CDELT1", "CDELT2")
_OBSERVER = ("CRLN_OBS", "CRLT_OBS", "DSUN_OBS")


class FrameError(SampleError):
    """This image cannot be had, though its neighbour in time may."""


class RefusedFileError(FrameError):
    """A sound file that must not serve as this frame, whatever an earlier run made of it."""


class TransientError(SampleError):
    """A request failed, and may work when it is repeated."""


@dataclass(frozen=True)
class Target:
    """A region at the time when its images are wanted, known by any of HARP, NOAA number and position."""

    wanted: datetime
    harp: int | None = None
    noaa: int | None = None
    position: Position | None = None  # at `position_time`, or else at `wanted`
    position_time: datetime | None = None
    borrowed: str = ""  # where the position comes from, if it is not the flare's own
    peak: datetime | None = None  # of the flare whose size is to be forecast
    window_start: datetime | None = None  # of the hours for which the chance of a flare is to be forecast

    @property
    def latest(self) -> datetime:
        """A later frame could show the very thing that is to be forecast."""
        return self.peak or self.window_start or datetime.max

    @property
    def forecast_time(self) -> datetime:
        return self.window_start or self.wanted

    @property
    def is_any(self) -> bool:
        """Nothing is known of the region, so it stands for every patch."""
        return self.harp is None and not (self.noaa or self.position)

    def position_at(self, time: datetime) -> Position | None:
        """Where the Sun's rotation has taken the region by then."""
        if self.position is None:
            return None
        days = (time - (self.position_time or self.wanted)) / ONE_DAY
        return self.position[0] + ROTATION * days, self.position[1]

    def __str__(self) -> str:
        if self.harp is not None:
            return f"HARP {self.harp}"
        if self.noaa:
            return f"NOAA {self.noaa}"
        return "longitude {:g}°, latitude {:g}°".format(*self.position or ())


@dataclass(frozen=True, eq=False)
class Record:
    header: Header
    time: datetime  # T_OBS in UTC
    location: str  # a path or an address; empty when the archive has no file
    series: str = ""
    query: str = ""  # the cached reply that holds it
    stand_in: str = ""  # why it serves in place of the first choice; empty if it is the first choice

    @property
    def quality(self) -> int:
        return self.header.get("QUALITY", 0)

    @property
    def harp(self) -> int | None:
        return self.header.get("HARPNUM")

    @property
    def has_geometry(self) -> bool:
        needed = _GEOMETRY if self.harp is None else _GEOMETRY + _OBSERVER
        return all(key in self.header for key in needed)

    @property
    def centre(self) -> Position:
        """Of a patch. The Carrington offset of older HMI records is in both keywords, so it cancels."""
        return (self.header["CRVAL1"] - self.header["CRLN_OBS"] + 180) % 360 - 180, self.header["CRVAL2"]

    @cached_property
    def defect(self) -> str:
        """Why the image cannot be used even if its file can be had; empty if it can."""
        if self.quality & (_AIA_UNUSABLE if self.harp is None else _HMI_UNUSABLE):
            return f"QUALITY is 0x{self.quality:08x}"
        if not self.has_geometry:
            return "its coordinates are missing"
        if self.harp is None and self.header.get("EXPTIME", 0) <= 0:
            return "it has no exposure time"
        return ""

    @property
    def usable(self) -> bool:
        return bool(self.location) and not self.defect

    @property
    def offline(self) -> bool:
        """A sound image for which the archive lists no file."""
        return not (self.location or self.defect)

    @property
    def flawed(self) -> bool:
        """To be used only where there is no better."""
        if self.harp is not None:
            return bool(self.quality & _HMI_FLAWED)
        flaws = self.quality & _AIA_FLAWED
        if self.quality & _QUICK_LOOK:
            flaws &= ~_NO_SPACECRAFT_DATA
        # Exposure control sets no QUALITY bit. These are JSOC's own limits, in ms.
        full = 1931 if self.header.get("WAVELNTH") in (171, 193) else 2800
        exposure = min(self.header.get("AIMGSHCE", full), 1000 * self.header["EXPTIME"])
        return bool(flaws) or exposure < full

    def standing_in(self) -> "Record":
        return replace(self, stand_in=self.stand_in or NEIGHBOUR)

    def distance(self, wanted: datetime) -> float:
        return abs((self.time - wanted).total_seconds())


class Nearby:
    """Every record within `reach` seconds of a time, nearest first."""

    def __init__(self, records: Iterable[Record], wanted: datetime, reach: float) -> None:
        near = (record for record in records if record.distance(wanted) <= reach)
        self.records = sorted(near, key=lambda one: (one.distance(wanted), one.time, one.location))
        self.wanted, self.reach = wanted, reach

    def having(self, key: str, value: object) -> "Nearby":
        return Nearby((one for one in self.records if one.header.get(key) == value), self.wanted, self.reach)

    def flawless(self, target: Target) -> list[Record]:
        """Those that no wider search could better."""
        return [one for one in self.records if one.usable and not one.flawed and one.time <= target.latest]

    def ranked(self, target: Target) -> Iterator[Record]:
        """The flawless records and then the flawed ones. Below an offline record, each is a stand-in."""
        sound = [one for one in self.records if not one.defect and one.time <= target.latest]
        is_first_choice = True
        for record in sorted(sound, key=lambda one: one.flawed):
            if record.offline:
                is_first_choice = False
            else:
                yield record if is_first_choice else record.standing_in()

    def why_none(self, target: Target, what: str) -> SampleError:
        """`what` names the images, beginning with "SHARP", "HMI" or "AIA"."""
        kind, span = what.split()[0], f"within {self.reach / 60:g} min of {self.wanted:%Y-%m-%d %H:%M:%S}"
        sound = [record for record in self.records if not record.defect]
        if not self.records:
            return SampleError(f"no {kind} near the time", f"no {what} {span}")
        if not sound:
            cause = f"of the nearest, {self.records[0].defect}"
            return SampleError(f"no usable {kind}", f"no usable {what} {span}; {cause}")
        first = min(record.time for record in sound)
        if first <= target.latest:
            fate = "have expired; leave out --nrt" if "_nrt" in sound[0].series else "are on tape or gone"
            return SampleError(OFFLINE, f"{what} is listed {span}, but its files {fate}")
        late = f"the first {what} is at {first:%Y-%m-%d %H:%M:%S}, after {target.latest:%H:%M:%S}"
        if target.peak:
            return SampleError("frames only after the peak", f"{late}; a wider --tolerance may find one")
        cure = "a later time of day, as in --start 2011-02-15T00:05, would admit it"
        return SampleError("frames only after the forecast time", f"{late}; {cure}")


def preferred(widening: Iterable[Nearby], target: Target, what: str) -> Iterator[Record]:
    """The flawless records, nearest first, and then the flawed ones. A wider reach is drawn only on need.

    The last reach is the tolerance. Raises SampleError where it holds nothing usable.
    """
    given: set[str] = set()
    for nearby in widening:
        for record in nearby.ranked(target):
            if not record.flawed and record.location not in given:
                given.add(record.location)
                yield record
    flawed = [record for record in nearby.ranked(target) if record.flawed]
    if not given and not flawed:
        raise nearby.why_none(target, what)
    yield from flawed


def covering(records: Iterable[Record], finder: Callable[[Record], BoxFinder], what: str) -> Iterator[Record]:
    """The AIA images that hold nearly all of a patch, and then those that hold most of it.

    `finder` gives the pixels of the patch on an image. Raises SampleError where no image holds enough.
    """
    partly, best = [], 0.0
    for record in records:
        is_full_disk = "NAXIS1" not in record.header  # as at JSOC
        share = 1.0 if is_full_disk else share_held(record.header, finder(record))
        best = max(best, share)
        if share >= _FULL_COVER:
            yield record
        elif share >= _LEAST_COVER:
            partly.append((round(share, 1), record))
    yield from (record for _, record in sorted(partly, key=lambda pair: -pair[0]))
    if best < _LEAST_COVER:
        detail = f"{what} covers {best:.0%} of the patch, and {_LEAST_COVER:.0%} is needed"
        raise SampleError("no AIA covers the patch", detail)


def check_not_blank(cutout: Cutout, what: str) -> None:
    if not np.isfinite(as_floats(cutout.pixels)).any():
        raise FrameError("blank image", f"{what} has no valid pixel on the patch")
