"""Retries, waits and limits, on a clock that the tests own."""

import gzip
import socket
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime
from types import SimpleNamespace

import pytest
import requests

from flarepipe._errors import ServiceError
from flarepipe.archive.transport import NotFoundError, RequestError, TooLargeError, Transport
from tests.standin.server import Canned

FILE = "/SUM1/D377/S1/Br.fits"
OTHER = "/SUM1/D377/S2/Br.fits"


def size(reply):
    if not reply.body.startswith(b"SIMPLE"):
        raise ValueError("not FITS")
    return len(reply.body)


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only in sleeps, under the patience that users get."""
    monkeypatch.delenv("_FLAREPIPE_PATIENCE")
    clock = SimpleNamespace(now=0.0, sleeps=[], monotonic=lambda: clock.now)

    def sleep(seconds):
        clock.now += seconds
        clock.sleeps += [seconds] * (seconds > 0)

    clock.sleep = sleep
    monkeypatch.setattr("flarepipe.archive.transport.time", clock)
    return clock


@pytest.fixture
def transport(clock):
    with Transport("JSOC") as transport:
        yield transport


def in_turn(*faults):
    queue = list(faults)
    return lambda request: queue.pop(0) if queue else None


def test_a_redirect_to_another_server_keeps_the_range_and_is_remembered(jsoc, transport):
    for path in FILE, OTHER:
        assert transport.get(jsoc.url + path, size, span=(0, 100)) == 100
    assert [(r.status, r.range) for r in jsoc.log] == [(s, "bytes=0-99") for s in (302, 206, 206)]


def test_waits_double_until_a_reply_is_whole(jsoc, transport, clock):
    jsoc.fault = in_turn("500", "reset", "cut", "page", "503")
    assert transport.get(jsoc.url + FILE, size) == len(jsoc.archive.file(FILE))
    assert clock.sleeps == [0.5, 1, 2, 4, 8]


@pytest.mark.parametrize(("status", "seconds"), [(503, 17), (429, 300)])
@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_honoured(jsoc, transport, clock, status, seconds, as_date):
    value = format_datetime(datetime.now(UTC) + timedelta(seconds=seconds), True) if as_date else str(seconds)
    jsoc.fault = in_turn(Canned(status, b"", (("Retry-After", value),)))
    transport.get(jsoc.url + FILE, size)
    assert clock.sleeps == [pytest.approx(seconds, abs=8 * as_date)]


def test_a_service_that_asks_for_an_hour_is_down(jsoc, transport, clock):
    jsoc.fault = lambda request: Canned(503, b"", (("Retry-After", "3600"),))
    with pytest.raises(ServiceError, match=r"down.*3600 s.*resumes"):
        transport.get(jsoc.url + FILE, size)
    assert clock.now == 0


@pytest.mark.parametrize("fault", ["500", "403", "reset", "page"])
def test_a_service_that_dies_is_noticed_within_a_minute(jsoc, transport, clock, fault):
    transport.get(jsoc.url + FILE, size)
    jsoc.fault = lambda request: fault
    with pytest.raises(ServiceError, match="JSOC is down"):
        for _ in range(10):
            with pytest.raises(RequestError):
                transport.get(jsoc.url + OTHER, size)
    assert clock.now < 60


def test_a_service_that_falls_silent_is_noticed_within_a_minute(jsoc, transport, clock, monkeypatch):
    transport.get(jsoc.url + FILE, size)

    def silence(url, timeout, **options):
        clock.sleep(timeout)
        raise requests.ReadTimeout

    monkeypatch.setattr(transport._session, "get", silence)
    for _ in range(2):  # the first may have been for a table, which costs only a warning
        with pytest.raises(ServiceError, match=r"JSOC is down.*no answer"):
            transport.get(jsoc.url + OTHER, size)
    assert clock.now < 60


def test_one_file_that_stalls_is_not_an_outage(jsoc, transport, clock, monkeypatch):
    transport.get(jsoc.url + FILE, size)
    get = transport._session.get

    def stall(url, timeout, **options):
        if url.endswith(FILE):
            return get(url, timeout=timeout, **options)
        clock.sleep(timeout + 0.01)
        raise requests.ReadTimeout

    monkeypatch.setattr(transport._session, "get", stall)
    jsoc.fault = in_turn("500", "page", "reset")
    with pytest.raises(RequestError, match="no answer"):
        transport.get(jsoc.url + OTHER, size)


def test_a_closed_port_is_noticed_at_the_first_request(transport, clock):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(ServiceError, match=r"JSOC is down.*no connection"):
            transport.get(f"http://127.0.0.1:{unused.getsockname()[1]}{FILE}", size)
    assert clock.now < 20


def test_many_bad_files_on_a_working_server_are_not_an_outage(jsoc, transport):
    transport.get(jsoc.url + FILE, size)
    jsoc.fault = lambda request: "500" if request.path == OTHER else None
    for _ in range(8):
        with pytest.raises(RequestError, match="HTTP 500"):
            transport.get(jsoc.url + OTHER, size)


def test_a_missing_file_is_asked_for_once(jsoc, transport):
    with pytest.raises(NotFoundError):
        transport.get(jsoc.file_url + "/SUM9/gone.fits", size)
    assert len(jsoc.log) == 1


@pytest.mark.parametrize(
    "reply",
    [
        Canned(200, b"SIMPLE", (("Content-Length", str(10**12)),)),
        Canned(200, gzip.compress(bytes(3 * 2**20)), (("Content-Encoding", "gzip"),)),
    ],
    ids=["declared", "compressed"],
)
def test_an_oversized_reply_is_refused_at_a_stated_limit(jsoc, transport, reply):
    jsoc.fault = lambda request: reply
    with pytest.raises(TooLargeError, match="limit of 1 MiB"):
        transport.get(jsoc.file_url + FILE, size, limit=2**20)
    assert transport.traffic.bytes < 2 * 2**20


@pytest.mark.parametrize("location", [FILE, "file:///nowhere.fits"])
def test_a_redirect_in_a_circle_or_off_the_web_fails(jsoc, transport, location):
    jsoc.fault = lambda request: Canned(302, b"", (("Location", location),))
    with pytest.raises(RequestError, match="redirect"):
        transport.get(jsoc.file_url + FILE, size)


def test_requests_are_paced(jsoc, clock):
    with Transport("JSOC", pace=0.25) as transport:
        for _ in range(3):
            transport.get(jsoc.file_url + FILE, size)
    assert clock.sleeps == [0.25, 0.25]
