"""JSOC's web interface through the drms client, over our transport."""

import json
import re
from collections.abc import Sequence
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
from flarepipe.archive.transport import Probe, Reply, RequestError, Transport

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


class _Wire(HttpJsonClient):
    """drms builds each address and interprets each reply; only the fetching is ours."""

    def __init__(self, server: drms.ServerConfig, transport: Transport, probe: Probe) -> None:
        super().__init__(server)
        self.transport = transport
        self.options: dict[str, Any] = {"probe": probe}  # of `Transport.get`
        self.last: dict[str, Any] = {}

    def _json_request(self, url: str) -> SimpleNamespace:
        self.last = self.transport.get(url, _parse_json, **self.options)
        return SimpleNamespace(data=self.last)


class Jsoc:
    def __init__(self, transport: Transport, cache: Cache, url: str | None = None) -> None:
        self.transport, self.cache, self.storage = transport, cache, Storage(self)
        self.url = base_url(url) if url else JSOC_URL
        self.synoptic_url = (self.url if url else _SYNOPTIC_URL) + "data/aia/synoptic/"
        server = drms.ServerConfig(
            name="JSOC",
            cgi_baseurl=self.url + "cgi-bin/ajax/",
            cgi_jsoc_info="jsoc_info",
            cgi_jsoc_fetch="jsoc_fetch",
            cgi_check_address="checkAddress.sh",
            http_download_baseurl=self.url,
        )
        self.client = drms.Client(server)
        self._wire = self.client._json = _Wire(server, transport, self.answers)

    @property
    def last_reply(self) -> dict[str, Any]:
        """The latest JSON reply, of which drms hides some fields."""
        return self._wire.last

    def query(
        self, records: str, keys: Sequence[str], segment: str | None = None, **options: Any
    ) -> list[Row]:
        """The records of a record set, every value as JSOC's own text. `options` are `Transport.get`'s."""
        series = records.partition("[")[0] if segment else SHARP_SERIES  # whose cheapest query is the probe
        usual, self._wire.options = self._wire.options, {"probe": partial(self.answers, series), **options}
        try:
            # drms 0.9.0 with pandas 3 converts hexadecimal keywords to NaN.
            found = self.client.query(records, key=list(keys), seg=segment, convert_numeric=False)
            keywords, segments = found if segment else (found, {})
            columns = {name: keywords[name].tolist() for name in keywords}
            for name in segments:
                columns[FILE] = segments[name].tolist()
            rows = zip(*columns.values(), strict=True)
            blank = dict.fromkeys(keys, "")
            return [blank | dict(zip(columns, map(str, row), strict=True)) for row in rows]
        except drms.DrmsQueryError as error:
            raise QueryError(f"JSOC refuses {records[:120]} ({printable(error)}).") from None
        except (KeyError, TypeError, ValueError) as error:
            raise QueryError(f"JSOC's reply to {records[:120]} is malformed ({printable(error)}).") from None
        finally:
            self._wire.options = usual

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
