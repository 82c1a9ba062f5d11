"""The list of NOAA's regions that a command works on: read from files, kept in the folder, or downloaded."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from flarepipe._errors import ServiceError
from flarepipe._text import utc_now
from flarepipe.catalog.read_regions import read_region_list
from flarepipe.catalog.region_list import ONE_DAY, RegionList, midnight
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.stages.progress import Progress
from flarepipe.store.lists import read_kept_regions
from flarepipe.store.workdir import Workdir

LIVE_PERIOD = timedelta(days=28)  # that SWPC's live lists always hold


def load_regions(
    paths: Sequence[Path],
    times: Sequence[datetime],
    progress: Progress,
    *,
    swpc_url: str | None = None,
    download: bool = False,
    workdir: Workdir | None = None,
    choices: ColumnChoices | None = None,
) -> RegionList | None:
    """The list in `paths`; or else the work folder's, with what it lacks for `times` downloaded.

    Nothing is downloaded unless `download` or `swpc_url` is given. None if there is no list at all.
    """
    if paths:
        return RegionList.joined(_read(Path(path), choices, progress) for path in paths)
    kept = read_kept_regions(workdir) if workdir else None
    if not (download or swpc_url):
        return kept
    # The report of the day before gives each region's growth.
    days = {midnight(time) - back * ONE_DAY for time in times for back in (0, 1)}
    try:
        return _download(sorted(days), kept or RegionList({}), swpc_url, progress)
    except ServiceError as error:
        raise ServiceError(f"{error} --regions takes NOAA's list of regions from a file.") from error


def _read(path: Path, choices: ColumnChoices | None, progress: Progress) -> RegionList:
    listed, summary, warnings = read_region_list(path, choices=choices)
    progress.note(f"{path}: {summary}.")
    for warning in warnings:
        progress.warn(f"{path}: {warning}.")
    return listed


def _download(days: list[datetime], listed: RegionList, url: str | None, progress: Progress) -> RegionList:
    from flarepipe.archive.swpc import Swpc  # late, so that reading files does not wait for the HTTP stack

    def add(found: RegionList | None) -> list[datetime]:
        """Gives the days that are still lacking."""
        nonlocal listed
        listed = RegionList.joined([found, listed]) if found else listed
        return [day for day in days if day not in listed.reports]

    now = utc_now()
    # A recent report may have been kept before its day was over, so it is asked for again.
    is_recent = any(day > now - LIVE_PERIOD for day in days)
    with Swpc(url, progress) as swpc:
        lacking = add(swpc.regions() if is_recent else None)
        if midnight(now) in lacking:  # solar_regions.json has no row for a day without regions
            lacking = add(swpc.summary())
        past = [day for day in lacking if day <= now]
        found = []
        with progress.task("Downloading region summaries", len(past)) as advance:
            for day in past:
                found.append(swpc.past_summary(day))
                advance()
        if add(RegionList.joined(filter(None, found))) and not is_recent:
            add(swpc.regions())  # a mirror may hold the live lists of an earlier month
    if days and not listed.reports:
        raise ServiceError(f"SWPC has no list of regions for {days[-1]:%Y-%m-%d}.")
    return listed
