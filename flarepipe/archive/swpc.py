"""SWPC's live lists of regions and flares, and its daily reports in NOAA's archive."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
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

_DAILY = "stp/space-weather/swpc-products/daily_reports"
_EVENT_KEYS = ("type", "region", "begin_datetime", "max_datetime", "status_text")


class Swpc(Transport):
    """None stands for a file that the server does not have. `url` replaces both of NOAA's hosts."""

    def __init__(self, url: str | None, listener: Listener) -> None:
        # These are small static files, and a forecast for today cannot wait for an outage to end.
        super().__init__("SWPC", Patience(timeout=15, attempts=3, give_up=10, outage=0), listener=listener)
        self._live = (url or LIVE_URL).rstrip("/")
        self._archive = f"{(url or ARCHIVE_URL).rstrip('/')}/{_DAILY}"

    def regions(self) -> RegionList | None:
        """Of the last 30 days."""
        return self._read(f"{self._live}/json/solar_regions.json", _regions)

    def summary(self) -> RegionList | None:
        """The newest Solar Region Summary. An earlier report can stand in, so a failure is only a warning."""
        try:
            return self._read(f"{self._live}/text/srs.txt", _regions)
        except ServiceError as error:
            self.listener.warn(str(error))
            return None

    def events(self) -> FlareList | None:
        """Of the last 30 days, with their regions."""
        return self._read(f"{self._live}/json/edited_events.json", _events)

    def week(self) -> FlareList:
        """The flares of the last 7 days. It is more up to date than `events`, but names no region."""
        url = f"{self._live}/json/goes/primary/xray-flares-7-day.json"
        if (found := self._read(url, parse_flare_list)) is None:
            raise ServiceError(f"SWPC has no {url}.")
        return found

    def past_summary(self, day: datetime) -> RegionList | None:
        return self._read(f"{self._archive}/solar_region_summaries/{day:%Y/%m/%Y%m%d}SRS.txt", _regions)

    def past_events(self, day: datetime) -> FlareList | None:
        found = self._read(f"{self._archive}/solar_event_reports/{day:%Y/%m/%Y%m%d}events.txt", _events)
        return found and replace(found, periods=[[day, day + timedelta(days=1, seconds=-1)]])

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
            cause = str(error).partition(". ")[0].rstrip(".")  # the reader's advice is for a user's own file
            message = f"SWPC's reply is empty, cut short or in a new form. {cause}. Try again later."
        if not url.startswith(self._archive):
            raise ServiceError(message)
        self.listener.warn(message)  # one bad day of the archive costs only itself
        return None


def _regions(body: bytes, url: str) -> RegionList | None:
    """An empty list may be a month without regions or a fault. The summaries tell which."""
    return None if body.strip() == b"[]" else read_region_list(body, url)[0]


def _events(body: bytes, url: str) -> FlareList:
    found = parse_flare_list(body, url)
    # Even a quiet day's report has its heading, and a quiet month has events of other types.
    if not found.kind.startswith("SWPC"):
        raise ValueError(f"{url} holds none of SWPC's events.")
    if url.endswith(".txt") and not body.endswith(b"\n"):
        raise ValueError(f"{url} ends in the middle of a line.")
    if url.endswith(".json") and (lacking := [key for key in _EVENT_KEYS if f'"{key}"'.encode() not in body]):
        raise ValueError(f"The events of {url} have no {', '.join(lacking)}.")
    return found
