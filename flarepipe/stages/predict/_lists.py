"""The lists of flares and of NOAA's regions that a forecast is made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError, ServiceError
from flarepipe._text import counted, utc_now
from flarepipe.catalog.coverage import CoveredList, seconds
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.catalog.region_list import ONE_DAY, RegionList, midnight
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.flare_list.joined import JoinedLists
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.predict.forecasts import InputTimes
from flarepipe.stages.progress import Progress
from flarepipe.stages.region_list import LIVE_PERIOD, load_regions
from flarepipe.store.flare_lists import read_kept
from flarepipe.store.workdir import Workdir

NO_FLARES = CoveredList([], [])

_LATE_REPORT = timedelta(hours=27)  # after the midnight of the one before


@dataclass(frozen=True)
class Lists:
    flares: CoveredList
    regions: RegionList

    def inputs_at(self, time: datetime, frame_times: Sequence[datetime], is_latest: bool) -> InputTimes:
        count = int(np.searchsorted(self.flares.peaks, seconds([time])[0]))
        last_flare = self.flares.flares[count - 1].peak_time if count else None
        day, until = self.regions.report_day(time), self.flares.regions_until
        return InputTimes(
            is_latest,
            oldest_frame=min(frame_times, default=None),
            region_report=day and day + self.regions.advance,
            last_flare=last_flare,
            flare_regions_until=until if until and last_flare and until < last_flare else None,
        )


@dataclass(frozen=True)
class ListSource:
    """Users' files come first, then the work folder, a server that they named, and last a default server."""

    workdir: Workdir | None
    options: FetchOptions
    choices: ColumnChoices
    progress: Progress

    def for_patches(self, times: Sequence[datetime], kinds: Sequence[str]) -> Lists:
        """The flares give history, and both lists tell the NOAA numbers of a patch that has none."""
        options, is_latest = self.options, not times
        times = times or [utc_now() - ONE_DAY, utc_now()]  # the latest frames are older than now
        own_images = bool(options.folders or options.jsoc_url)
        regions = None
        try:
            regions = self._regions(times, options.may_download_regions)
        except ServiceError as error:
            if "spots" in kinds:
                raise
            self.progress.warn(
                f"{error} Without NOAA's regions, a patch that lists no number has no history."
            )
        if "spots" in kinds and regions is None:
            self.progress.warn("The model takes spots, which are missing without --regions or --swpc-url.")
        if "history" in kinds:
            flares = self._history(times, not options.folders, prefer_swpc=is_latest and not own_images)
        else:
            offline = replace(self, options=replace(options, flare_list_url=None, swpc_url=None))
            flares = offline._history(times, may_download=False, prefer_swpc=False)
        return Lists(flares, regions or RegionList({}))

    def for_listed_regions(
        self, times: Sequence[datetime], kinds: Sequence[str]
    ) -> tuple[Lists, Sequence[datetime]]:
        """The lists for a forecast of NOAA's own regions, and its times: those given, or else the latest."""
        given = self.options
        may_download = not any(
            (given.catalogs, given.regions, given.folders, given.jsoc_url, given.flare_list_url)
        )
        regions = self._regions(times or [utc_now()], may_download)
        if regions is None:
            raise InputError(
                "The forecast needs NOAA's list of regions, and with your own files or server nothing is "
                "taken from SWPC unasked. Give --regions, or --swpc-url https://services.swpc.noaa.gov."
            )
        flares = NO_FLARES
        if "history" in kinds:
            flares = self._history(times or [utc_now()], may_download, prefer_swpc=True)
        if times:
            return Lists(flares, regions), times
        time = _latest_time(regions, flares)
        if utc_now() - time > ONE_DAY:
            self.progress.warn(
                f"The lists are {counted((utc_now() - time).days, 'day')} old, so this is the forecast of "
                f"{time:%Y-%m-%d} and not today's. Try again later, or give newer files."
            )
        elif (day := regions.report_day(time)) and time - day > _LATE_REPORT:
            self.progress.warn(f"NOAA's report of regions is late: the newest is that of {day:%Y-%m-%d}.")
        return Lists(flares, regions.with_early_report(time)), [time]

    def _regions(self, times: Sequence[datetime], may_download: bool) -> RegionList | None:
        paths, url = list(map(Path, self.options.regions)), self.options.swpc_url
        return load_regions(
            paths,
            times,
            self.progress,
            swpc_url=url,
            download=may_download,
            workdir=self.workdir,
            choices=self.choices,
        )

    def _history(self, times: Sequence[datetime], may_download: bool, prefer_swpc: bool) -> CoveredList:
        first, last = (min(time, utc_now()) for time in (times[0], times[-1]))
        return self.flares(first - DAYS_BEFORE * ONE_DAY, last, may_download, prefer_swpc)

    def flares(self, start: datetime, end: datetime, may_download: bool, prefer_swpc: bool) -> CoveredList:
        """At least those from `start` to `end`, if they can be had. `may_download` is for default servers."""
        options, url = self.options, self.options.flare_list_url
        if options.catalogs:
            return load_covered(
                None, list(map(Path, options.catalogs)), None, None, self.progress, choices=self.choices
            )
        kept = (self.workdir and read_kept(self.workdir)) or NO_FLARES
        if kept.covers(seconds([start]), seconds([end]))[0] or not (may_download or url or options.swpc_url):
            return kept
        try:
            if not url and options.flare_list == "hek" and (options.swpc_url or prefer_swpc):
                return self._from_swpc(start, end)
            return load_covered(
                self.workdir,
                [],
                start,
                end,
                self.progress,
                source=options.flare_list,
                url=url,
                wait=options.wait,
            )
        except ServiceError as error:
            raise ServiceError(
                f"{error} The forecast needs the flares of {start:%Y-%m-%d} to {end:%Y-%m-%d}; "
                "--catalog takes them from a file."
            ) from error

    def _from_swpc(self, start: datetime, end: datetime) -> CoveredList:
        """The daily reports of NOAA's archive, and the live lists for the last weeks."""
        from flarepipe.archive.swpc import (
            Swpc,
        )  # late, so that reading files does not wait for the HTTP stack

        days = [midnight(start) + n * ONE_DAY for n in range((midnight(end) - midnight(start)).days + 1)]
        past = [day for day in days if day < utc_now() - LIVE_PERIOD]
        reports, lists = [], {}
        with Swpc(self.options.swpc_url, self.progress) as swpc:
            with self.progress.task("Downloading daily reports of flares", len(past)) as advance:
                for day in past:
                    if report := swpc.events(day):
                        report.periods = [[day, day + ONE_DAY - timedelta(seconds=1)]]
                        reports.append(report)
                    advance()
            if reports:
                lists["NOAA's archive"] = FlareList.joined(reports)
            if len(reports) < len(days) and (events := swpc.events()):
                lists["SWPC's edited events"] = events
                try:
                    if week := swpc.week():
                        lists["SWPC's last 7 days"] = week
                except ServiceError as error:
                    self.progress.warn(f"{error} The newest flares may be missing.")
        if not lists:
            raise ServiceError("SWPC has no list of events for these days.")
        listed = JoinedLists.of(lists, None, self.progress).covered()
        # History itself judges a gap of up to a day, by the number of recent flares.
        is_long_gap = listed.spans and end - listed.spans[-1][1] > ONE_DAY
        return listed.quiet_until(end) if is_long_gap and len(past) < len(days) else listed


def _latest_time(regions: RegionList, flares: CoveredList) -> datetime:
    """Now, if a report of regions is in force. With older lists, the last time that they describe."""
    now = utc_now().replace(second=0, microsecond=0)
    if regions.report_day(now):
        return now
    if flares.spans and regions.report_day(end := min(flares.spans[-1][1], now)):
        return end
    if min(regions.reports) > now:
        raise InputError("Every report of the region list is dated after today. Check the computer's clock.")
    return max(day for day in regions.reports if day <= now)
