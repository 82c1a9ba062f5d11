"""From a region and a time to stored cutouts. `fetch` and `predict` both choose their frames here."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from flarepipe._errors import SampleError
from flarepipe.archive.fits import BoxFinder, shape_of
from flarepipe.archive.harp_matching import region_name
from flarepipe.archive.keywords import regions_of, sharp_values, slot_of
from flarepipe.archive.records import (
    OFFLINE,
    SYNOPTIC,
    FrameError,
    Record,
    Target,
    TransientError,
    check_not_blank,
    covering,
)
from flarepipe.archive.source import Source
from flarepipe.imaging.geometry import aia_box
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.store.manifest import Frame, Observation
from flarepipe.store.raw import aia_path, is_unchecked, patch_path, stored_header, write_cutout

T = TypeVar("T")

_PATCH_TRIES = 3


@dataclass(frozen=True)
class Placement:
    """What the records say of a target before any file is read."""

    harp: int | None
    shape: tuple[int, int] = (0, 0)  # of its patch
    error: SampleError | None = None  # if it can give no observation


class CutoutFetcher:
    def __init__(self, raw: Path, source: Source, options: FetchOptions) -> None:
        self.raw, self.source, self.options = raw, source, options
        self.synthetic = False  # some file that was used says so

    def place(self, target: Target) -> Placement:
        harp = None
        try:
            harp, records = self.source.patches_of(target)
            best = next(records)
            self._check_longitude(best)
            return Placement(harp, shape_of(best.header))
        except SampleError as error:
            return Placement(harp, error=error.with_traceback(None))

    def observe(self, target: Target, last_try: bool) -> Observation:
        """Store the target's frames, or raise SampleError. A frame that is stored is not read again.

        Unless this is the `last_try`, a failed request raises TransientError, so that a passing fault never
        decides which frame is used.
        """
        harp, records = self.source.patches_of(target)
        store = partial(self._store_patch, target, harp)
        seen = _first_that_works(islice(records, _PATCH_TRIES), store, last_try)
        if not self.options.aia:
            return seen
        return replace(seen, frames=self._aia_frames(seen.frames["hmi"], target, last_try) | seen.frames)

    def is_stored(self, observation: Observation) -> bool:
        return all(self._stored(frame.path) for frame in observation.frames.values() if frame.path)

    def _store_patch(self, target: Target, harp: int, record: Record) -> Observation:
        """An observation of HMI alone."""
        self._check_longitude(record)
        if self.options.channels:
            slot = slot_of(record.header) or record.time
            path = patch_path(record.harp or 0, slot, self.source.label(record), self.options.segment)
            frame = self._store(path, record, None)
        else:
            frame = Frame("", record.time, record.quality, "keywords")
            self.synthetic |= "SYNTHET" in record.header
        numbers, placed_by = regions_of(record.header), ""
        if target.harp is None and target.position and (harp < 0 or target.noaa not in numbers):
            placed_by = target.borrowed or "the flare's position"
        if target.noaa and target.noaa not in numbers:
            numbers += (target.noaa,)
        keywords = sharp_values(record.header)
        return Observation(
            harp, numbers, target.forecast_time, record.centre[0], {"hmi": frame}, keywords, placed_by
        )

    def _aia_frames(self, hmi: Frame, target: Target, last_try: bool) -> dict[str, Frame]:
        header = self._stored(hmi.path)

        def finder(record: Record, **options: Any) -> BoxFinder:
            seconds = (record.time - hmi.time).total_seconds()
            return partial(aia_box, header, seconds=seconds, **options)

        def path(channel: str, record: Record) -> str:
            return aia_path(hmi.path, channel, record.time, self.source.label(record))

        def store(channel: str, record: Record) -> Frame:
            return self._store(path(channel, record), record, finder(record))

        candidates = {
            channel: covering(
                self.source.aia(target, wavelength), partial(finder, margin=0), f"the best {channel} file"
            )
            for channel, wavelength in self.options.aia.items()
        }
        # Every channel's first choice comes before any download: one that has none spoils the sample.
        first = {channel: next(records) for channel, records in candidates.items()}
        if not self.options.folders:
            lacking = [one for name, one in first.items() if not (self.raw / path(name, one)).exists()]
            self.source.expect_reads(lacking)
        return {
            channel: _first_that_works(chain([first[channel]], rest), partial(store, channel), last_try)
            for channel, rest in candidates.items()
        }

    def _check_longitude(self, patch: Record) -> None:
        longitude, limit = patch.centre[0], self.options.max_longitude
        if abs(longitude) > limit:
            detail = f"{region_name(patch.harp or 0)} is at {longitude:.1f}°, beyond {limit:g}°"
            raise SampleError("too far from the central meridian", detail)

    def _store(self, path: str, record: Record, find_box: BoxFinder | None) -> Frame:
        header = self._stored(path)
        if header is None or is_unchecked(header):
            cutout = self.source.read(record, find_box)
            check_not_blank(cutout, record.location)
            write_cutout(self.raw / path, cutout.pixels, cutout.header, cutout.route)
            header = cutout.header | {"FP_ROUTE": cutout.route}
            self.synthetic |= "SYNTHET" in header
        return Frame(path, record.time, record.quality, header["FP_ROUTE"], record.stand_in)

    def _stored(self, path: str) -> Any:
        header = stored_header(self.raw / path)
        self.synthetic |= header is not None and "SYNTHET" in header
        return header


def best_of(new: Observation, old: Observation) -> Observation:
    """Of two observations of one target, so that a rerun never takes a worse frame."""

    def badness(frame: Frame) -> tuple[bool, bool, timedelta]:
        return frame.stand_in == SYNOPTIC, bool(frame.stand_in), abs(frame.time - new.wanted_time)

    def overall(seen: Observation) -> tuple[int, object]:
        synoptic = sum(frame.stand_in == SYNOPTIC for frame in seen.frames.values())
        return synoptic, badness(seen.frames["hmi"])

    if new.frames["hmi"].path != old.frames["hmi"].path:  # AIA is cut to its patch, so they do not mix
        return min(new, old, key=overall)
    frames = {name: min(frame, old.frames[name], key=badness) for name, frame in new.frames.items()}
    return replace(new, frames=frames | {"hmi": new.frames["hmi"]})


def _first_that_works(records: Iterable[Record], use: Callable[[Record], T], last_try: bool) -> T:
    """Where none does, the error is that of the first."""
    failures: list[SampleError] = []

    def note(error: SampleError) -> None:
        if isinstance(error, TransientError) and not last_try:
            raise error
        failures.append(error)

    try:
        for record in records:
            may_return = any(isinstance(one, TransientError) or one.reason == OFFLINE for one in failures)
            try:
                return use(record.standing_in() if may_return else record)
            except (FrameError, TransientError) as error:
                note(error)
    except SampleError as error:  # from the search for a record, or one that no other record would escape
        note(error)
    raise failures[0]
