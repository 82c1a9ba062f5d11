"""The regions on the disk at one time, for daily samples and for `predict`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from flarepipe._errors import InputError, SampleError
from flarepipe._text import utc_now
from flarepipe.archive.harp_matching import match_harp
from flarepipe.archive.keywords import regions_of
from flarepipe.archive.local.source import SHARPS, LocalSource
from flarepipe.archive.records import Record, Target, TransientError
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.archive.source import Source
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.region_list import RegionList
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import open_source, store_tables
from flarepipe.stages.progress import Logged, Progress
from flarepipe.store.manifest import Observation
from flarepipe.store.workdir import Workdir


@dataclass(frozen=True)
class NumberedPatch:
    """A patch, with the NOAA numbers known at the time. `placed_by` found those that it does not list."""

    harp: int
    noaa_ars: tuple[int, ...]
    placed_by: str = ""
    record: Record | None = None

    @property
    def all_numbers(self) -> tuple[int, ...]:
        """With those that NOAA gave later. They may serve a label, but never a forecast."""
        return self.noaa_ars + (regions_of(self.record.header) if self.record else ())

    def named(self, observation: Observation) -> Observation:
        return replace(observation, noaa_ars=self.noaa_ars, placed_by=self.placed_by)


@dataclass(frozen=True)
class Unobserved:
    harp: int | None  # None when not even the HARP was found
    reason: str
    detail: str = ""
    noaa_ars: tuple[int, ...] = ()


def up_to(time: datetime, options: FetchOptions) -> Target:
    """For a forecast whose window opens at `time`. Aimed a little early, so that the nearest frame serves."""
    return Target(time - timedelta(minutes=min(1, options.tolerance / 2)), window_start=time)


def survey(source: Source, aim: Target, tracks: RegionTracks, nrt: bool = False) -> dict[int, NumberedPatch]:
    """Every patch by HARP number, with its record nearest in time. Raises SampleError if there is none.

    One slot of the definitive series holds every patch. Near-real-time patches appear one by one, so with
    `nrt` the whole tolerance is searched.
    """
    if isinstance(source, LocalSource) and not source.count(SHARPS):
        raise InputError(
            "Only SHARPs tell which regions are on the disk, and no HMI file of --from has a HARP number. "
            "Add SHARPs, or name the regions: by their flares in `fetch`, or by --noaa in `predict`."
        )
    for nearby in source.patches(aim.wanted):
        if not nrt and any(record.has_geometry for record in nearby.records):
            break
    records: dict[int, Record] = {}
    for record in sorted(nearby.records, key=lambda record: not record.has_geometry):
        records.setdefault(record.header["HARPNUM"], record)
    if not records:
        raise nearby.why_none(aim, "SHARP")
    return _numbered(dict(sorted(records.items())), tracks, aim.forecast_time)


def _numbered(records: dict[int, Record], tracks: RegionTracks, time: datetime) -> dict[int, NumberedPatch]:
    """JSOC's own numbers are not those known at the time, so NOAA's region list decides where there is one.

    Definitive records carry numbers that were given days later, and near-real-time ones lack them for days.
    """
    patches = {}
    for harp, record in records.items():
        numbers = regions_of(record.header)
        if tracks.regions.report_day(time):
            numbers = tuple(noaa for noaa in numbers if tracks.regions.find(noaa, time))
        patches[harp] = NumberedPatch(harp, numbers, record=record)
    listed = {noaa for patch in patches.values() for noaa in patch.noaa_ars}
    for noaa in tracks.known_at(time):
        if noaa in listed:
            continue
        target = tracks.of_region(noaa, time)
        if holder := match_harp(target, list(records.values())):
            patch = patches[holder]
            patches[holder] = replace(patch, noaa_ars=(*patch.noaa_ars, noaa), placed_by=target.borrowed)
    return patches


def observe_regions(
    folder: Workdir,
    options: FetchOptions,
    time: datetime | None,
    *,
    noaa: int | None = None,
    harp: int | None = None,
    nrt: bool = False,
    flares: Sequence[Flare] = (),
    regions: RegionList | None = None,
    progress: Progress,
) -> list[Observation | Unobserved]:
    """The named region, or else every region on the disk by HARP number, at `time` (UTC; None is the latest).

    Frames go below `folder.raw` and tables into the folder; its manifest is not touched. The list is
    never empty: where there is no patch at all, its one entry says so. With `nrt`, HARP numbers are
    those of the near-real-time series. With options for daily samples, no frame is later than `time`.
    NOAA's `regions`, or else the positions of `flares`, give the patches their numbers.
    """
    tracks, progress = RegionTracks(flares, regions), Logged(progress, folder.log)
    with open_source(folder, options, progress, nrt) as source:
        fetcher = CutoutFetcher(folder.raw, source, options)
        try:
            if time is None:
                if isinstance(source, LocalSource):
                    raise InputError("--time latest asks JSOC, which --from does not use. Give a time.")
                time = source.latest(utc_now())
            aim = up_to(time, options) if options.horizon else Target(time)
            patches = {} if noaa else survey(source, aim, tracks, nrt)
        except SampleError as error:
            return [Unobserved(harp, error.reason, error.detail)]
        if noaa:
            if regions:  # its patch is numbered as in training. Own files may hold no SHARP, and still serve.
                with suppress(SampleError, InputError):
                    patches = survey(source, aim, tracks, nrt)
            targets = [replace(tracks.of_region(noaa, aim.wanted), window_start=aim.window_start)]
        else:
            targets = [replace(aim, harp=number) for number in ([harp] if harp else patches)]

        results = []
        with progress.task("Fetching regions", len(targets)) as advance:
            for target in targets:
                results.append(_observe(fetcher, target, patches))
                advance()
        if any(isinstance(result, Observation) for result in results):
            store_tables(folder, source, options, [time], progress)
        if fetcher.synthetic:
            progress.warn("These images are synthetic.")
        return results


def _observe(
    fetcher: CutoutFetcher, target: Target, patches: dict[int, NumberedPatch]
) -> Observation | Unobserved:
    try:
        try:
            seen = fetcher.observe(target, last_try=False)
        except TransientError:
            seen = fetcher.observe(target, last_try=True)
    except SampleError as error:
        harp = target.harp or fetcher.place(target).harp
        return Unobserved(harp, error.reason, error.detail, patches[harp].noaa_ars if harp in patches else ())
    return patches[seen.harp].named(seen) if seen.harp in patches else seen
