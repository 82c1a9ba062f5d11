"""The fetch stage: from a flare list to SHARP and AIA cutouts in raw/."""

import shutil
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from flarepipe._errors import FlarepipeError, InputError, ServiceError
from flarepipe._text import counted
from flarepipe.archive.harp_matching import GAP, UNNUMBERED
from flarepipe.archive.local.source import LocalSource
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.catalog.region_list import RegionList
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.catalog.selection import DAILY, NO_HARP
from flarepipe.stages.fetch._collect import collect
from flarepipe.stages.fetch._cost import Cost, Speed, estimate
from flarepipe.stages.fetch._draft import DraftManifest, FetchJob
from flarepipe.stages.fetch._plan_daily import check_list, forecast_times, plan_daily
from flarepipe.stages.fetch._plan_flares import plan_flares
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import OpenSource, open_source, store_tables
from flarepipe.stages.fetch.summary import FetchSummary
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.progress import Logged, Progress
from flarepipe.stages.region_list import load_regions
from flarepipe.store.files import remove_partial_files
from flarepipe.store.lists import write_kept_regions
from flarepipe.store.raw import remove_partial_cutouts
from flarepipe.store.workdir import Workdir


def fetch(workdir: Workdir, options: FetchOptions, progress: Progress) -> FetchSummary:
    if options.folders and not options.catalogs:
        raise InputError("With --from nothing is downloaded, not even a flare list. Give one with --catalog.")
    with workdir.lock("fetch"):
        progress = Logged(progress, workdir.log)
        try:
            summary = _fetch(workdir, options, progress)
        except FlarepipeError as error:
            progress.log(f"Error: {error}")
            raise
        progress.log(" ".join(summary.lines()))
    return summary


def _fetch(workdir: Workdir, options: FetchOptions, progress: Progress) -> FetchSummary:
    choices = ColumnChoices(options.columns)
    listed = _load_list(workdir, options, choices, progress)
    regions = load_regions(
        [Path(path) for path in options.regions], [], progress, workdir=workdir, choices=choices
    )
    choices.check_used()
    if options.select == DAILY:
        check_list(listed, progress)
        times, flares = forecast_times(options, listed), []
        regions = _download_regions(workdir, options, times, progress) or regions
        if not (regions or options.dry_run):
            progress.note(
                "With no --regions, patches keep JSOC's NOAA numbers, some of which came days later."
            )
    else:
        flares = _flares_in_dates(listed, options)
    tracks = RegionTracks(listed.flares, regions)

    with open_source(workdir, options, progress) as source:
        fetcher = CutoutFetcher(workdir.raw, source, options)
        draft = DraftManifest(workdir, fetcher, listed, regions if options.regions else None)
        if draft.after_peak:
            count, example = counted(len(draft.after_peak), "stored sample"), draft.after_peak[0].name
            progress.warn(
                f"A frame was imaged after its flare's peak in {count}, such as {example}. "
                "This fetch takes an earlier frame, or else leaves the sample out."
            )
        if not isinstance(source, LocalSource) and source.exporter and not draft.stored:
            source.exporter.check_address()
        if options.select == DAILY:
            plan_daily(times, tracks, fetcher, draft, progress)
        else:
            plan_flares(flares, tracks, fetcher, draft, progress)
        _warn_of_the_gap(draft, progress)

        cost = _estimate(source, draft, options)
        if options.dry_run:
            summary = FetchSummary(draft, flares, cost, dry_run=True)
            if cost.requests and options.aia:
                summary.hmi_cost = _estimate(source, draft, replace(options, channels=("hmi",)))
            return summary

        _announce(workdir, draft.jobs, cost, progress)
        remove_partial_cutouts(workdir.raw)
        remove_partial_files(workdir.response_table.parent)
        wanted = [job.target.wanted for job in draft.jobs]
        wanted += [sample.observation.wanted_time for sample in draft.samples]
        if options.select != DAILY:  # only now, since few of a list's flares may have been chosen
            _download_regions(workdir, options, wanted, progress)
        store_tables(workdir, source, options, wanted, progress)
        collect(fetcher, draft, progress)
        draft.finish()
        if not draft.samples:
            raise _nothing_fetched(draft)
        if not isinstance(source, LocalSource):
            if draft.jobs:  # a table that could not be had hours ago may be back
                store_tables(workdir, source, options, wanted, progress)
            cost = Cost(source.jsoc.transport.traffic.requests, source.jsoc.transport.traffic.bytes)
    return FetchSummary(draft, flares, cost, dry_run=False)


def _load_list(
    workdir: Workdir, options: FetchOptions, choices: ColumnChoices, progress: Progress
) -> CoveredList:
    """Of every class, and wide enough for the first sample's history and the last one's label."""
    week, horizon = timedelta(days=DAYS_BEFORE), timedelta(hours=options.horizon or 0)
    return load_covered(
        workdir,
        [Path(path) for path in options.catalogs],
        *options.window,
        progress,
        source=options.flare_list,
        url=options.flare_list_url,
        flux_scale=options.flux_scale,
        wait=options.wait,
        before=week + max(timedelta(minutes=max(options.leads)), horizon),
        after=max(week, horizon) if options.catalogs else horizon,  # later flares can lend their positions
        choices=choices,
        for_labels=options.select == DAILY,
    )


def _download_regions(
    workdir: Workdir, options: FetchOptions, times: Sequence[datetime], progress: Progress
) -> RegionList | None:
    """Add NOAA's reports for these times to the work folder's. Samples can do without them."""
    if options.dry_run or not (times and options.may_download_regions):
        return None
    try:
        regions = load_regions([], times, progress, swpc_url=options.swpc_url, download=True, workdir=workdir)
    except ServiceError as error:
        progress.warn(
            f"{error} The samples lack `spots` until a rerun gets NOAA's regions, or has --regions."
        )
        return None
    if regions:
        write_kept_regions(workdir, regions)
    return regions


def _flares_in_dates(listed: CoveredList, options: FetchOptions) -> list[Flare]:
    start, end = options.dates
    flares = [f for f in listed.flares if (start or datetime.min) <= f.peak_time <= (end or datetime.max)]
    if not any(flare.goes_class[0] in options.classes for flare in flares):
        raise InputError(
            f"The list has no {', '.join(options.classes)} flare in the dates asked for. "
            "Widen --start, --end or --classes."
        )
    return flares


def _warn_of_the_gap(draft: DraftManifest, progress: Progress) -> None:
    lost = {entry.flare for entry in draft.left_out if entry.flare and entry.reason == NO_HARP}
    if count := sum(flare.noaa in UNNUMBERED for flare in lost):
        progress.warn(
            f"{GAP}, and no position led to a patch for {counted(count, 'flare')} of those regions. "
            "Give --catalog a list that has their positions as well."
        )


def _estimate(source: OpenSource, draft: DraftManifest, options: FetchOptions) -> Cost:
    """A stored sample that is looked at again costs little, and is not counted."""
    if isinstance(source, LocalSource) or not options.channels:
        return Cost()
    shapes = [job.shape for job in draft.jobs if job.key not in draft.stored]
    return estimate(shapes, options, Speed.load(source.jsoc.cache, source.jsoc.url))


def _announce(workdir: Workdir, jobs: Sequence[FetchJob], cost: Cost, progress: Progress) -> None:
    if cost.requests:
        progress.note(f"To fetch: {counted(len(jobs), 'sample')}, about {cost}.")
        # 4 bytes a pixel for the patch, and about 1.5 for each AIA channel
        needed = 16 * sum(job.shape[0] * job.shape[1] for job in jobs)
        if needed > (free := shutil.disk_usage(workdir.root).free):
            progress.warn(
                f"The cutouts may take {needed / 1e9:.1f} GB, "
                f"and {workdir.root} has {free / 1e9:.1f} GB free."
            )


def _nothing_fetched(draft: DraftManifest) -> InputError:
    details = {entry.reason: entry.detail for entry in draft.left_out}
    lines = [
        f"  {count:,} {reason}" + (f" (for one: {details[reason]})" if details[reason] else "")
        for reason, count in Counter(entry.reason for entry in draft.left_out).most_common()
    ]
    what = "region" if draft.settings.select == DAILY else "flare"
    cure = "Check the dates, --select, --tolerance and --max-longitude; where requests failed, run it again."
    return InputError("\n".join([f"No {what} could be fetched. Left out:", *lines, cure]))
