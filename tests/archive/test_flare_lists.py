"""HEK and NCEI, played by a server on loopback."""

import json
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from flarepipe._errors import ServiceError, StoreError
from flarepipe.stages.flare_list import _download
from flarepipe.stages.flare_list.load import load_covered, parse_window
from flarepipe.store.workdir import Workdir
from tests.catalog.lists import brief, ncei_report
from tests.support import Heard

PAGE = 3


def event(peak, goes_class="C1.0", noaa=11944, lon=10, lat=-5, author="SWPC"):
    peak = datetime.fromisoformat(peak)
    return {
        "event_starttime": (peak - timedelta(minutes=10)).isoformat(),
        "event_peaktime": peak.isoformat(),
        "event_endtime": (peak + timedelta(minutes=10)).isoformat(),
        **{"fl_goescls": goes_class, "ar_noaanum": noaa, "hgs_x": lon, "hgs_y": lat, "frm_name": author},
        "frm_contact": "Sébastien",
    }


class Archive(ThreadingHTTPServer):
    """Serves `events` as HEK does and `files` by name. `fault` may answer a request in their place."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.events, self.files, self.asked = [], {}, []
        self.fault = lambda query: None
        self.closing = threading.Event()

    def answer(self, path, query):
        self.asked.append({"path": path, **query})
        if answer := self.fault(query):
            return answer
        if path != "/her":
            name = path.removeprefix("/csv/")
            return (200, self.files[name].encode()) if name in self.files else (404, b"")
        found = [
            row
            for row in self.events
            if row["event_endtime"] >= query["event_starttime"]
            and row["event_starttime"] <= query["event_endtime"]
            and (query["param0"], query["op0"], query["value0"]) == ("FRM_Name", "=", row["frm_name"])
        ][(int(query["page"]) - 1) * PAGE :]
        reply = {"result": found[:PAGE], "overmax": len(found) > PAGE}
        return 200, json.dumps(reply, ensure_ascii=False).encode("latin-1")

    def handle_error(self, request, client_address):
        """A client that has timed out is gone when the answer comes."""


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        status, body = self.server.answer(url.path, dict(parse_qsl(url.query)))
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def archive(monkeypatch):
    monkeypatch.setenv("_FLAREPIPE_PATIENCE", "wait=0,attempts=3")
    with Archive() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def load(archive, tmp_path):
    def load(start="2014-01-01", end="2014-01-31", source="hek", **options):
        load.heard = Heard()
        url = archive.url + ("/her" if source == "hek" else "/csv/")
        listed = load_covered(
            Workdir(tmp_path), [], *parse_window(start, end), load.heard, source=source, url=url, **options
        )
        load.spans = [(f"{first:%F %R}", f"{last:%F %R}") for first, last in listed.spans]
        return listed.flares

    return load


def test_hek_is_paged_and_flares_on_a_months_edge_come_once(archive, load):
    peaks = [f"2014-01-{day:02} 12:00" for day in range(1, 9)] + ["2014-01-31 23:58", "2014-02-01 00:05"]
    archive.events = [event(peak) for peak in [*peaks, "2014-02-20 00:00"]]
    assert [row[0] for row in brief(load(end="2014-02-10"))] == peaks
    assert [(query["event_starttime"][:7], query["page"]) for query in archive.asked] == [
        *(("2014-01", page) for page in "1234"),
        ("2014-02", "1"),
    ]


def test_sunpy_2434_years_are_asked_by_month_with_a_timeout_and_a_cache(archive, load, monkeypatch):
    monkeypatch.setenv("_FLAREPIPE_PATIENCE", "wait=0,attempts=2,timeout=1")
    archive.events = [event(f"{year}-06-15 12:00") for year in range(2011, 2015)]

    def hang_in_2013(query):
        if query["event_starttime"].startswith("2013-01"):
            archive.closing.wait(60)

    archive.fault = hang_in_2013
    with pytest.raises(ServiceError, match=r"HEK.*no answer"):
        load("2011-01-01", "2014-12-31")
    archive.fault, before = lambda query: None, len(archive.asked)
    assert len(load("2011-01-01", "2014-12-31")) == 4
    assert archive.asked[before]["event_starttime"] == "2013-01-01T00:00:00"
    assert len(archive.asked) == before + 24
    for query in archive.asked:
        start, end = (datetime.fromisoformat(query[f"event_{edge}time"]) for edge in ("start", "end"))
        assert end - start <= timedelta(days=31)
    assert len(load("2011-01-01", "2014-12-31")) == 4
    assert len(archive.asked) == before + 24


def test_sunpy_758_short_regions_unknowns_and_repeats(archive, load):
    archive.events = [
        event("2014-01-04 06:33", "C5.6", 1944),
        event("2014-01-04 10:25", "M1.3", 0, 0, 0),
        *[event("2014-01-04 19:46", "M4.0", 11944, -34, -11)] * 2,
    ]
    assert brief(load()) == [
        ("2014-01-04 06:33", "C5.6", 11944, 10, -5),
        ("2014-01-04 10:25", "M1.3", None, None, None),
        ("2014-01-04 19:46", "M4.0", 11944, -34, -11),
    ]


def test_ssw_places_the_flares_that_swpc_does_not_and_adds_none(archive, load):
    archive.events = [
        event("2022-03-02 17:39", "M2.0", 0, 0, 0),
        event("2022-03-02 17:39", "M2.0", 2958, -29, 15, author="SSW Latest Events"),
        event("2022-03-03 10:00", "C1.0", 2958, author="SSW Latest Events"),
    ]
    flares = load("2022-03-01", "2022-03-31")
    assert brief(flares) == [("2022-03-02 17:39", "M2.0", 12958, -29, 15)]
    assert flares[0].flux_scale == "science"


def test_ssw_adds_a_position_or_a_region_under_a_slightly_different_class(archive, load):
    archive.events = [
        event("2014-09-10 17:45", "X1.6", 12158, 0, 0),
        event("2014-09-10 17:45", "X1.7", 2158, -2, 14, author="SSW Latest Events"),
        event("2014-09-11 15:26", "M2.1", 0, -79, 15),
        event("2014-09-11 15:26", "M2.1", 2166, -80, 13, author="SSW Latest Events"),
    ]
    assert brief(load("2014-09-01", "2014-09-30")) == [
        ("2014-09-10 17:45", "X1.6", 12158, -2, 14),
        ("2014-09-11 15:26", "M2.1", 12166, -79, 15),
    ]
    assert "2 with a position; some regions or positions from SSW Latest Events" in load.heard.notes[0]


def test_without_ssw_a_list_is_used_unless_a_flare_would_be_lost(archive, load):
    archive.fault = lambda query: (500, b"") if query["value0"] != "SWPC" else None
    archive.events = [
        event("2014-01-04 06:33", "C5.6", 11944, 0, 0),
        event("2014-02-04 10:25", "M1.3", 0, 0, 0),
    ]
    assert len(load()) == 1
    assert "some flares lack a region or a position" in load.heard.warnings[0]
    with pytest.raises(ServiceError, match="HEK"):
        load(end="2014-02-28")


def test_real_ssw_events_place_all_of_swpcs(data, archive, load):
    real = json.loads((data / "users" / "lists" / "hek_classes_differ.json").read_text())
    archive.events = [row for rows in real.values() for row in rows]
    flares = load("2026-02-16", "2026-02-19")
    assert [f.goes_class for f in flares] == [row["fl_goescls"] for row in real["SWPC"]]
    assert all(f.lon is not None for f in flares)
    assert brief([flares[0], flares[-1]]) == [
        ("2026-02-16 04:35", "M2.4", None, -89, -9),
        ("2026-02-19 19:18", "C1.5", 14374, 62, 6),
    ]


def test_no_dates_mean_the_papers_years(archive, load):
    assert load(None, None) == []
    assert archive.asked[0]["event_starttime"] == "2010-05-01T00:00:00"
    assert archive.asked[-1]["event_endtime"] == "2019-01-01T00:00:00"


@pytest.mark.parametrize(
    ("name", "day", "expected"),
    [
        (
            "hek_client_0",
            "2011-08-09",
            [("2011-08-09 07:23", "C1.4", 11263, 69, 15), ("2011-08-09 08:05", "X6.9", 11263, 69, 17)],
        ),
        ("mixed_results_get_angstrom_0", "2014-10-24", [("2014-10-24 21:41", "X3.1", 12192, 21, -16)]),
        ("hek_empty_search_result_0", "2014-10-24", []),
    ],
)
def test_recorded_hek_replies(data, archive, load, name, day, expected):
    archive.fault = lambda query: (200, (data / "responses" / f"{name}.json").read_bytes())
    assert brief(load(day, day)) == expected
    assert not load.heard.warnings


@pytest.mark.parametrize(
    "answer", [(500, b""), (200, b"<html>Busy</html>"), (200, b'{"result": ['), (200, b"{}")]
)
def test_a_bad_reply_is_retried_and_never_cached(archive, load, answer):
    archive.events = [event("2014-01-04 06:33")]
    archive.fault = lambda query: answer
    with pytest.raises(ServiceError, match="HEK"):
        load()
    answers = [answer]
    archive.fault = lambda query: answers.pop() if answers else None
    assert len(load()) == 1


def test_pages_without_end_are_an_error(archive, load):
    reply = json.dumps({"result": [event("2014-01-04 06:33")], "overmax": True})
    archive.fault = lambda query: (200, reply.encode())
    with pytest.raises(ServiceError, match="do not come to an end"):
        load()
    assert len(archive.asked) == 2


def test_a_recent_month_is_refreshed_until_it_has_settled(archive, load, monkeypatch):
    def load_at(now, end="2014-01-31"):
        monkeypatch.setattr(_download, "utc_now", lambda: datetime.fromisoformat(now))
        return len(load(end=end))

    archive.events = [event("2014-01-04 06:33")]
    assert load_at("2014-01-10 00:00") == 1
    archive.events.append(event("2014-01-09 06:33"))
    assert load_at("2014-01-10 01:00", end="2014-01-09T12:00") == 1
    archive.fault = lambda query: (503, b"")
    assert load_at("2014-01-11 00:00") == 1
    assert "cannot be refreshed" in load.heard.warnings[0]
    assert load.spans == [("2014-01-01 00:00", "2014-01-04 06:33")]
    archive.fault = lambda query: None
    assert load_at("2014-04-01 00:00") == 2
    asked = len(archive.asked)
    assert load_at("2020-01-01 00:00") == 2
    assert len(archive.asked) == asked


def test_a_list_whose_last_days_are_absent_does_not_cover_them(archive, load):
    archive.events = [event(f"2014-01-{day:02} 12:00") for day in range(1, 21)]
    load(end="2014-01-21T00:00")
    assert load.spans == [("2014-01-01 00:00", "2014-01-21 00:00")]
    load(end="2014-01-24T00:00")
    assert load.spans == [("2014-01-01 00:00", "2014-01-20 12:00")]
    archive.events = []
    load("2014-03-01", "2014-03-08")
    assert load.spans == []


def test_a_list_up_to_the_present_is_never_an_old_copy(archive, load, monkeypatch):
    for minute in (10, 20):
        monkeypatch.setattr(_download, "utc_now", lambda m=minute: datetime(2014, 2, 3, 12, m))
        archive.events.append(event(f"2014-02-03 12:{minute - 5:02}"))
        assert len(load("2014-01-20", None)) == minute // 10
        assert load.spans == [("2014-01-20 00:00", f"2014-02-03 12:{minute - 5:02}")]


def test_the_list_reaches_past_the_dates_for_history_and_labels(archive, load):
    archive.events = [
        event(f"{day} 12:00") for day in ("2013-12-20", "2013-12-30", "2014-01-09", "2014-02-01")
    ]
    assert len(load(before=timedelta(days=5), after=timedelta(days=1))) == 3
    assert load.spans == [("2013-12-27 00:00", "2014-02-01 23:59")]
    assert load.heard.notes[-1].startswith("1 flare ")


def test_a_damaged_cache_is_replaced_and_a_newer_one_refused(archive, load, tmp_path):
    archive.events = [event("2014-01-04 06:33")]
    first = load()
    (path,) = (tmp_path / "cache").rglob("*.json")
    path.write_text(path.read_text()[:50])
    assert load() == first
    path.write_text(json.dumps({**json.loads(path.read_text()), "format_version": 2}))
    with pytest.raises(StoreError, match="Upgrade flarepipe"):
        load()


def ncei_file(year, version, goes_class):
    row = {"time": f"{year}-01-05 10:00:00", "flare_class": goes_class, "active_region": 1944}
    return {f"sci_xrsf-l2-flrpt_geo_y{year}_v{version}.csv": ncei_report(row, row)}


def test_ncei_gives_the_newest_version_and_says_which_years_it_lacks(archive, load):
    files = ncei_file(2014, "1-0-10", "M1.4") | ncei_file(2014, "1-0-9", "M1.0")
    archive.files = {"": "".join(f'<a href="{name}">{name}</a>' for name in files), **files}
    for _ in range(2):
        (flare,) = load(end="2015-12-31", source="ncei")
        assert (flare.goes_class, flare.flux_scale, flare.noaa) == ("M1.4", "science", 11944)
        assert "no flare report for 2015" in load.heard.warnings[0]
        assert load.spans == [("2014-01-01 00:00", "2015-01-01 00:00")]
    assert sum(query["path"].endswith(".csv") for query in archive.asked) == 1


def test_ncei_without_a_listing_tries_the_known_name(archive, load):
    with pytest.raises(ServiceError, match="no flare report for 2014"):
        load(source="ncei")
    archive.files = ncei_file(2014, "1-0-1", "M1.4")
    assert len(load(source="ncei")) == 1


def test_a_page_in_place_of_nceis_report_is_not_kept(archive, load, tmp_path):
    archive.files = dict.fromkeys(ncei_file(2014, "1-0-1", "M1.4"), "<html>Maintenance</html>")
    with pytest.raises(ServiceError, match="web page"):
        load(source="ncei")
    assert not list(tmp_path.rglob("*.json"))
