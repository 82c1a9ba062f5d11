"""Flare lists from HEK or NCEI, through the work folder's cache, with the times that they cover."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

from flarepipe._errors import InputError, ServiceError
from flarepipe._text import utc_now
from flarepipe.archive.flare_lists import HEK_URL, NCEI_URL, SSW, SWPC, NceiReports, download_hek
from flarepipe.archive.transport import Patience, Transport
from flarepipe.catalog.coverage import CoveredList, Span
from flarepipe.catalog.duplicates import fill_gaps
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.read import parse_flare_list
from flarepipe.stages.progress import Progress
from flarepipe.store.lists import CachedList, cached_list_path, read_cached_list, write_cached_list
from flarepipe.store.workdir import Workdir

_SETTLED_AFTER = timedelta(days=30)  # from a period's end; until then its list may still be edited
_FRESH_FOR = timedelta(hours=6)


@dataclass
class Download:
    """Gathers the months or years from `start` to `end` in `lists`, and what they cover in `spans`."""

    workdir: Workdir | None  # None keeps no copies
    start: datetime
    end: datetime
    wait: float  # minutes, for a service that stops answering
    progress: Progress
    lists: list[FlareList] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)

    def covered(self, flares: list[Flare], needs_the_end: bool) -> CoveredList:
        """HEK may lag, so the time after its last flare counts only once the list has settled.

        A forecast rests on the very end of the list, so even then the gap must be a likely quiet spell.
        """
        listed, is_settled = CoveredList(flares, self.spans), utc_now() >= self.end + _SETTLED_AFTER
        if is_settled and not needs_the_end:
            return listed
        if not flares:
            return CoveredList([], [])
        proven = listed.between(datetime.min, flares[-1].peak_time + timedelta(seconds=1))
        return proven.quiet_until([min(self.end, self.spans[-1][1])]) if is_settled else proven

    def from_hek(self, url: str | None) -> None:
        """SWPC's flares. SSW Latest Events fills in the regions and positions that they lack."""
        url = url or HEK_URL
        months = range(self.start.year * 12 + self.start.month - 1, self.end.year * 12 + self.end.month + 1)
        firsts = [datetime(month // 12, month % 12 + 1, 1) for month in months]
        with (
            self._transport("HEK") as transport,
            self.progress.task("Flare list from HEK", len(firsts) - 1) as advance,
        ):
            for first, last in pairwise(firsts):
                name = f"hek-{first:%Y-%m}"
                download = partial(download_hek, transport, url, start=first, end=last)
                found, made = self._copy(name, url, last, partial(download, SWPC))
                if any(flare.noaa is None or flare.lon is None for flare in found.flares):
                    try:
                        _borrow(found, self._copy(f"{name}-ssw", url, last, partial(download, SSW))[0])
                    except ServiceError:
                        if any(flare.noaa is None and flare.lon is None for flare in found.flares):
                            raise  # those flares would be lost
                        self.progress.warn(
                            f"{SSW} of {first:%Y-%m} cannot be downloaded, so some flares lack a region "
                            "or a position. Run the command again later."
                        )
                self._add(found, first, min(last, made))
                advance()

    def from_ncei(self, url: str | None) -> None:
        url = url or NCEI_URL
        years = range(self.start.year, self.end.year + 1)
        absent = []
        with (
            self._transport("NCEI") as transport,
            self.progress.task("Flare list from NCEI", len(years)) as advance,
        ):
            reports = NceiReports(transport, url)
            for year in years:
                first, last = datetime(year, 1, 1), datetime(year + 1, 1, 1)
                found, made = self._copy(f"ncei-{year}", url, last, partial(reports.download, year))
                if not found.flares:
                    absent.append(str(year))
                else:
                    if made < last + _SETTLED_AFTER:  # the report lags by an unknown time
                        last = max(flare.peak_time for flare in found.flares)
                    self._add(found, first, last)
                advance()
        cause = f"NCEI has no flare report for {', '.join(absent)} at {url}"
        if not self.lists:
            raise ServiceError(f"{cause}. Choose other dates, or give a flare list with --catalog.")
        if absent:
            self.progress.warn(f"{cause}, so those flares are missing.")

    def _transport(self, service: str) -> Transport:
        return Transport(service, Patience(outage=60 * self.wait), listener=self.progress)

    def _add(self, found: FlareList, first: datetime, last: datetime) -> None:
        # The columns and the flux scale of these services are known, and are no guess.
        self.lists.append(replace(found, columns=[], guessed_scales=0))
        if self.spans and self.spans[-1][1] >= first:
            first = self.spans.pop()[0]
        self.spans.append((first, last))

    def _copy(
        self, name: str, url: str, period_end: datetime, download: Callable[[], str | None]
    ) -> tuple[FlareList, datetime]:
        """The list of one period and the time of its download, which is now unless a copy will do."""
        path = cached_list_path(self.workdir, name) if self.workdir else None
        cached, now = read_cached_list(path) if path else None, utc_now().replace(microsecond=0)
        found, made = None, now
        if cached and cached.url == url:
            with suppress(InputError):  # a damaged copy is downloaded again
                found, made = _parsed(cached.content, name), cached.downloaded
        # Flares are listed late, so the sooner a copy followed the time wanted, the sooner it is stale.
        is_fresh = timedelta(0) <= now - made <= min(_FRESH_FOR, made - min(self.end, period_end))
        if found and (is_fresh or made >= period_end + _SETTLED_AFTER):
            return found, made
        try:
            if (content := download()) is not None:
                found, made = _parsed(content, name), now
                if path:
                    write_cached_list(path, CachedList(url, now, content))
        except ServiceError:
            if not found:
                raise
            self.progress.warn(
                f"The flare list {name} cannot be refreshed. Using the copy of "
                f"{made:%Y-%m-%d %H:%M} UTC, which may lack the latest flares."
            )
        return found or FlareList("no list"), made


def _borrow(found: FlareList, others: FlareList) -> None:
    listed = set(found.flares)
    found.flares, _ = fill_gaps(found.flares, others.flares)
    if not listed.issuperset(found.flares):
        found.notes.append(f"some regions or positions from {SSW}")


def _parsed(content: str, name: str) -> FlareList:
    return parse_flare_list(content.encode(), name, need_flares=False)
