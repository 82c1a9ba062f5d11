"""The one transport: serial GETs on a kept-alive connection, with time-outs, back-off and size limits."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Self, TypeVar
from urllib.parse import urljoin, urlsplit

import requests
import urllib3

from flarepipe import __version__
from flarepipe._errors import InputError, ServiceError

T = TypeVar("T")
Span = tuple[int, int]  # half-open byte offsets

MAX_REPLY_BYTES = 64 * 2**20
_MAX_REDIRECTS = 5
_SLOWEST_RATE = 2_000  # bytes a second, below which a reply counts as stalled
_FAILURES_IN_A_ROW = 3  # requests given up, after which the service itself is in doubt
_ATTEMPTS_AT_BAD_CONTENT = 3
_PROBES = 5


@dataclass(frozen=True)
class Patience:
    """How long to try, in seconds. The defaults notice a dead service within a minute."""

    timeout: float = 20.0  # of silence on the socket
    attempts: int = 6
    wait: float = 0.5  # after the first failure; doubled after each further one
    give_up: float = 36.0  # without one good reply
    throttled: float = 900.0  # the most that one request waits on HTTP 429
    poll: float = 5.0  # between looks at an export
    export: float = 3900.0  # for one export; JSOC forgets a pending one after an hour

    def overridden(self) -> Self:
        """With the fields that the test suite sets, as in `_FLAREPIPE_PATIENCE=wait=0,timeout=1`."""
        pairs = (item.split("=") for item in os.environ.get("_FLAREPIPE_PATIENCE", "").split(",") if item)
        return replace(self, **{name: type(getattr(self, name))(value) for name, value in pairs})


class RequestError(ServiceError):
    """One request failed, while the service may well answer others."""


class NotFoundError(RequestError):
    """HTTP 404 or 410."""


class RefusedError(RequestError):
    """A status which says that the request itself is at fault."""


class TooLargeError(RequestError):
    """A reply beyond the size limit."""


@dataclass(frozen=True)
class Reply:
    url: str
    status: int
    headers: Mapping[str, str]  # names match in any case
    body: bytes


@dataclass
class Traffic:
    requests: int = 0
    bytes: int = 0


class _Fault(Exception):
    """An attempt that is worth repeating."""

    def __init__(self, cause: str, retry_after: float = 0, throttled: bool = False) -> None:
        super().__init__(cause)
        self.retry_after = retry_after
        self.throttled = throttled


class _Unreachable(_Fault):
    """No connection could be made."""


class _BadContent(_Fault):
    """A whole reply, and no error page, that cannot be decoded: the server works and the file does not."""


class _Session(requests.Session):
    def get_redirect_target(self, resp: requests.Response) -> None:
        """Leave redirects to `Transport`, since requests reads their bodies without a limit."""


class Transport:
    """Talks to the one `service` that messages name. Close it, or use it in a `with` block.

    `pace` is the least time between the starts of two requests; `note` hears of long waits.
    """

    def __init__(
        self,
        service: str,
        patience: Patience | None = None,
        *,
        pace: float = 0.0,
        note: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.service = service
        self.patience = (patience or Patience()).overridden()
        self.traffic = Traffic()
        self.note = note
        self._pace = pace
        self._session = _Session()
        self._session.headers["User-Agent"] = f"flarepipe/{__version__}"
        self._last_start = -pace
        self._failing_since: float | None = None
        self._given_up = 0
        self._last_good: dict[bool, str] = {}  # by _is_file: one server can fail while the other works
        self._file_hosts: dict[str, str] = {}  # origin -> the origin to which it redirects its files

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._session.close()

    def get(
        self,
        url: str,
        parse: Callable[[Reply], T],
        *,
        span: Span | None = None,
        limit: int = MAX_REPLY_BYTES,
        attempts: int | None = None,
        harmless: bool = True,
    ) -> T:
        """What `parse` makes of the reply. A ValueError from `parse` counts as a failed attempt.

        `span` asks for those bytes only; the server is free to send everything, with status 200.
        Only a `harmless` request is repeated later to see whether the service is still up.
        Raises a RequestError when this request fails, and a plain ServiceError when the service is down.
        """
        attempts = attempts or self.patience.attempts
        failures, throttled = 0, 0.0
        while True:
            started = time.monotonic()
            try:
                result = _parsed(self._follow(url, span, limit, self.patience.timeout), parse)
            except _Fault as fault:
                self._file_hosts.clear()
                if fault.throttled and throttled + fault.retry_after <= self.patience.throttled:
                    throttled += fault.retry_after
                    self._sleep(fault.retry_after)
                    continue
                failures += 1
                if isinstance(fault, _BadContent):
                    self._answered()
                    attempts = min(attempts, _ATTEMPTS_AT_BAD_CONTENT)
                elif self._failing_since is None:
                    self._failing_since = started
                if fault.retry_after > max(0.0, self.patience.give_up - self._failing_for()):
                    raise self.down(f"{fault}, with a wait of {fault.retry_after:.0f} s") from None
                wait = max(fault.retry_after, self.patience.wait * 2 ** (failures - 1))
                out_of_time = self._failing_for() + wait >= self.patience.give_up
                if failures >= attempts or out_of_time:
                    self._sleep(fault.retry_after)
                    raise self._give_up(url, fault, out_of_time) from None
                self._sleep(wait)
            except NotFoundError:
                self._answered()
                raise
            else:
                self._answered()
                if harmless:
                    self.vouch_for(url)
                return result

    def vouch_for(self, url: str) -> None:
        """Name an address that has worked, by which to tell a bad file from a dead server."""
        self._last_good[_is_file(url)] = url

    def down(self, cause: object) -> ServiceError:
        return ServiceError(
            f"{self.service} is down or cannot be reached ({cause}). Nothing stored is lost. "
            "Check your connection, or wait; the same command resumes where this one stopped."
        )

    def _answered(self) -> None:
        self._failing_since, self._given_up = None, 0

    def _failing_for(self) -> float:
        return 0.0 if self._failing_since is None else time.monotonic() - self._failing_since

    def _sleep(self, seconds: float) -> None:
        if seconds >= 10:
            self.note(f"Waiting {seconds:.0f} s for {self.service}.")
        time.sleep(seconds)

    def _give_up(self, url: str, fault: _Fault, out_of_time: bool) -> ServiceError:
        self._given_up += not isinstance(fault, _BadContent)
        in_doubt = out_of_time or isinstance(fault, _Unreachable) or self._given_up >= _FAILURES_IN_A_ROW
        if in_doubt and not self._still_serves(_is_file(url)):
            return self.down(fault)
        return RequestError(f"{self.service} failed to send {_short(url)} ({fault}). Try again later.")

    def _still_serves(self, files: bool) -> bool:
        """Whether an address that worked before works now."""
        url = self._last_good.get(files)
        timeout, started = self.patience.timeout / 5, time.monotonic()
        for _ in range(_PROBES):
            if url is None or time.monotonic() - started > 1.5 * timeout:
                break
            try:
                reply = self._follow(url, (0, 2880) if files else None, MAX_REPLY_BYTES, timeout)
            except (_Fault, RequestError):
                continue
            if not _is_page(reply.body):
                self._answered()
                return True
        return False

    def _follow(self, url: str, span: Span | None, limit: int, timeout: float) -> Reply:
        origin, rest = _split(url)
        target = self._file_hosts.get(origin, origin) + rest if _is_file(url) else url
        for _ in range(_MAX_REDIRECTS + 1):
            reply = self._request(target, span, limit, timeout)
            if reply.status in (200, 206):
                if _is_file(url) and _split(target)[1] == rest:
                    self._file_hosts[origin] = _split(target)[0]
                return reply
            if reply.status not in (301, 302, 303, 307, 308):
                if reply.status in (404, 410) and self._file_hosts.pop(origin, origin) != origin:
                    target = url  # the short cut may not hold for this file
                    continue
                raise self._failure(url, reply)
            try:
                target = urljoin(target, reply.headers["Location"])
                _split(target)
            except (KeyError, ValueError):
                raise _Fault("a redirect to no web address") from None
        raise _Fault("too many redirects")

    def _failure(self, url: str, reply: Reply) -> Exception:
        cause = f"HTTP {reply.status}"
        if reply.status in (404, 410):
            return NotFoundError(f"{self.service} has no {_short(url)} ({cause}).")
        if reply.status in (400, 413, 414, 416, 431, 501):
            return RefusedError(f"{self.service} refuses the request for {_short(url)} ({cause}).")
        wait = _retry_after(reply.headers.get("Retry-After", ""))
        return _Fault(cause, wait, throttled=reply.status == 429 and wait > 0)

    def _request(self, url: str, span: Span | None, limit: int, timeout: float) -> Reply:
        time.sleep(max(0.0, self._last_start + self._pace - time.monotonic()))
        started = self._last_start = time.monotonic()
        timeout = min(timeout, max(self.patience.give_up - self._failing_for(), timeout / 4))
        headers = {"Range": f"bytes={span[0]}-{span[1] - 1}", "Accept-Encoding": "identity"} if span else {}
        too_large = TooLargeError(f"{_short(url)} is over the limit of {limit / 2**20:g} MiB for one reply.")
        self.traffic.requests += 1
        body = bytearray()
        try:
            with self._session.get(url, headers=headers, timeout=timeout, stream=True) as response:
                if (response.raw.length_remaining or 0) > limit:
                    raise too_large
                while chunk := response.raw.read1(2**18, decode_content=True):
                    body += chunk
                    self.traffic.bytes += len(chunk)
                    if len(body) > limit:
                        raise too_large
                    if time.monotonic() - started > 2 * timeout + len(body) / _SLOWEST_RATE:
                        raise _Fault("the reply has all but stalled")
                if response.raw.length_remaining:
                    raise _Fault("the reply was cut short")
                return Reply(url, response.status_code, response.headers, bytes(body))
        except (requests.RequestException, urllib3.exceptions.HTTPError, OSError) as error:
            raise _socket_fault(error, urlsplit(url).netloc, timeout) from None


def _parsed(reply: Reply, parse: Callable[[Reply], T]) -> T:
    try:
        return parse(reply)
    except ValueError as error:
        if _is_page(reply.body):
            raise _Fault("a web page came in place of the data") from None
        raise (_BadContent if reply.body and _is_file(reply.url) else _Fault)(str(error)) from None


def _socket_fault(error: Exception, host: str, timeout: float) -> _Fault:
    if isinstance(error, requests.exceptions.SSLError):
        return _Unreachable(f"no secure connection to {host}; check the system's certificates")
    if isinstance(error, requests.ReadTimeout | urllib3.exceptions.ReadTimeoutError):
        return _Fault(f"no answer from {host} in {timeout:.2g} s")
    if error.args and isinstance(error.args[0], urllib3.exceptions.MaxRetryError):
        return _Unreachable(f"no connection to {host}")
    return _Fault("the connection broke before the reply was whole")


def _retry_after(text: str) -> float:
    """Seconds to wait, from a count or a date."""
    if text.strip().isdecimal():
        return float(text)
    try:
        moment = parsedate_to_datetime(text)
    except ValueError:
        return 0.0
    return max(0.0, (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.now(UTC)).total_seconds())


def _split(url: str) -> tuple[str, str]:
    """The origin of a web address, and the rest of it."""
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            origin = f"{parts.scheme}://{parts.netloc}"
            return origin, url[len(origin) :]
    except ValueError:
        pass
    raise InputError(f"{url!r} is not a web address. Give one that starts with http:// or https://.")


def _is_file(url: str) -> bool:
    return "?" not in url


def _is_page(body: bytes) -> bool:
    return body[:512].lstrip().startswith(b"<")


def _short(url: str) -> str:
    return url.partition("?")[0][:200]
