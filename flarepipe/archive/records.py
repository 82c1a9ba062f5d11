"""One image in an archive, and the order in which images are preferred."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from flarepipe._errors import SampleError
from flarepipe.archive.keywords import Header

OFFLINE = "file is not online"

# Why a record is a stand-in. A rerun asks again for the first choice of such a frame.
SYNOPTIC = "synoptic image"
NEIGHBOUR = "neighbour in time"

# QUALITY bits, from JSOC's QUALITY.txt for HMI and quallev1.h for AIA. The bits not named are harmless.
_HMI_UNUSABLE = 0xFFFE0000 | 0x4000 | 0x200  # no data or failed processing; stabiliser loop open; eclipse
_HMI_FLAWED = 0x10000 | 0x20  # poor interpolation in time; poor quality
_AIA_UNUSABLE = 1 << 31 | 0x7F800  # no image; bits 11-18: a quarter missing, eclipse, dark, calibration, ...
_AIA_FLAWED = 0xF | 0x700 | 0x3300000  # ancillary data absent; pixels missing; focus, register; shadow, air

_GEOMETRY = ("CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2", "CDELT1", "CDELT2")
_OBSERVER = ("CRLN_OBS", "CRLT_OBS", "DSUN_OBS")


class FrameError(SampleError):
    """This image cannot be had, though its neighbour in time may."""


class PassingError(SampleError):
    """A request failed, and may work when it is repeated."""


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
        return all(key in self.header for key in (*_GEOMETRY, *(() if self.harp is None else _OBSERVER)))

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
    def flawed(self) -> bool:
        """Usable, but only where there is no better."""
        if self.harp is not None:
            return bool(self.quality & _HMI_FLAWED)
        # Exposure control sets no QUALITY bit. These are JSOC's own limits, in ms.
        full = 1931 if self.header.get("WAVELNTH") in (171, 193) else 2800
        exposure = min(self.header.get("AIMGSHCE", full), 1000 * self.header["EXPTIME"])
        return bool(self.quality & _AIA_FLAWED) or exposure < full

    @property
    def offline(self) -> bool:
        """A usable image for which the archive lists no file."""
        return not (self.location or self.defect)

    def standing_in(self, why: str) -> "Record":
        return self if self.stand_in else replace(self, stand_in=why)

    def distance(self, wanted: datetime) -> float:
        return abs((self.time - wanted).total_seconds())


# Records around a time, and the seconds from that time within which none is missing.
Nearby = tuple[list[Record], float]


def clean_within(nearby: Nearby, wanted: datetime) -> list[Record]:
    """The flawless records that no wider search could better, nearest first."""
    return [record for record in _usable(nearby, wanted) if not record.flawed]


def preferred(widening: Iterable[Nearby], wanted: datetime, what: str) -> Iterator[Record]:
    """The flawless records, nearest first, and then the flawed ones; wider reaches are drawn only on need.

    One that ranks below an offline record is marked as a stand-in.
    The last reach is the tolerance. Raises SampleError where it holds nothing usable.
    """
    nearby: Nearby = ([], 0.0)
    given: set[str] = set()
    for nearby in widening:
        for record in clean_within(nearby, wanted):
            if record.location not in given:
                given.add(record.location)
                yield _marked(record, nearby, wanted)
    flawed = [record for record in _usable(nearby, wanted) if record.flawed]
    yield from (_marked(record, nearby, wanted) for record in flawed)
    if not given and not flawed:
        raise why_none(nearby, wanted, what)


def after(failures: Iterable[SampleError], record: Record) -> Record:
    """The record, as a stand-in if a better one has failed for a reason that may pass."""
    passing = any(isinstance(error, PassingError) or error.reason == OFFLINE for error in failures)
    return record.standing_in(NEIGHBOUR) if passing else record


def why_none(nearby: Nearby, wanted: datetime, what: str) -> SampleError:
    """`what` names the images, beginning with "SHARP" or "AIA"."""
    records, kind = _nearest_first(nearby, wanted), what.split()[0]
    span = f"within {nearby[1] / 60:g} min of {wanted:%Y-%m-%d %H:%M:%S}"
    if not records:
        return SampleError(f"no {kind} near the time", f"no {what} {span}")
    if not all(record.defect for record in records):
        return SampleError(OFFLINE, f"{what} is listed {span}, but its files are on tape or gone")
    return SampleError(f"no usable {kind}", f"no usable {what} {span}; of the nearest, {records[0].defect}")


def _marked(record: Record, nearby: Nearby, wanted: datetime) -> Record:
    def rank(one: Record) -> tuple[bool, float, datetime]:
        return one.flawed, one.distance(wanted), one.time

    offline = (other for other in nearby[0] if other.offline and other.distance(wanted) <= nearby[1])
    return record.standing_in(NEIGHBOUR) if any(rank(other) < rank(record) for other in offline) else record


def _nearest_first(nearby: Nearby, wanted: datetime) -> list[Record]:
    near = (record for record in nearby[0] if record.distance(wanted) <= nearby[1])
    return sorted(near, key=lambda record: (record.distance(wanted), record.time, record.location))


def _usable(nearby: Nearby, wanted: datetime) -> list[Record]:
    return [record for record in _nearest_first(nearby, wanted) if record.location and not record.defect]
