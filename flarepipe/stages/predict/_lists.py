"""The lists of flares and of NOAA's regions that a forecast is made from.

Users' files come first, then the work folder's lists, then a server that they named, and last a default one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError, ServiceError
from flarepipe._text import counted, utc_now
from flarepipe.catalog.coverage import CoveredList, seconds
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.catalog.region_list import ONE_DAY, RegionList, midnight
from flarepipe.stages.flare_list.joined import JoinedLists
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.predict.forecasts import InputTimes
from flarepipe.stages.predict.request import Request
from flarepipe.stages.progress import Progress
from flarepipe.stages.region_list import LIVE_PERIOD, load_regions
from flarepipe.store.lists import read_kept


@dataclass(frozen=True)
class Lists:
    flares: CoveredList
    regions: RegionList

    def inputs_at(self, time: datetime, frame_times: Sequence[datetime]) -> InputTimes:
        count = int(np.searchsorted(self.flares.peaks, seconds([time])[0]))
        last_flare = self.flares.flares[count - 1].peak_time if count else None
        day, until = self.regions.report_day(time), self.flares.regions_until
        return InputTimes(
            oldest_frame=min(frame_times, default=None),
            region_report=day and day + self.regions.advance,
            last_flare=last_flare,
            flare_regions_until=until if until and last_flare and until < last_flare else None,
        )


def lists_for_patches(request: Request, kinds: Sequence[str], progress: Progress) -> Lists:
    """Beside giving covariates, both lists tell the NOAA numbers of a patch that has none."""
    options, regions = request.options, None
    times = request.times or [utc_now() - ONE_DAY, utc_now()]  # the latest frames are older than now
    try:
        regions = _regions(request, times, options.may_download_regions, progress)
    except ServiceError as error:
        if "spots" in kinds:
            raise
        progress.warn(f"{error} Without NOAA's regions, a patch that lists no number has no history.")
    if "spots" in kinds and regions is None:
        progress.warn("The model takes spots, which are missing without --regions or --swpc-url.")
    # HEK lags by an unknown time, so the latest flares come from SWPC.
    default = None if options.folders else "hek" if request.times or options.jsoc_url else "swpc"
    server = flare_server(request, default) if "history" in kinds else None
    return Lists(load_flares(request, times, server, progress), regions or RegionList({}))


def lists_for_regions(request: Request, progress: Progress) -> tuple[Lists, Sequence[datetime]]:
    """The lists for a forecast of NOAA's own regions, and its times: those given, or else the latest."""
    options, now = request.options, utc_now().replace(second=0, microsecond=0)
    own = any((options.catalogs, options.regions, options.folders, options.jsoc_url, options.flare_list_url))
    times = request.times or [now]
    regions = _regions(request, times, not own, progress)
    if regions is None:
        raise InputError(
            "The forecast needs NOAA's list of regions, and with your own files or server nothing is "
            "taken from SWPC unasked. Give --regions, or --swpc-url https://services.swpc.noaa.gov."
        )
    flares = load_flares(request, times, flare_server(request, None if own else "swpc"), progress)
    if not request.times and regions.report_day(now) is None:
        times = [_last_described(regions, flares, now)]
        progress.warn(
            f"The region list is {counted((now - times[0]).days, 'day')} old, so this is the forecast of "
            f"{times[0]:%Y-%m-%d} and not today's. Try again later, or give newer files."
        )
    if late := [time for time in times if (regions.report_day(time) or time) < midnight(time)]:
        progress.warn(
            f"NOAA's report of regions for {late[0]:%Y-%m-%d} is missing, so an earlier one is used."
        )
    return Lists(flares, regions if request.times else regions.with_early_report(times[0])), times


def _last_described(regions: RegionList, flares: CoveredList, now: datetime) -> datetime:
    """The end of the flare list if a report of regions is in force then, or else the last report's time."""
    if flares.spans and regions.report_day(end := min(flares.spans[-1][1], now)):
        return end
    if min(regions.reports) > now:
        raise InputError("Every report of the region list is dated after today. Check the computer's clock.")
    return max(day for day in regions.reports if day <= now)


def _regions(
    request: Request, times: Sequence[datetime], download: bool, progress: Progress
) -> RegionList | None:
    paths, url, folder = list(map(Path, request.options.regions)), request.options.swpc_url, request.kept_in
    return load_regions(
        paths, times, progress, swpc_url=url, download=download, workdir=folder, choices=request.choices
    )


def flare_server(request: Request, default: str | None) -> str | None:
    """The one that the flags name, or else `default`. It is "hek", "ncei" or "swpc"."""
    options = request.options
    if options.flare_list_url or (default and options.flare_list != "hek"):
        return options.flare_list
    return "swpc" if options.swpc_url else default


def load_flares(
    request: Request, times: Sequence[datetime], server: str | None, progress: Progress
) -> CoveredList:
    """At least the flares that history needs at these times, if they can be had."""
    options, folder = request.options, request.kept_in
    if options.catalogs:
        paths = list(map(Path, options.catalogs))
        return load_covered(None, paths, None, None, progress, choices=request.choices)
    start, end = min(times[0], utc_now()) - DAYS_BEFORE * ONE_DAY, min(times[-1], utc_now())
    kept = (folder and read_kept(folder)) or CoveredList([], [])
    if server is None or kept.covers(seconds([start]), seconds([end]))[0]:
        return kept
    try:
        if server == "swpc":
            return _from_swpc(options.swpc_url, start, end, progress)
        url = options.flare_list_url
        return load_covered(folder, [], start, end, progress, source=server, url=url, wait=options.wait)
    except ServiceError as error:
        raise ServiceError(
            f"{error} The forecast needs the flares of {start:%Y-%m-%d} to {end:%Y-%m-%d}; "
            "--catalog takes them from a file."
        ) from error


def _from_swpc(url: str | None, start: datetime, end: datetime, progress: Progress) -> CoveredList:
    """The daily reports of NOAA's archive, and the live lists for the last weeks."""
    from flarepipe.archive.swpc import Swpc  # late, so that reading files does not wait for the HTTP stack

    days = [midnight(start) + n * ONE_DAY for n in range((end.date() - start.date()).days + 1)]
    past = [day for day in days if day < utc_now() - LIVE_PERIOD]
    reports: list[FlareList] = []
    with Swpc(url, progress) as swpc:
        with progress.task("Downloading daily reports of flares", len(past)) as advance:
            for day in past:
                reports += filter(None, [swpc.past_events(day)])
                advance()
        lists = {"NOAA's archive": FlareList.joined(reports)} if reports else {}
        if len(reports) < len(days) and (events := swpc.events()):
            lists["edited_events.json"] = events
            try:
                lists["xray-flares-7-day.json"] = week = swpc.week()
                if not week.flares and any(f.peak_time > utc_now() - 7 * ONE_DAY for f in events.flares):
                    raise ServiceError("SWPC's 7-day list is empty, although its events have recent flares.")
            except ServiceError as error:
                if not events.flares:  # one list alone does not prove a month without a flare
                    raise
                progress.warn(f"{error} Without that list, the newest flares may be missing.")
    if not lists:
        raise ServiceError("SWPC has no list of events for these days.")
    listed = JoinedLists.of(lists, None, progress).covered()
    # History itself lets a gap of up to a day pass. The live lists of a quiet Sun have longer ones.
    is_long_gap = listed.spans and end - listed.spans[-1][1] > ONE_DAY
    return listed.quiet_until([end]) if is_long_gap and len(past) < len(days) else listed
