"""Downloads flare lists: HEK's a month at a time, and NCEI's a year at a time."""

import json
import re
from datetime import datetime
from typing import Any
from urllib.parse import urlencode

from flarepipe._errors import ServiceError
from flarepipe.archive.transport import NotFoundError, Reply, RequestError, Transport
from flarepipe.catalog.entries import NCEI
from flarepipe.catalog.read import parse_flare_list

HEK_URL = "https://www.lmsal.com/hek/her"
NCEI_URL = (
    "https://data.ngdc.noaa.gov/platforms/solar-space-observing-satellites"
    "/goes/multi/l2/data/xrsf-l2-flrpt_science/csv/"
)

SWPC = "SWPC"
SSW = "SSW Latest Events"

_MAX_PAGES = 100  # a busy month has about 500 flares
_HEK_FIELDS = (
    *("event_starttime", "event_peaktime", "event_endtime", "fl_goescls"),
    *("ar_noaanum", "hgs_x", "hgs_y", "frm_name"),
)
_NCEI_NAME = re.compile(r"sci_xrsf-l2-flrpt_geo_y(\d{4})_v(\d{1,4})-(\d{1,4})-(\d{1,4})\.csv")
_NCEI_KNOWN_NAME = "sci_xrsf-l2-flrpt_geo_y{year}_v1-0-1.csv"


def download_hek(transport: Transport, url: str, author: str, start: datetime, end: datetime) -> str:
    """The flares by `author` that touch the period, as a JSON flare list. Keep the period short."""
    query = {
        **{"cosec": 2, "cmd": "search", "type": "column", "event_type": "fl"},
        **{"x1": -5000, "y1": -5000, "x2": 5000, "y2": 5000, "event_coordsys": "helioprojective"},
        **{"event_starttime": start.isoformat(), "event_endtime": end.isoformat()},
        **{"param0": "FRM_Name", "op0": "=", "value0": author},
    }
    events: list[dict[str, Any]] = []
    previous = None
    for page in range(1, _MAX_PAGES + 1):
        rows, more = transport.get(f"{url}?{urlencode({**query, 'page': page})}", _hek_page)
        events += [
            {name: row.get(name) for name in _HEK_FIELDS}
            for row in rows
            if row.get("frm_name", author) == author
        ]
        if not (more and rows):
            return json.dumps(events)
        if rows == previous:
            break
        previous = rows
    raise ServiceError(
        f"HEK's pages for {start:%Y-%m} do not come to an end, so its list would be incomplete. "
        "Try again later, or give a flare list with --catalog."
    )


def _hek_page(reply: Reply) -> tuple[list[dict[str, Any]], bool]:
    page = json.loads(reply.body.decode("latin-1"), strict=False)
    rows = page.get("result") if isinstance(page, dict) else None
    if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
        raise ValueError("the reply holds no list of events")
    return rows, page.get("overmax") in (True, "true")


class NceiReports:
    """The yearly files of the science-quality report, whose names carry a version that changes."""

    def __init__(self, transport: Transport, url: str) -> None:
        self._transport = transport
        self._folder = url.rstrip("/") + "/"
        self._names: dict[int, str] | None = None

    def download(self, year: int) -> str | None:
        """The newest version's CSV, or None when NCEI has no file for the year."""
        if self._names is None:
            try:
                self._names = self._transport.get(self._folder, _newest_names, attempts=2)
            except RequestError:
                self._names = {}
        if self._names and year not in self._names:
            return None
        name = self._names.get(year, _NCEI_KNOWN_NAME.format(year=year))
        try:
            return self._transport.get(self._folder + name, _ncei_report)
        except NotFoundError:
            return None


def _newest_names(reply: Reply) -> dict[int, str]:
    matches = _NCEI_NAME.finditer(reply.body.decode("latin-1"))
    return {int(m[1]): m[0] for m in sorted(matches, key=lambda m: tuple(map(int, m.groups())))}


def _ncei_report(reply: Reply) -> str:
    if parse_flare_list(reply.body, "from NCEI").kind != NCEI:
        raise ValueError("the file lacks the column xrsb_irrad")
    return reply.body.decode("utf-8", errors="replace")
