"""SWPC's live lists of regions and flares, and its daily reports in NOAA's archive."""

from collections.abc import Callable
from datetime import datetime
from typing import TypeVar

from flarepipe._errors import ServiceError
from flarepipe.archive.source import Listener
from flarepipe.archive.transport import NotFoundError, Patience, Transport
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.read import parse_flare_list
from flarepipe.catalog.read_regions import read_region_list
from flarepipe.catalog.region_list import RegionList

T = TypeVar("T")

LIVE_URL = "https://services.swpc.noaa.gov"
ARCHIVE_URL = "https://www.ngdc.noaa.gov"

REGIONS = "json/solar_regions.json"
SUMMARY = "text/srs.txt"
EVENTS = "json/edited_events.json"
WEEK = "json/goes/primary/xray-flares-7-day.json"
_DAILY = "stp/space-weather/swpc-products/daily_reports"
PAST_SUMMARY = _DAILY + "/solar_region_summaries/{:%Y/%m/%Y%m%d}SRS.txt"
PAST_EVENTS = _DAILY + "/solar_event_reports/{:%Y/%m/%Y%m%d}events.txt"
_EVENT_KEYS = ("type", "region", "begin_datetime", "max_datetime", "status_text")


class Swpc(Transport):
    """Each method gives None if the server has no such file. `url` stands for both of NOAA's hosts."""

    def __init__(self, url: str | None, listener: Listener) -> None:
        # These are small static files, and a forecast for today cannot wait for an outage to end.
        super().__init__("SWPC", Patience(timeout=15, attempts=3, give_up=10, outage=0), listener=listener)
        self._live = (url or LIVE_URL).rstrip("/")
        self._archive = (url or ARCHIVE_URL).rstrip("/")

    def regions(self) -> RegionList | None:
        """Of the last 30 days."""
        return self._read(f"{self._live}/{REGIONS}", _regions)

    def summary(self, day: datetime | None = None) -> RegionList | None:
        """The Solar Region Summary that was issued on that day, or else the newest one."""
        url = f"{self._archive}/{PAST_SUMMARY.format(day)}" if day else f"{self._live}/{SUMMARY}"
        return self._read(url, _regions)

    def events(self, day: datetime | None = None) -> FlareList | None:
        """The edited events of that day, or else of the last 30 days. They name a flare's region."""
        url = f"{self._archive}/{PAST_EVENTS.format(day)}" if day else f"{self._live}/{EVENTS}"
        return self._read(url, _events)

    def week(self) -> FlareList | None:
        """The flares of the last 7 days. It is more up to date than `events`, but names no region."""
        return self._read(f"{self._live}/{WEEK}", parse_flare_list)

    def down(self, cause: object) -> ServiceError:
        return ServiceError(f"SWPC is down or cannot be reached ({cause}). Try again later.")

    def _read(self, url: str, parse: Callable[[bytes, str], T]) -> T | None:
        try:
            body = self.get(url, lambda reply: reply.body)
        except NotFoundError:
            return None
        try:
            return parse(body, url)
        except ValueError as error:
            raise ServiceError(f"SWPC's reply is empty, cut short or in a new form. {error}") from None


def _regions(body: bytes, url: str) -> RegionList:
    return read_region_list(body, url)[0]


def _events(body: bytes, url: str) -> FlareList:
    found = parse_flare_list(body, url)
    # Even a quiet day's report has its heading, and a quiet month has events of other types.
    if not found.kind.startswith("SWPC"):
        raise ValueError(f"{url} holds none of SWPC's events.")
    if url.endswith(EVENTS) and (lacking := [key for key in _EVENT_KEYS if f'"{key}"'.encode() not in body]):
        raise ValueError(f"The events of {url} have no {', '.join(lacking)}.")
    return found
