"""The one transport: serial GETs on a kept-alive connection, with retries, waits and size limits.

A request that fails is repeated a few times. Before its last try, a probe tells whether the service works.
If it does not, the outage is waited out, provided that the service has answered before or says that it is
busy. Otherwise the address or the user's own connection is more likely at fault, and waiting would not help.
"""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Self, TypeVar
from urllib.parse import parse_qs, urlsplit

import requests
import urllib3

from flarepipe import __version__
from flarepipe._errors import InputError, ServiceError
from flarepipe.archive.source import Listener

T = TypeVar("T")
Span = tuple[int, int]  # half-open byte offsets
Probe = Callable[[], bool]  # whether the service works now

MAX_REPLY_BYTES = 64 * 2**20
_MAX_REDIRECTS = 5
_NOT_FOUND, _BUSY, _BAD_REQUEST = (404, 410), (429, 503), (400, 413, 414, 416, 431, 501)  # HTTP statuses
_SLOWEST_RATE = 2_000  # bytes a second, below which a reply counts as stalled
_CONNECT_TIMEOUT = 10.0  # seconds
_LONGEST_PAUSE = 60.0


@dataclass(frozen=True)
class Patience:
    """How long to try, in seconds."""

    timeout: float = 90.0  # of silence; JSOC sends nothing until a query has ended
    attempts: int = 6
    give_up: float = 30.0  # of failed attempts, after which only the last is made
    outage: float = 3600.0  # for a service that has answered to come back
    wait: float = 1.0  # the real length of each second of a pause; less shortens the clock
    poll: float = 5.0  # between looks at an export
    export: float = 3900.0  # for one export; JSOC forgets a pending one after an hour

    def overridden(self) -> Self:
        """With the fields that the test suite sets, as in `_FLAREPIPE_PATIENCE=wait=0,timeout=1`."""
        changes = {}
        for item in os.environ.get("_FLAREPIPE_PATIENCE", "").split(","):
            name, _, value = item.partition("=")
            if name in vars(self):
                changes[name] = type(getattr(Patience, name))(value)
        return replace(self, **changes)


class RequestError(ServiceError):
    """One request failed, while the service may well answer others."""


class NotFoundError(RequestError):
    """HTTP 404 or 410."""


class BadRequestError(RequestError):
    """A status which says that the request itself is at fault."""


class TooLargeError(RequestError):
    """A reply beyond the size limit."""


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]  # names match in any case
    body: bytes
    url: str  # after any redirect


@dataclass
class Traffic:
    requests: int = 0
    bytes: int = 0


class _Fault(Exception):
    """An attempt that is worth repeating."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class _Silence(_Fault):
    """No connection, or no answer on it."""


class _Busy(_Fault):
    """The service is there, and asks us to come back later."""


class Transport:
    """Talks to the one `service` that messages name. Close it, or use it in a `with` block.

    `pace` is the least time between the starts of two requests.
    """

    def __init__(
        self,
        service: str,
        patience: Patience | None = None,
        *,
        pace: float = 0.0,
        listener: Listener | None = None,
    ) -> None:
        self.service = service
        self.patience = (patience or Patience()).overridden()
        self.pace = pace
        self.listener = listener or Listener()
        self.traffic = Traffic()
        self._session = requests.Session()
        self._session.max_redirects = _MAX_REDIRECTS
        self._session.hooks["response"].append(self._on_response)
        self._session.headers["User-Agent"] = f"flarepipe/{__version__}"
        self._last_start = -pace
        self._is_there = False  # the service has answered, or said that it is busy
        self._gave_up = False  # on the present outage, so that whoever goes on does not wait all over again
        self._last_good: dict[bool, str] = {}  # by _is_file: one server can fail while the other works
        self._file_hosts: dict[str, str] = {}  # origin -> the origin to which it redirects its files

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._session.close()

    def get(
        self,
        url: str,
        parse: Callable[[Reply], T],
        *,
        span: Span | None = None,
        limit: int = MAX_REPLY_BYTES,
        attempts: int | None = None,
        probe: Probe | None = None,
        divisible: bool = False,
    ) -> T:
        """What `parse` makes of the reply. A ValueError from `parse` counts as a failed attempt.

        `span` asks for those bytes only; the server is free to send everything, with status 200.
        Without a `probe`, an address that has worked is asked for again.
        A `divisible` request is not repeated after a time-out, since its caller can ask for less.
        Raises a RequestError when this request fails, and a plain ServiceError when the service is down.
        """
        left, pause, deferred = attempts or self.patience.attempts, 0.5, 0.0
        started = time.monotonic()
        while True:
            try:
                result = _parsed(self._attempt(url, span, limit), parse)
            except _Fault as fault:
                self._file_hosts.clear()
                self.listener.log(f"Failed: {_short(url)} ({fault})")
                if fault.retry_after:
                    deferred += fault.retry_after
                    self._defer(fault, deferred)
                    continue
                left -= 1
                if not left or (divisible and isinstance(fault, _Silence)):
                    raise RequestError(
                        f"{self.service} failed to send {_short(url)} ({fault}). Try again later."
                    ) from None
                self.pause(pause)
                pause *= 2
                if left == 1 or time.monotonic() - started - deferred > self.patience.give_up:
                    left = 1
                    self.wait_until(probe or partial(self._still_serves, url, fault), str(fault))
            else:
                self._is_there, self._gave_up = True, False
                self._last_good[_is_file(url)] = url
                return result

    def sends(self, url: str) -> bool:
        """Whether one try at the address brings data. Of a file, only the start is asked for."""
        try:
            reply = self._attempt(url, (0, 2880) if _is_file(url) else None, MAX_REPLY_BYTES)
            return not _is_page(reply.body)
        except (_Fault, RequestError):
            return False

    def wait_until(self, works: Probe, cause: str) -> None:
        """Return once the service works, which may be at once. Raises ServiceError when patience ends."""
        if works():
            return
        limit, waited, pause = self._longest_wait, 0.0, 2.5
        if limit:
            self.listener.note(
                f"{self.service} is not working ({cause}). Waiting for up to {limit / 60:g} min; "
                "Ctrl-C stops, and the same command resumes."
            )
        with self.listener.waiting():
            while waited < limit:
                pause = min(2 * pause, _LONGEST_PAUSE, limit - waited)
                self.pause(pause)
                waited, asked = waited + pause, time.monotonic()
                if works():
                    return self.listener.note(f"{self.service} is back after {waited / 60:.1f} min.")
                waited += time.monotonic() - asked
        self._gave_up = True
        raise self.down(f"{cause}; waited {limit / 60:g} min, which --wait changes" if limit else cause)

    def pause(self, seconds: float) -> None:
        time.sleep(seconds * self.patience.wait)

    def down(self, cause: object) -> ServiceError:
        return ServiceError(
            f"{self.service} is down or cannot be reached ({cause}). Nothing stored is lost. "
            "Check your connection, or wait; the same command resumes where this one stopped."
        )

    @property
    def _longest_wait(self) -> float:
        return self.patience.outage if self._is_there and not self._gave_up else 0.0

    def _defer(self, fault: _Fault, in_all: float) -> None:
        """Honour Retry-After, as far as patience goes."""
        if in_all > max(self.patience.give_up, self._longest_wait):
            raise self.down(f"{fault}, with a wait of {in_all:.0f} s") from None
        if fault.retry_after >= 10:
            self.listener.note(f"Waiting {fault.retry_after:.0f} s, as {self.service} asks.")
        with self.listener.waiting():
            time.sleep(fault.retry_after)

    def _still_serves(self, url: str, fault: _Fault) -> bool:
        if good := self._last_good.get(_is_file(url)):
            return self.sends(good)
        return self.sends(url) if isinstance(fault, _Silence | _Busy) else True

    def _attempt(self, url: str, span: Span | None, limit: int) -> Reply:
        """JSOC redirects every file to another host, so that host is remembered and asked directly."""
        origin, path = _split(url)
        host = self._file_hosts.pop(origin, origin) if _is_file(url) else origin
        reply = self._request(host + path, span, limit)
        if reply.status in _NOT_FOUND and host != origin:
            reply = self._request(url, span, limit)
        cause = f"HTTP {reply.status}"
        if reply.status in _NOT_FOUND:
            raise NotFoundError(f"{self.service} has no {_short(url)} ({cause}).")
        if reply.status in _BAD_REQUEST:
            raise BadRequestError(f"{self.service} refuses the request for {_short(url)} ({cause}).")
        if reply.status not in (200, 206):
            self._is_there |= reply.status in _BUSY
            fault = _Busy if reply.status in _BUSY else _Fault
            raise fault(cause, _retry_after(reply.headers.get("Retry-After", "")))
        if _is_file(url) and reply.url.endswith(path):
            self._file_hosts[origin] = reply.url.removesuffix(path)
        return reply

    def _on_response(self, response: requests.Response, **options: object) -> None:
        if response.is_redirect:
            self.traffic.requests += 1
            response.close()  # requests would read its body, with no limit

    def _request(self, url: str, span: Span | None, limit: int) -> Reply:
        time.sleep(max(0.0, self._last_start + self.pace - time.monotonic()))
        self._last_start = time.monotonic()
        timeout = self.patience.timeout
        headers = {"Range": f"bytes={span[0]}-{span[1] - 1}", "Accept-Encoding": "identity"} if span else {}
        too_large = TooLargeError(f"{_short(url)} is over the limit of {limit / 2**20:g} MiB for one reply.")
        self.traffic.requests += 1
        body = bytearray()
        try:
            with self._session.get(
                url, headers=headers, timeout=(min(timeout, _CONNECT_TIMEOUT), timeout), stream=True
            ) as response:
                begun = time.monotonic()
                if (response.raw.length_remaining or 0) > limit:
                    raise too_large
                while chunk := response.raw.read1(2**18, decode_content=True):
                    body += chunk
                    self.traffic.bytes += len(chunk)
                    self.listener.received(len(chunk))
                    if len(body) > limit:
                        raise too_large
                    if time.monotonic() - begun > timeout + len(body) / _SLOWEST_RATE:
                        raise _Silence("the reply has all but stalled")
                if response.raw.length_remaining:
                    raise _Fault("the reply was cut short")
                return Reply(response.status_code, response.headers, bytes(body), response.url)
        except (urllib3.exceptions.HTTPError, OSError, ValueError) as error:
            raise _socket_fault(error, urlsplit(url).netloc, timeout) from None


def _parsed(reply: Reply, parse: Callable[[Reply], T]) -> T:
    try:
        return parse(reply)
    except ValueError as error:
        raise _Fault("a web page came in place of the data" if _is_page(reply.body) else str(error)) from None


def _socket_fault(error: Exception, host: str, timeout: float) -> _Fault:
    if isinstance(error, requests.TooManyRedirects | ValueError):
        return _Fault("a redirect or an address that leads nowhere")
    if isinstance(error, requests.exceptions.SSLError):
        return _Silence(f"no secure connection to {host}; check the system's certificates")
    if isinstance(error, requests.ReadTimeout | urllib3.exceptions.ReadTimeoutError):
        return _Silence(f"no answer from {host} in {timeout:g} s")
    if error.args and isinstance(error.args[0], urllib3.exceptions.MaxRetryError):
        return _Silence(f"no connection to {host}")
    return _Fault("the connection broke before the reply was whole")


def _retry_after(text: str) -> float:
    """Seconds to wait, from a count or a date."""
    try:
        return urllib3.Retry().parse_retry_after(text)
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        return 0.0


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
    """For messages and the log: of a query only its record set, and so no e-mail address."""
    path, _, query = url.partition("?")
    return " ".join([path, *parse_qs(query).get("ds", ())])[:200]
