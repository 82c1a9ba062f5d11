"""JSOC's web interface through drms's JSON client, over our transport."""

import json
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial
from types import SimpleNamespace
from typing import Any
from urllib.parse import quote, urlsplit

import drms
from drms.json import HttpJsonClient

from flarepipe._errors import InputError, ServiceError
from flarepipe.archive.keywords import printable
from flarepipe.archive.source import Cache
from flarepipe.archive.transport import Reply, RequestError, Transport

JSOC_URL = "http://jsoc.stanford.edu/"
_SYNOPTIC_URL = "https://jsoc1.stanford.edu/"
SHARP_SERIES, EUV_SERIES, UV_SERIES = "hmi.sharp_cea_720s", "aia.lev1_euv_12s", "aia.lev1_uv_24s"
# Hours before much-studied X flares, whose files are the least likely to leave the disks.
_FAMOUS = (datetime(2011, 2, 15, 1), datetime(2017, 9, 6, 11), datetime(2024, 5, 14, 16))
_NEARBY = (timedelta(hours=-39), timedelta(days=14))

Row = dict[str, str]
FILE = "file"  # the column of a row that holds its segment's path


class QueryError(RequestError):
    """JSOC understood the request and answered with an error."""


def base_url(url: str) -> str:
    """The root of a server laid out like JSOC, from an address with or without the CGI folder."""
    try:
        parts = urlsplit(url.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.query
    except ValueError:
        valid = False
    if not valid:
        raise InputError(f"--jsoc-url {url!r} is not a web address. Give one like {JSOC_URL}")
    root = re.sub(r"/cgi-bin(/ajax(/\w+)?)?$", "", parts.path.rstrip("/"))
    return f"{parts.scheme}://{parts.netloc}{root}/"


class _Client(HttpJsonClient):
    """drms spells each address, and `get` fetches it."""

    def __init__(self, root: str, get: Callable[[str], dict[str, Any]]) -> None:
        server = drms.ServerConfig(
            name="JSOC",
            cgi_baseurl=root + "cgi-bin/ajax/",
            cgi_jsoc_info="jsoc_info",
            cgi_jsoc_fetch="jsoc_fetch",
            cgi_check_address="checkAddress.sh",
        )
        super().__init__(server)
        self._get = get

    def _json_request(self, url: str) -> SimpleNamespace:
        return SimpleNamespace(data=self._get(url))


class Jsoc:
    def __init__(self, transport: Transport, cache: Cache, url: str | None = None) -> None:
        self.transport, self.cache, self.storage = transport, cache, Storage(self)
        self.url = base_url(url) if url else JSOC_URL
        self.synoptic_url = (self.url if url else _SYNOPTIC_URL) + "data/aia/synoptic/"

    def client(self, series: str = SHARP_SERIES, **options: Any) -> HttpJsonClient:
        """The cheapest query of `series` tells whether JSOC works. `options` are `Transport.get`'s."""
        probe = partial(self.answers, series)
        return _Client(self.url, partial(self.transport.get, parse=_parse_json, probe=probe, **options))

    def query(
        self, records: str, keys: Sequence[str], segment: str | None = None, **options: Any
    ) -> list[Row]:
        """The records of a record set, every value as JSOC's own text."""
        series = records.partition("[")[0] if segment else SHARP_SERIES
        reply = self.client(series, **options).rs_list(records, key=list(keys), seg=segment)
        if reply["status"]:
            cause = f"{printable(reply.get('error', 'the query failed'))} [status={reply['status']}]"
            raise QueryError(f"JSOC refuses {records[:120]} ({cause}).")
        try:
            columns = {column["name"]: list(column["values"]) for column in reply.get("keywords", ())}
            for column in reply.get("segments", ()):
                columns[FILE] = list(column["values"])
            rows = zip(*columns.values(), strict=True)
            return [dict.fromkeys(keys, "") | dict(zip(columns, map(str, row), strict=True)) for row in rows]
        except (KeyError, TypeError, ValueError) as error:
            raise QueryError(f"JSOC's reply to {records[:120]} is malformed ({printable(error)}).") from None

    def glance(self, series: str, time: datetime) -> list[Row]:
        """One try at the cheapest query of an image series: the files of one slot."""
        if series.startswith(SHARP_SERIES):
            slot = f"{time:%Y.%m.%d_%H}:{time.minute // 12 * 12:02}:00_TAI"
            return self.query(f"{series}[][{slot}]", ["T_REC"], "Br", attempts=1)
        return self.query(f"{series}[{time:%Y-%m-%dT%H:%M:%S}Z]", ["T_REC"], "image", attempts=1)

    def answers(self, series: str = SHARP_SERIES) -> bool:
        try:
            self.glance(series, _FAMOUS[0])
        except RequestError:
            return False
        return True

    def file_url(self, path: str) -> str:
        """The address of a stored file; empty for NoDataDirectory and whatever else is not such a path."""
        if not path.startswith("/SUM") or ".." in path.split("/") or len(path) > 500:
            return ""
        return self.url + quote(path[1:], errors="replace")


class Storage:
    """Tells an outage of JSOC's storage from files that are on tape or gone.

    One record looks the same in both: `NoDataDirectory`, or HTTP 404. So reference records of its series are
    looked up, days and years away. Storage works if any of them has a file. Near-real-time files expire, so
    for them the reference records are those of the definitive series.
    """

    def __init__(self, jsoc: Jsoc) -> None:
        self._jsoc = jsoc
        self._online_at: dict[str, datetime] = {}  # by series
        self._given_up: set[tuple[str, bool]] = set()  # (series, download) that are not waited for again

    def saw_online(self, series: str, time: datetime) -> None:
        self._online_at[series] = time
        self._given_up.discard((series, False))

    def works(self, series: str, near: datetime, download: bool) -> bool:
        """Whether a reference record has a file listed or, with `download`, sent. True without any."""
        series = series.removesuffix("_nrt")
        times = [self._online_at.get(series), *(near + gap for gap in _NEARBY), *_FAMOUS]
        has_records = False
        try:
            for time in filter(None, times):
                rows = self._jsoc.glance(series, time)
                has_records |= bool(rows)
                urls = [url for row in rows if (url := self._jsoc.file_url(row.get(FILE, "")))]
                if urls and (not download or self._jsoc.transport.sends(urls[0])):
                    return True
        except RequestError:
            return False
        return not has_records

    def wait_for(self, series: str, near: datetime, download: bool) -> None:
        """Wait out an outage, if there is one. Raises ServiceError if it lasts and strikes HMI and AIA."""
        if (series, download) in self._given_up:
            return
        cause = f"its storage {'sends' if download else 'lists'} no file of {series}, from any date tried"
        try:
            self._jsoc.transport.wait_until(lambda: self.works(series, near, download), cause)
        except ServiceError:
            other = EUV_SERIES if series.startswith(SHARP_SERIES) else SHARP_SERIES
            if not self.works(other, near, download):
                raise
            self._given_up.add((series, download))
            self._jsoc.transport.listener.warn(
                f"JSOC has no file of {series} online, though it has others. "
                "This run goes on without them, and a rerun asks again."
            )


def _parse_json(reply: Reply) -> dict[str, Any]:
    try:
        data = json.loads(reply.body.decode("latin1"), strict=False)
        return data | {"status": int(data["status"])}  # a finished export gives it as a string
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise ValueError("the reply is not JSOC's JSON") from None
