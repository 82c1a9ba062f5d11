"""Flare lists from HEK or NCEI, through the work folder's cache."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import pairwise

from flarepipe._errors import InputError, ServiceError
from flarepipe.archive.flare_lists import HEK_URL, NCEI_URL, SSW, SWPC, NceiReports, download_hek
from flarepipe.archive.transport import Patience, Transport
from flarepipe.catalog.duplicates import fill_gaps
from flarepipe.catalog.entries import FlareList
from flarepipe.catalog.read import parse_flare_list
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.flare_list_cache import CachedList, cached_list_path, read_cached_list, write_cached_list
from flarepipe.store.workdir import Workdir

_SETTLED_AFTER = timedelta(days=30)  # from a period's end; until then its list may still be edited
_FRESH_FOR = timedelta(hours=6)
_HEK_PATIENCE = Patience(timeout=45.0, give_up=55.0)  # a search is slower than a file


def utc_now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def hek_lists(
    workdir: Workdir, start: datetime, end: datetime, progress: Progress, url: str | None
) -> dict[str, FlareList]:
    """SWPC's flares by month. SSW Latest Events fills in regions and positions where both are lacking."""
    url = url or HEK_URL
    firsts = [
        datetime(month // 12, month % 12 + 1, 1)
        for month in range(start.year * 12 + start.month - 1, end.year * 12 + end.month + 1)
    ]
    cache = _Cache(workdir, url, progress)
    lists = {}
    with (
        Transport("HEK", _HEK_PATIENCE, note=progress.note) as transport,
        progress.task("Flare list from HEK", len(firsts) - 1) as advance,
    ):
        for first, last in pairwise(firsts):
            name = f"hek-{first:%Y-%m}"
            download = partial(download_hek, transport, url, start=first, end=last)
            found = cache.get(name, last, partial(download, SWPC)) or FlareList("HEK reply")
            if any(flare.noaa is None and flare.lon is None for flare in found.flares):
                others = cache.get(f"{name}-ssw", last, partial(download, SSW))
                found.flares = fill_gaps(found.flares, others.flares if others else ())
            lists[f"HEK {first:%Y-%m}"] = found
            advance()
    return lists


def ncei_lists(
    workdir: Workdir, start: datetime, end: datetime, progress: Progress, url: str | None
) -> dict[str, FlareList]:
    url = url or NCEI_URL
    years = range(start.year, end.year + 1)
    cache = _Cache(workdir, url, progress)
    lists, absent = {}, []
    with (
        Transport("NCEI", note=progress.note) as transport,
        progress.task("Flare list from NCEI", len(years)) as advance,
    ):
        reports = NceiReports(transport, url)
        for year in years:
            if found := cache.get(f"ncei-{year}", datetime(year + 1, 1, 1), partial(reports.download, year)):
                lists[f"NCEI {year}"] = found
            else:
                absent.append(str(year))
            advance()
    cause = f"NCEI has no flare report for {', '.join(absent)} at {url}"
    if not lists:
        raise ServiceError(f"{cause}. Choose other dates, or give a flare list with --catalog.")
    if absent:
        progress.warn(f"{cause}, so those flares are missing.")
    return lists


class _Cache:
    def __init__(self, workdir: Workdir, url: str, progress: Progress) -> None:
        self._workdir = workdir
        self._url = url
        self._progress = progress

    def get(self, name: str, period_end: datetime, download: Callable[[], str | None]) -> FlareList | None:
        """The list of one period, downloaded unless the copy is final or fresh."""
        path = cached_list_path(self._workdir, name)
        cached = read_cached_list(path)
        found = _parsed(cached.content) if cached and cached.url == self._url else None
        if cached and found:
            final = cached.downloaded >= period_end + _SETTLED_AFTER
            if final or timedelta(0) <= utc_now() - cached.downloaded < _FRESH_FOR:
                return found
        try:
            content = download()
        except ServiceError:
            if not (cached and found):
                raise
            self._progress.warn(
                f"The flare list {name} cannot be refreshed. Using the copy of "
                f"{cached.downloaded:%Y-%m-%d %H:%M} UTC, which may lack the latest flares."
            )
            return found
        if content is None:
            return found
        found = parse_flare_list(content.encode(), name, need_flares=False)
        write_cached_list(path, CachedList(self._url, utc_now(), content))
        return found


def _parsed(content: str) -> FlareList | None:
    try:
        return parse_flare_list(content.encode(), "in the cache", need_flares=False)
    except InputError:
        return None
