"""Retries, waits and limits, on a clock that the tests own."""

import gzip
import socket
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest
import requests
import urllib3

from flarepipe._errors import ServiceError
from flarepipe.archive.transport import NotFoundError, Patience, RequestError, TooLargeError, Transport
from tests.standin.server import Canned
from tests.support import Heard

FILE = "/SUM1/D377/S1/Br.fits"
OTHER = "/SUM1/D377/S2/Br.fits"


def size(reply):
    if not reply.body.startswith(b"SIMPLE"):
        raise ValueError("not FITS")
    return len(reply.body)


@pytest.fixture
def heard():
    return Heard()


@pytest.fixture
def transport(clock, heard):
    with Transport("JSOC", listener=heard) as transport:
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


@pytest.mark.parametrize(
    ("answered", "status", "seconds"), [(False, 500, 3600), (False, 503, 3601), (True, 503, 3601)]
)
def test_a_service_that_asks_for_more_patience_than_there_is_is_down(
    jsoc, transport, clock, answered, status, seconds
):
    if answered:
        transport.get(jsoc.url + FILE, size)
    jsoc.fault = lambda request: Canned(status, b"", (("Retry-After", str(seconds)),))
    with pytest.raises(ServiceError, match=rf"down.*{seconds} s.*resumes"):
        transport.get(jsoc.url + FILE, size)
    assert clock.now == 0


@pytest.mark.parametrize("fault", ["503", "403", "reset", "page"])
@pytest.mark.parametrize("minutes", [1, 55])
def test_an_outage_is_waited_out_with_a_note(jsoc, transport, clock, heard, fault, minutes):
    transport.get(jsoc.url + FILE, size)
    jsoc.fault = lambda request: fault if clock.now < 60 * minutes else None
    transport.get(jsoc.url + OTHER, size)
    assert 60 * minutes <= clock.now <= 60 * minutes + 60
    assert "Waiting for up to 60 min" in heard.notes[0] and "is back" in heard.notes[1]
    assert len(jsoc.log) < 25 + 2 * minutes


@pytest.mark.parametrize("busy", ["503", "429", Canned(503, b"", (("Retry-After", "120"),))])
def test_a_service_that_is_busy_at_the_very_first_request_is_waited_for(jsoc, transport, clock, busy):
    jsoc.fault = lambda request: busy if clock.now < 1200 else None
    transport.get(jsoc.url + FILE, size)
    assert 1200 <= clock.now <= 1260


@pytest.mark.parametrize("status", ["500", "503"])
@pytest.mark.parametrize("outage", [0, 600, Patience.outage])
def test_waiting_ends_and_is_not_begun_again(jsoc, clock, outage, status):
    with Transport("JSOC", Patience(outage=outage)) as transport:
        transport.get(jsoc.url + FILE, size)
        jsoc.fault = lambda request: status
        for _ in range(2):  # the first may have been for a table, which costs only a warning
            with pytest.raises(ServiceError, match=rf"JSOC is down.*HTTP {status}.*resumes") as caught:
                transport.get(jsoc.url + OTHER, size)
            assert not isinstance(caught.value, RequestError)
    assert outage <= clock.now < outage + 60


def test_ctrl_c_ends_a_wait(jsoc, transport, clock, heard, monkeypatch):
    def sleep(seconds):
        if heard.notes:
            raise KeyboardInterrupt

    transport.get(jsoc.url + FILE, size)
    jsoc.fault = lambda request: "503"
    monkeypatch.setattr(clock, "sleep", sleep)
    with pytest.raises(KeyboardInterrupt):
        transport.get(jsoc.url + OTHER, size)


def test_a_reply_may_take_a_minute(jsoc, transport, clock):
    jsoc.fault = lambda request: clock.sleep(61)
    transport.get(jsoc.file_url + FILE, size)
    assert len(jsoc.log) == 1


def test_a_service_that_is_silent_from_the_start_is_given_two_tries(jsoc, transport, clock):
    jsoc.fault = lambda request: clock.sleep(1000)
    with pytest.raises(ServiceError, match=r"JSOC is down.*no answer"):
        transport.get(jsoc.file_url + FILE, size)
    assert len(jsoc.log) == 2


@pytest.mark.parametrize(("divisible", "tries"), [(False, 2), (True, 1)])
def test_one_file_that_stalls_is_not_an_outage(jsoc, transport, clock, divisible, tries):
    transport.get(jsoc.file_url + FILE, size)
    jsoc.fault = lambda request: clock.sleep(1000 * (request.path == OTHER))
    with pytest.raises(RequestError, match="no answer"):
        transport.get(jsoc.file_url + OTHER, size, divisible=divisible)
    assert sum(request.path == OTHER for request in jsoc.log) == tries


def test_a_host_that_drops_connections_is_reported_within_a_minute(transport, clock, monkeypatch):
    def dropped(url, timeout, **options):
        clock.sleep(timeout[0])
        raise requests.ConnectTimeout(urllib3.exceptions.MaxRetryError(None, url))

    monkeypatch.setattr(transport._session, "get", dropped)
    with pytest.raises(ServiceError, match=r"JSOC is down.*no connection"):
        transport.get("http://127.0.0.1" + FILE, size)
    assert clock.now < 60


def test_the_override_of_patience_ignores_names_that_it_does_not_know(monkeypatch):
    monkeypatch.setenv("_FLAREPIPE_PATIENCE", "throttled=1,overridden=2,timeout=0.5,attempts=2,outage=0.5,")
    assert Patience(outage=0).overridden() == Patience(timeout=0.5, attempts=2, outage=0.5)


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
