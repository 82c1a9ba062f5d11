"""The regions on the disk at one time, for daily samples and for `predict`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from flarepipe._errors import InputError, SampleError
from flarepipe.archive.harp_matching import Target, match_harp
from flarepipe.archive.keywords import regions_of
from flarepipe.archive.local.source import SHARPS, LocalSource
from flarepipe.archive.offline import keep_astropy_offline
from flarepipe.archive.records import PassingError, Record, why_none
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.archive.source import Source
from flarepipe.catalog.flare import Flare
from flarepipe.imaging.geometry import patch_position
from flarepipe.stages.fetch.calibration_tables import store_tables
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import open_source
from flarepipe.stages.progress import Logged, Progress
from flarepipe.store.manifest import Observation
from flarepipe.store.workdir import Workdir


@dataclass(frozen=True)
class NumberedPatch:
    """A patch, with the NOAA numbers that it lists, or else those that lie in it by `placed_by`."""

    harp: int
    noaa_ars: tuple[int, ...]
    placed_by: str = ""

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
    return Target(time - timedelta(minutes=min(1, options.tolerance / 2)), latest=time)


def survey(
    source: Source, time: datetime, tracks: RegionTracks, nrt: bool = False
) -> dict[NumberedPatch, Record]:
    """Every patch by HARP number, with its record nearest to `time`. Raises SampleError if there is none.

    One slot of the definitive series holds every patch. Near-real-time patches appear one by one, so with
    `nrt` the whole tolerance is searched.
    """
    if isinstance(source, LocalSource) and not source.count(SHARPS):
        raise InputError(
            "Only SHARPs tell which regions are on the disk, and no HMI file of --from has a HARP number. "
            "Add SHARPs, or name the regions: by their flares in `fetch`, or by --noaa in `predict`."
        )
    for nearby in source.patches(time):
        near = [record for record in nearby[0] if record.distance(time) <= nearby[1]]
        if not nrt and any(record.has_geometry for record in near):
            break
    near.sort(key=lambda record: (not record.has_geometry, record.distance(time)), reverse=True)
    records = {record.harp: record for record in near if record.harp}
    if not records:
        raise why_none(nearby, time, "SHARP")

    regions = {harp: NumberedPatch(harp, regions_of(records[harp].header)) for harp in sorted(records)}
    listed = {noaa for region in regions.values() for noaa in region.noaa_ars}
    for noaa in (noaa for noaa in tracks.known_at(time) if noaa not in listed):
        target = tracks.of_region(noaa, time)
        if harp := match_harp(target, (list(records.values()), nearby[1]), patch_position):
            regions[harp] = NumberedPatch(harp, (*regions[harp].noaa_ars, noaa), target.borrowed)
    return {region: records[harp] for harp, region in regions.items()}


def observe_regions(
    folder: Workdir,
    options: FetchOptions,
    time: datetime | None,
    *,
    noaa: int | None = None,
    harp: int | None = None,
    nrt: bool = False,
    flares: Sequence[Flare] = (),
    progress: Progress,
) -> list[Observation | Unobserved]:
    """The named region, or else every region on the disk by HARP number, at `time` (UTC; None is the latest).

    Frames go below `folder.raw` and tables into the folder; its manifest is not touched. The list is
    never empty: where there is no patch at all, its one entry says so. With `nrt`, HARP numbers are
    those of the near-real-time series. With options for daily samples, no frame is later than `time`.
    `flares` help to tie regions to patches that list no number.
    """
    keep_astropy_offline()
    tracks, progress = RegionTracks(flares), Logged(progress, folder.log)
    with open_source(folder, options, progress, nrt) as source:
        fetcher = CutoutFetcher(folder.raw, source, options)
        try:
            if time is None:
                if isinstance(source, LocalSource):
                    raise InputError("--time latest asks JSOC, which --from does not use. Give a time.")
                time = source.latest(datetime.now(UTC).replace(tzinfo=None))
            aim = up_to(time, options) if options.horizon else Target(time)
            wanted: list[tuple[Target, NumberedPatch | None]]
            if noaa:
                wanted = [(replace(tracks.of_region(noaa, aim.wanted), latest=aim.latest), None)]
            elif harp:
                regions = {region.harp: region for region in survey(source, aim.wanted, tracks, nrt)}
                wanted = [(replace(aim, harp=harp), regions.get(harp))]
            else:
                wanted = [(replace(aim, harp=r.harp), r) for r in survey(source, aim.wanted, tracks, nrt)]
        except SampleError as error:
            return [Unobserved(harp, error.reason, error.detail)]

        results = []
        with progress.task("Fetching regions", len(wanted)) as advance:
            for target, region in wanted:
                results.append(_observe(fetcher, target, region))
                advance()
        if any(isinstance(result, Observation) for result in results):
            store_tables(folder, source, options, [time], progress)
        if fetcher.synthetic:
            progress.warn("These images are synthetic.")
        return results


def _observe(
    fetcher: CutoutFetcher, target: Target, region: NumberedPatch | None
) -> Observation | Unobserved:
    try:
        try:
            observation = fetcher.observe(target, last_try=False)
        except PassingError:
            observation = fetcher.observe(target, last_try=True)
    except SampleError as error:
        harp = target.harp or fetcher.place(target).harp
        return Unobserved(harp, error.reason, error.detail, region.noaa_ars if region else ())
    return region.named(observation) if region else observation
