"""From a region and a time to stored cutouts. `fetch` and `predict` both choose their frames here."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from flarepipe._errors import SampleError
from flarepipe.archive.fits import Box, BoxFinder, area, clipped
from flarepipe.archive.harp_matching import Target
from flarepipe.archive.keywords import Header, clock_of, regions_of, sharp_values
from flarepipe.archive.local.source import LocalSource
from flarepipe.archive.records import FrameError, PassingError, Record
from flarepipe.archive.source import Source
from flarepipe.catalog.flare import Flare
from flarepipe.imaging.geometry import aia_box, patch_position
from flarepipe.stages.fetch._calibration_tables import store_tables
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import open_source
from flarepipe.stages.shared.offline import keep_astropy_offline
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.manifest import Frame, Observation
from flarepipe.store.raw import aia_path, patch_path, stored_header, write_cutout
from flarepipe.store.workdir import Workdir

T = TypeVar("T")

TOO_FAR = "too far from the central meridian"
NOT_COVERED = "no AIA covers the patch"

_PATCH_TRIES = 3
_FULL_COVER, _LEAST_COVER = 0.9, 0.5  # shares of a patch that an AIA file holds


@dataclass(frozen=True)
class Placement:
    """What the records say of a target before any file is read."""

    harp: int | None
    shape: tuple[int, int] = (0, 0)  # of its patch
    trouble: tuple[str, str] | None = None  # the reason and detail, if it can give no observation


@dataclass(frozen=True)
class Unobserved:
    harp: int | None  # None when not even the HARP was found
    reason: str
    detail: str = ""
    noaa_ars: tuple[int, ...] = ()


class CutoutFetcher:
    def __init__(self, raw: Path, source: Source, wanted: FetchOptions) -> None:
        self.synthetic = False  # some file that was used says so
        self._raw, self._source, self._wanted = raw, source, wanted

    def place(self, target: Target) -> Placement:
        harp = None
        try:
            harp, records = self._source.patches_of(target, patch_position)
            best = next(records)
            self._longitude(best)
            return Placement(harp, (best.header["NAXIS2"], best.header["NAXIS1"]))
        except SampleError as error:
            return Placement(harp, trouble=(error.reason, error.detail))

    def observe(self, target: Target, last_try: bool) -> Observation:
        """Store the target's frames, or raise SampleError.

        Unless this is the `last_try`, a failed request raises PassingError, so that a passing fault never
        decides which frame is used.
        """
        harp, records = self._source.patches_of(target, patch_position)
        patch, hmi, header = _first_that_works(islice(records, _PATCH_TRIES), self._store_patch, last_try)

        def finder(record: Record, **options: int) -> BoxFinder:
            seconds = (record.time - patch.time).total_seconds()
            return lambda aia: aia_box(header, aia, seconds, **options)

        def path(channel: str, record: Record) -> str:
            return aia_path(hmi.path, channel, record.time, self._source.label(record))

        def store(channel: str, record: Record) -> Frame:
            return self._store(path(channel, record), record, finder(record))[0]

        # Every channel's first choice comes before any download: one that has none spoils the sample.
        candidates = {
            channel: _covering(
                self._source.aia(target.wanted, wavelength), partial(finder, margin=0), channel
            )
            for channel, wavelength in self._wanted.aia.items()
        }
        first = {channel: next(records) for channel, records in candidates.items()}
        if not isinstance(self._source, LocalSource):
            self._source.expect_reads([r for c, r in first.items() if not (self._raw / path(c, r)).exists()])
        frames = {
            channel: _first_that_works(chain([first[channel]], rest), partial(store, channel), last_try)
            for channel, rest in candidates.items()
        }
        regions = regions_of(patch.header)
        return Observation(
            harp,
            regions,
            target.wanted,
            self._longitude(patch),
            frames | {"hmi": hmi},
            sharp_values(patch.header),
        )

    def is_stored(self, observation: Observation) -> bool:
        return all(self._stored(frame.path) for frame in observation.frames.values())

    def _longitude(self, patch: Record) -> float:
        longitude = patch_position(patch.header)[0]
        if abs(longitude) > self._wanted.max_longitude:
            limit = self._wanted.max_longitude
            raise SampleError(TOO_FAR, f"HARP {patch.harp} is at {longitude:.1f}°, beyond {limit:g}°")
        return longitude

    def _store_patch(self, record: Record) -> tuple[Record, Frame, Header]:
        self._longitude(record)
        slot = clock_of(record.header.get("T_REC")) or record.time
        path = patch_path(record.harp or 0, slot, self._source.label(record), self._wanted.segment)
        frame, header = self._store(path, record, None)
        return record, frame, dict(header)

    def _store(self, path: str, record: Record, find_box: BoxFinder | None) -> tuple[Frame, Any]:
        header = self._stored(path)
        if header is None:
            image = self._source.read(record, find_box)
            if image.is_blank:
                raise FrameError("blank image", f"{record.location} has no valid pixel on the patch")
            write_cutout(self._raw / path, image.pixels, image.header, image.route)
            header = self._stored(path)
        return Frame(path, record.time, record.quality, header["FP_ROUTE"], record.stand_in), header

    def _stored(self, path: str) -> Any:
        header = stored_header(self._raw / path)
        self.synthetic |= header is not None and "SYNTHET" in header
        return header


def observe_regions(
    folder: Workdir,
    options: Any,
    time: datetime | None,
    *,
    noaa: int | None = None,
    harp: int | None = None,
    nrt: bool = False,
    progress: Progress,
    flares: Sequence[Flare] = (),
    **images: Any,  # TRANSITIONAL
) -> list[Observation | Unobserved]:
    """The named region, or else every region on the disk by HARP number, at `time` (UTC).

    Frames go below `folder.raw` and tables into the folder; its manifest is not touched. The list is
    never empty: where there is no patch at all, its one entry says so. With `nrt`, HARP numbers are
    those of the near-real-time series.
    """
    keep_astropy_offline()
    wanted = FetchOptions(**vars(options) | images)
    with open_source(folder, wanted, progress, nrt) as source:
        time = time or source.latest(datetime.now(UTC).replace(tzinfo=None))
        targets = [Target(time, harp=harp, noaa=noaa)]
        regions: dict[int | None, tuple[int, ...]] = {}
        if harp is None and noaa is None:
            try:
                *_, (records, reach) = source.patches(time)
            except SampleError as error:
                return [Unobserved(None, error.reason, error.detail)]
            regions = {r.harp: regions_of(r.header) for r in records if r.distance(time) <= reach}
            targets = [Target(time, harp=number) for number in sorted(filter(None, regions))] or targets
        fetcher = CutoutFetcher(folder.raw, source, wanted)
        results: list[Observation | Unobserved] = []
        with progress.task("Fetching regions", len(targets)) as advance:
            for target in targets:
                try:
                    try:
                        results.append(fetcher.observe(target, last_try=False))
                    except PassingError:
                        results.append(fetcher.observe(target, last_try=True))
                except SampleError as error:
                    found = fetcher.place(target).harp or target.harp
                    results.append(Unobserved(found, error.reason, error.detail, regions.get(found, ())))
                advance()
        if any(isinstance(result, Observation) for result in results):
            store_tables(folder, source, wanted, [time], progress)
        if fetcher.synthetic:
            progress.warn("These images are synthetic.")
        return results


def _first_that_works(records: Iterable[Record], use: Callable[[Record], T], last_try: bool) -> T:
    """Where none does, the error is that of the first."""
    failures: list[SampleError] = []
    try:
        for record in records:
            try:
                return use(record)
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
