"""From a region and a time to stored cutouts. `fetch` and `predict` both choose their frames here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._errors import SampleError
from flarepipe.archive.fits import Box, BoxFinder, RefusedError, area, clipped
from flarepipe.archive.harp_matching import Target, region_name
from flarepipe.archive.keywords import clock_of, regions_of, sharp_values
from flarepipe.archive.records import SYNOPTIC, FrameError, PassingError, Record, after
from flarepipe.archive.source import Source
from flarepipe.imaging.geometry import aia_box, patch_position
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.store.manifest import Frame, Observation
from flarepipe.store.raw import aia_path, is_unchecked, patch_path, stored_header, write_cutout

T = TypeVar("T")

TOO_FAR = "too far from the central meridian"
TOO_LATE = "frames only after the forecast time"
NOT_COVERED = "no AIA covers the patch"
OWN_POSITION = "the flare's position"

_PATCH_TRIES = 3
_FULL_COVER, _LEAST_COVER = 0.9, 0.5  # shares of a patch that an AIA file holds


@dataclass(frozen=True)
class Placement:
    """What the records say of a target before any file is read."""

    harp: int | None
    record: Record | None = None  # the first choice of its patch
    trouble: tuple[str, str] | None = None  # the reason and detail, if it can give no observation
    refused: bool = False  # the trouble is a user's file that must not serve, whatever was made of it before

    @property
    def shape(self) -> tuple[int, int]:
        return (self.record.header["NAXIS2"], self.record.header["NAXIS1"]) if self.record else (0, 0)


class CutoutFetcher:
    def __init__(self, raw: Path, source: Source, options: FetchOptions) -> None:
        self.synthetic = False  # some file that was used says so
        self._raw, self._source, self._options = raw, source, options

    def place(self, target: Target) -> Placement:
        harp = None
        try:
            harp, records = self._source.patches_of(target, patch_position)
            best = next(_in_time(records, target))
            self._longitude(best)
            return Placement(harp, best)
        except SampleError as error:
            return Placement(harp, None, (error.reason, error.detail), isinstance(error, RefusedError))

    def observe(self, target: Target, last_try: bool) -> Observation:
        """Store the target's frames, or raise SampleError.

        Unless this is the `last_try`, a failed request raises PassingError, so that a passing fault never
        decides which frame is used.
        """
        return self._with_aia(self._patch(target, last_try), self._options.aia, target, last_try)

    def replace_stand_ins(self, earlier: Observation, target: Target, last_try: bool) -> Observation:
        """As `observe`, but only stand-ins are sought again, and no frame gives way to a worse one."""
        hmi = earlier.frames["hmi"]
        if hmi.stand_in:
            patch = self._patch(target, last_try)
            if patch.frames["hmi"].path == hmi.path:
                earlier = replace(patch, frames=earlier.frames | patch.frames)
            elif not patch.frames["hmi"].stand_in:  # AIA is cut to its patch
                anew = self._with_aia(patch, self._options.aia, target, last_try)
                return min(anew, earlier, key=_synoptic_stand_ins)
        channels = [channel for channel in self._options.aia if earlier.frames[channel].stand_in]
        found = self._with_aia(earlier, channels, target, last_try).frames

        def badness(frame: Frame) -> tuple[bool, bool, timedelta]:
            return frame.stand_in == SYNOPTIC, bool(frame.stand_in), abs(frame.time - target.wanted)

        return replace(
            earlier, frames={c: min(old, found[c], key=badness) for c, old in earlier.frames.items()}
        )

    def is_stored(self, observation: Observation) -> bool:
        return all(self._stored(frame.path) for frame in observation.frames.values())

    def _patch(self, target: Target, last_try: bool) -> Observation:
        """An observation of HMI alone."""
        harp, records = self._source.patches_of(target, patch_position)

        def store(record: Record) -> Observation:
            longitude, header = self._longitude(record), record.header
            slot = clock_of(header.get("T_REC")) or record.time
            path = patch_path(record.harp or 0, slot, self._source.label(record), self._options.segment)
            listed = regions_of(header)
            by_position = target.harp is None and (harp < 0 or target.noaa not in listed)
            return Observation(
                harp,
                listed or ((target.noaa,) if target.noaa else ()),
                target.wanted if target.latest == datetime.max else target.latest,
                longitude,
                {"hmi": self._store(path, record, None)},
                sharp_values(header),
                (target.borrowed or OWN_POSITION) if by_position and target.position else "",
            )

        return _first_that_works(islice(_in_time(records, target), _PATCH_TRIES), store, last_try)

    def _with_aia(
        self, seen: Observation, channels: Iterable[str], target: Target, last_try: bool
    ) -> Observation:
        hmi = seen.frames["hmi"]
        header = self._stored(hmi.path)

        def finder(record: Record, **options: int) -> BoxFinder:
            seconds = (record.time - hmi.time).total_seconds()
            return lambda aia: aia_box(header, aia, seconds, **options)

        def path(channel: str, record: Record) -> str:
            return aia_path(hmi.path, channel, record.time, self._source.label(record))

        def store(channel: str, record: Record) -> Frame:
            return self._store(path(channel, record), record, finder(record))

        def suitable(channel: str) -> Iterator[Record]:
            records = self._source.aia(target.wanted, AIA_WAVELENGTHS[channel], target.latest)
            return _covering(_in_time(records, target), partial(finder, margin=0), channel)

        # Every channel's first choice comes before any download: one that has none spoils the sample.
        candidates = {channel: suitable(channel) for channel in channels}
        first = {channel: next(records) for channel, records in candidates.items()}
        if not self._options.folders:
            self._source.expect_reads([r for c, r in first.items() if not (self._raw / path(c, r)).exists()])
        frames = {
            channel: _first_that_works(chain([first[channel]], rest), partial(store, channel), last_try)
            for channel, rest in candidates.items()
        }
        return replace(seen, frames=frames | seen.frames | frames)  # in the order of the channels

    def _longitude(self, patch: Record) -> float:
        longitude, limit = patch_position(patch.header)[0], self._options.max_longitude
        if abs(longitude) > limit:
            raise SampleError(
                TOO_FAR, f"{region_name(patch.harp or 0)} is at {longitude:.1f}°, beyond {limit:g}°"
            )
        return longitude

    def _store(self, path: str, record: Record, find_box: BoxFinder | None) -> Frame:
        header = self._stored(path)
        if header is None or is_unchecked(header):
            image = self._source.read(record, find_box)
            if image.is_blank:
                raise FrameError("blank image", f"{record.location} has no valid pixel on the patch")
            write_cutout(self._raw / path, image.pixels, image.header, image.route)
            header = self._stored(path)
        return Frame(path, record.time, record.quality, header["FP_ROUTE"], record.stand_in)

    def _stored(self, path: str) -> Any:
        header = stored_header(self._raw / path)
        self.synthetic |= header is not None and "SYNTHET" in header
        return header


def _synoptic_stand_ins(observation: Observation) -> int:
    return sum(frame.stand_in == SYNOPTIC for frame in observation.frames.values())


def _in_time(records: Iterable[Record], target: Target) -> Iterator[Record]:
    """Those that show nothing of what is to be forecast."""
    late, given = [], False
    for record in records:
        if record.time <= target.latest:
            given = True
            yield record
        else:
            late.append(record.time)
    if late and not given:
        raise SampleError(
            TOO_LATE,
            f"the first is at {min(late):%Y-%m-%d %H:%M:%S}, after {target.latest:%H:%M:%S}; "
            "a later time of day, as in --start 2011-02-15T00:05, would admit it",
        )


def _first_that_works(records: Iterable[Record], use: Callable[[Record], T], last_try: bool) -> T:
    """Where none does, the error is that of the first."""
    failures: list[SampleError] = []
    try:
        for record in records:
            try:
                return use(after(failures, record))
            except (FrameError, PassingError) as error:
                if isinstance(error, PassingError) and not last_try:
                    raise
                failures.append(error)
    except SampleError as error:
        if isinstance(error, PassingError) and not last_try:
            raise
        failures.append(error)
    raise failures[0]


def _covering(
    records: Iterable[Record], finder: Callable[[Record], BoxFinder], channel: str
) -> Iterator[Record]:
    """The images that hold nearly all the patch, and then those that hold most of it."""
    partly, best = [], 0.0
    for record in records:
        share = _share_covered(record, finder(record))
        best = max(best, share)
        if share >= _FULL_COVER:
            yield record
        elif share >= _LEAST_COVER:
            partly.append((round(share, 1), record))
    yield from (record for _, record in sorted(partly, key=lambda pair: -pair[0]))
    if best < _LEAST_COVER:
        raise SampleError(
            NOT_COVERED, f"the best {channel} file covers {best:.0%}, and {_LEAST_COVER:.0%} is needed"
        )


def _share_covered(record: Record, find_box: BoxFinder) -> float:
    if "NAXIS1" not in record.header:  # a full disk at JSOC
        return 1.0
    try:
        box: Box = find_box(record.header)
    except SampleError as error:
        if error.reason == "behind the limb":
            raise
        return 0.0
    return area(clipped(box, (record.header["NAXIS2"], record.header["NAXIS1"]))) / area(box)
