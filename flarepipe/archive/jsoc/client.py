"""JSOC's web interface through the drms client, over our transport."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any
from urllib.parse import quote, urlsplit

import drms
from drms.json import HttpJsonClient

from flarepipe._errors import InputError
from flarepipe.archive.transport import Probe, Reply, RequestError, Transport

JSOC_URL = "http://jsoc.stanford.edu/"
_SYNOPTIC_URL = "https://jsoc1.stanford.edu/"
SHARP_SERIES, EUV_SERIES, UV_SERIES = "hmi.sharp_cea_720s", "aia.lev1_euv_12s", "aia.lev1_uv_24s"
_ANY_TIME = datetime(2011, 2, 15, 1)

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


@dataclass(frozen=True)
class _Answer:
    data: dict[str, Any]


class _Wire(HttpJsonClient):
    """drms builds each address and interprets each reply; only the fetching is ours."""

    def __init__(self, server: drms.ServerConfig, transport: Transport, probe: Probe) -> None:
        super().__init__(server)
        self.transport = transport
        self.options: dict[str, Any] = {"probe": probe}  # of `Transport.get`
        self.last: dict[str, Any] = {}

    def _json_request(self, url: str) -> _Answer:
        self.last = self.transport.get(url, _parse_json, **self.options)
        return _Answer(self.last)


class Jsoc:
    def __init__(self, transport: Transport, url: str | None = None) -> None:
        self.transport = transport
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
        series = records.partition("[")[0] if segment else SHARP_SERIES  # a table has no cheap query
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
            self.glance(series, _ANY_TIME)
        except RequestError:
            return False
        return True

    def file_url(self, path: str) -> str:
        """The address of a stored file; empty for NoDataDirectory and whatever else is not such a path."""
        if not path.startswith("/SUM") or ".." in path.split("/") or len(path) > 500:
            return ""
        return self.url + quote(path[1:], errors="replace")


def printable(text: object) -> str:
    """A server's words, made safe for a terminal."""
    return re.sub(r"[^ -~]+", " ", str(text)).strip()[:200]


def _parse_json(reply: Reply) -> dict[str, Any]:
    try:
        data = json.loads(reply.body.decode("latin1"), strict=False)
        return data | {"status": int(data["status"])}  # a finished export gives it as a string
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise ValueError("the reply is not JSOC's JSON") from None
