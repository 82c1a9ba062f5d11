"""A slow, busy or half-down JSOC: the run goes on, and its result is that of an undisturbed one."""

import json
import random
import re
import sqlite3
import subprocess
import zlib
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from flarepipe._errors import InputError, ServiceError
from flarepipe.archive.keywords import SHARP_PARAMETERS
from flarepipe.stages.fetch.regions import observe_regions
from flarepipe.store.calibration import read_table
from tests.stages.fetch.harness import WANTED, X_FLARE, Folder, flares_of_11158
from tests.standin import sky
from tests.standin.flares import season
from tests.standin.night import BadNight, windows
from tests.standin.server import FAULTS, Canned, StandIn
from tests.support import command, fails, succeeds

ON_TAPE = {"file": "NoDataDirectory"}
CHANNELS = "aia171,hmi,pil"


def stand_ins(folder):
    frames = (item for sample in folder.samples for item in sample.observation.frames.items())
    return [(channel, frame.stand_in) for channel, frame in frames if frame.stand_in]


def has_waited(folder):
    return any("Waiting for up to" in note for note in folder.heard.notes)


def flags(folder, jsoc):
    here = "--workdir", folder.workdir.root, "--catalog", folder.list
    return "fetch", *here, "--channels", CHANNELS, "--jsoc-url", jsoc.url


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """An undisturbed run of 12 flares."""
    regions, flares = season(3, 4)
    with StandIn(regions=regions) as jsoc:
        folder = Folder(tmp_path_factory.mktemp("clean"), jsoc_url=jsoc.url, channels=CHANNELS)
        assert folder.fetch(flares).samples == 12 and len(jsoc.queries) < 8
    folder.regions, folder.x = regions, folder.tensors()
    return folder


@pytest.fixture
def rough(clean, jsoc, folder):
    """A folder that is to fetch the same flares."""
    jsoc.archive.regions, folder.list = clean.regions, clean.list
    return folder


def test_a_bad_night_gives_the_tensors_of_a_clean_run(clean, rough, jsoc, clock, monkeypatch):
    monkeypatch.setattr("flarepipe.stages.fetch._collect._JOBS_TOGETHER", 2)  # queries come between files
    night = jsoc.fault = BadNight(jsoc, clock, samples=12, each=10)
    done = succeeds(*flags(rough, jsoc))
    assert night.to_come == [] and done.stderr.count("is back after") == 5
    assert rough.samples == clean.samples and rough.cutouts() == clean.cutouts()
    np.testing.assert_array_equal(rough.tensors(), clean.x)
    log = rough.workdir.log.read_text()
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:]{8}Z \S", line) for line in log.splitlines())
    for event in "Failed: .*HTTP 503", "no answer from", "now hold up to 2 times", "storage lists no file":
        assert re.search(event, log)


def test_a_fifth_of_requests_failing_and_a_kill(clean, rough, jsoc, monkeypatch):
    monkeypatch.setenv("_FLAREPIPE_PATIENCE", "wait=0,timeout=0.4")
    draw, faults, process = random.Random(4), Counter(), None

    def spoil(request):
        if faults.total() == 30:
            process.kill()
        fault = FAULTS[(faults.total() - faults[None]) % len(FAULTS)] if draw.random() < 0.2 else None
        faults[fault] += 1
        return fault

    jsoc.fault = spoil
    process = subprocess.Popen(command(*flags(rough, jsoc)), stderr=subprocess.DEVNULL)
    assert process.wait(600) != 0 and faults.total() > 30
    assert len(rough.samples) + len(rough.left_out) == 12 and not rough.settings.complete
    succeeds(*flags(rough, jsoc))
    assert min(faults[fault] for fault in FAULTS) >= 1
    assert not list(rough.workdir.root.rglob("*.partial"))
    assert rough.cutouts().keys() == clean.cutouts().keys()
    np.testing.assert_array_equal(rough.tensors(), clean.x)


@pytest.mark.parametrize("struck", ["sharp", "aia"])
def test_an_outage_of_one_instruments_storage_is_waited_out(jsoc, folder, clock, struck):
    setattr(jsoc.archive, f"change_{struck}", lambda *record: ON_TAPE if clock.now < 1800 else {})
    assert folder.fetch().samples == 1
    assert has_waited(folder) and stand_ins(folder) == [] and 1800 < clock.now < 1900


def test_a_storage_outage_that_outlasts_the_wait_stops_the_run_and_leaves_no_trace(jsoc, folder, clock):
    jsoc.archive.storage_is_down = lambda: len(jsoc.downloads) >= 3
    folder.fetch(flares_of_11158(3), dry_run=True)
    message = fails(*flags(folder, jsoc), "--wait", 10)
    assert re.search(r"storage sends no file.*waited 10 min, which --wait changes.*resumes", message)
    assert 600 <= clock.now < 660 and (len(folder.samples), stand_ins(folder)) == (1, [])
    jsoc.archive.storage_is_down = lambda: False
    assert folder.fetch(channels=CHANNELS).samples == 3 and stand_ins(folder) == []


def test_a_series_that_stays_offline_is_waited_for_once(jsoc, folder, clock):
    jsoc.archive.change_aia = lambda *record: ON_TAPE
    folder.fetch(flares_of_11158(2), wait=5)
    assert stand_ins(folder) == [("aia171", "synoptic image")] * 2 and clock.now == pytest.approx(300)
    assert "no file of aia.lev1_euv_12s online" in folder.heard.warnings[0]


def on_tape(jsoc, what):
    def near(time, seconds):
        return ON_TAPE if abs(time - WANTED) < timedelta(seconds=seconds) else {}

    if what == "patch":
        jsoc.archive.change_sharp = lambda region, time: near(time, 300)
    elif what in ("frame", "hours"):
        jsoc.archive.change_aia = lambda wavelength, time: near(time, 6 if what == "frame" else 7200)
    else:
        first_choice = "S201102150100" if what == "patch gone" else "D171/S20110215005601"
        jsoc.fault = lambda request: (
            what.replace("patch gone", "404") if first_choice in request.path else None
        )


@pytest.mark.parametrize(
    ("what", "expected"),
    [
        ("patch", ("hmi", "neighbour in time")),
        ("patch gone", ("hmi", "neighbour in time")),
        ("frame", ("aia171", "neighbour in time")),
        ("500", ("aia171", "neighbour in time")),
        ("short", ("aia171", "neighbour in time")),
        ("hours", ("aia171", "synoptic image")),
    ],
)
def test_a_stand_in_is_marked_without_a_wait_and_a_rerun_replaces_it(jsoc, folder, tmp_path, what, expected):
    undisturbed = Folder(tmp_path / "undisturbed", jsoc_url=jsoc.url)
    undisturbed.fetch()
    on_tape(jsoc, what)
    folder.fetch()
    assert stand_ins(folder) == [expected] and not has_waited(folder)
    assert folder.cutouts().keys() != undisturbed.cutouts().keys()

    before, jsoc.log = folder.samples, []
    folder.fetch()
    assert folder.samples == before
    if what in ("patch", "frame", "hours"):
        assert jsoc.downloads == []

    jsoc.archive.change_sharp = jsoc.archive.change_aia = lambda *record: {}
    jsoc.fault = lambda request: None
    folder.fetch()
    assert folder.samples == undisturbed.samples and folder.cutouts() == undisturbed.cutouts()


def test_a_frame_passed_over_for_its_quality_has_no_stand_in(jsoc, folder):
    jsoc.archive.change_sharp = lambda region, time: (
        ON_TAPE | {"QUALITY": "0x80000000"} if time.minute == 0 else {}
    )
    jsoc.archive.change_aia = lambda wavelength, time: ON_TAPE | {"EXPTIME": 0.1} if time.second < 12 else {}
    folder.fetch()
    assert folder.frame("hmi").time.minute == 47 and stand_ins(folder) == []


def test_cached_replies_without_the_sharp_keywords_are_asked_for_again(jsoc, folder):
    folder.fetch()
    with closing(sqlite3.connect(folder.workdir.cache / "jsoc.sqlite")) as cache, cache:
        for key, value in cache.execute("SELECT key, value FROM replies").fetchall():
            rows = json.loads(zlib.decompress(value))
            old = [{name: row[name] for name in row.keys() - set(SHARP_PARAMETERS)} for row in rows]
            cache.execute(
                "UPDATE replies SET value = ? WHERE key = ?", (zlib.compress(json.dumps(old).encode()), key)
            )
    folder.workdir.manifest.unlink()
    jsoc.log.clear()
    folder.fetch()
    assert [request.ds[:3] for request in jsoc.log] == ["hmi"]
    assert tuple(folder.samples[0].observation.sharp) == SHARP_PARAMETERS


@pytest.mark.parametrize(("base", "each", "longest"), [(22, 0, 40), (5, 0.45, 40), (61, 0, 40), (5, 5, 10)])
def test_slow_queries_get_through(jsoc, folder, clock, base, each, longest):
    jsoc.archive.regions, flares = season(6, 10)
    jsoc.fault = lambda request: clock.sleep(base + each * windows(request))
    assert folder.fetch(flares, dry_run=True).samples == 60
    too_slow = [request for request in jsoc.queries if base + each * windows(request) > 90]
    assert len(too_slow) <= (2 if longest < 40 else 0) and not has_waited(folder)
    assert max(windows(request) for request in jsoc.queries if request not in too_slow) == longest


def test_lists_grow_again_after_a_slow_spell(jsoc, folder, clock):
    jsoc.archive.regions, flares = season(20, 10)
    jsoc.fault = lambda request: clock.sleep(3 * windows(request) * (clock.now < 100))
    folder.fetch(flares, dry_run=True)
    sizes = [windows(request) for request in jsoc.queries]
    assert sizes[:7] == [1, 40, 10, 10, 10, 10, 20] and 40 in sizes[7:]


@pytest.mark.parametrize(
    "fault", ["503", Canned(200, b'{"status":1,"error":"no connection to the database"}')]
)
def test_a_spell_of_failing_queries_is_waited_out_with_the_cheapest_query(jsoc, folder, clock, fault):
    jsoc.fault = lambda request: fault if len(jsoc.log) > 1 and clock.now < 900 else None
    assert folder.fetch(flares_of_11158(25), dry_run=True).samples == 25
    probes = [request for request in jsoc.queries if request.query["key"] == "T_REC"]
    assert len(probes) > 10 and {windows(request) for request in probes} == {1}


@pytest.mark.parametrize(
    "reply",
    [
        {"status": 1, "error": "series \x1b[31mnot found"},
        {"status": 0, "keywords": [{"name": "T_REC", "values": ["a"]}, {"name": "T_OBS", "values": []}]},
        {"status": 0, "keywords": 3},
        [1, 2],
    ],
)
def test_queries_that_all_fail_stop_the_run_at_once(jsoc, folder, clock, reply):
    jsoc.fault = lambda request: Canned(200, json.dumps(reply).encode())
    with pytest.raises(ServiceError, match="JSOC is down") as caught:
        folder.fetch(flares_of_11158(30))
    assert str(caught.value).isprintable() and len(jsoc.log) < 20 and clock.now < 60


def test_a_file_that_has_moved_is_looked_up_afresh(jsoc, folder):
    jsoc.archive.change_sharp = lambda region, time: (
        {"file": f"/SUM7/{time.minute}/Br.fits"} if time.hour > 2 else {}
    )
    folder.fetch(flares_of_11158(2), channels="hmi")
    assert folder.reasons == ["file is not online"]
    jsoc.archive.change_sharp = lambda region, time: {}
    assert folder.fetch(channels="hmi").samples == 2


def test_a_rerun_with_only_bad_files_left_does_not_call_it_an_outage(jsoc, folder):
    jsoc.fault = lambda request: "500" if request.is_file and "S201102150100" not in request.path else None
    for _ in range(2):
        assert folder.fetch(flares_of_11158(3), channels="hmi").left_out == {"download failed": 2}


def test_bad_files_at_the_start_are_not_an_outage(jsoc, folder):
    jsoc.fault = lambda request: "500" if request.is_file and request.path[-12:-10] < "08" else None
    assert folder.fetch(flares_of_11158(5), channels="hmi").samples == 2 and not has_waited(folder)


@pytest.mark.parametrize("fault", [Canned(200, b'{"status":1,"error":"series not found"}'), "500"])
def test_tables_that_cannot_be_had_are_a_warning_and_a_rerun_gets_them(jsoc, folder, fault):
    jsoc.fault = lambda request: fault if request.ds.startswith(("aia.response", "aia.master")) else None
    assert folder.fetch().samples == 1
    lacking = {
        found[1] for text in folder.heard.warnings if (found := re.search(r"(\w+) table cannot be", text))
    }
    assert lacking == {"response", "pointing"}
    jsoc.fault = lambda request: None
    folder.fetch()
    assert read_table(folder.workdir.response_table) and read_table(folder.workdir.pointing_table)


def test_pointing_rows_of_several_runs_are_merged(folder):
    folder.fetch()
    folder.fetch(leads="1440")
    starts = [row["T_START"] for row in read_table(folder.workdir.pointing_table)]
    assert starts == ["2011-02-14T00:00:00", "2011-02-15T00:00:00"]


@pytest.mark.parametrize(
    "path", ["/SUM1/../../../escape.fits", "../escape.fits", "//127.0.0.1:1/SUM1/a.fits"]
)
def test_a_path_from_the_server_chooses_neither_a_file_nor_a_host(jsoc, folder, path):
    jsoc.archive.change_sharp = lambda region, time: {"file": path, "T_OBS": "../x"} if time.hour > 2 else {}
    folder.fetch(flares_of_11158(2), channels="hmi")
    assert folder.reasons == ["file is not online"] and len(jsoc.downloads) == 1
    assert list(folder.workdir.root.parent.parent.rglob("escape*")) == []


def test_a_header_that_claims_a_huge_image_is_refused_at_a_stated_limit(jsoc, folder):
    huge = sky.with_cards(jsoc.archive.file("/SUM1/D377/S1/Br.fits"), {"ZNAXIS1": 10**6, "ZNAXIS2": 10**6})
    jsoc.fault = lambda request: Canned(200, huge) if request.is_file else None
    with pytest.raises(InputError, match="claims 1000000x1000000 pixels, and the limit is 8192"):
        folder.fetch([X_FLARE], channels="hmi")


@pytest.mark.parametrize(("wait", "ends_well"), [(60, True), (5, False)])
def test_a_503_on_the_very_first_request_obeys_wait(jsoc, folder, clock, wait, ends_well):
    jsoc.fault = lambda request: "503" if clock.now < 1200 else None
    if ends_well:
        assert "is back after" in succeeds(*flags(folder, jsoc), "--wait", wait).stderr
    else:
        assert "waited 5 min" in fails(*flags(folder, jsoc), "--wait", wait) and clock.now < 360


@pytest.mark.parametrize("sign", ["NoDataDirectory", "404"])
def test_expired_near_real_time_files_are_no_outage(jsoc, folder, clock, sign):
    jsoc.archive.nrt_regions = [replace(jsoc.archive.regions[0], harp=9001)]
    if sign == "404":
        jsoc.fault = lambda request: "404" if "D9001" in request.path else None
    else:
        jsoc.archive.change_sharp = lambda region, time: ON_TAPE if region.harp == 9001 else {}
    (seen,) = observe_regions(folder.workdir, folder.options, WANTED, nrt=True, progress=folder.heard)
    assert seen.reason == "file is not online" and clock.now == 0 and not folder.heard.warnings
    assert sign == "404" or "have expired; leave out --nrt" in seen.detail


@pytest.mark.parametrize(("quality", "downloads"), [("0x40000004", 1), ("0x40000104", 4), ("0x00000004", 4)])
def test_the_usual_quality_of_quick_look_images_is_no_flaw(jsoc, folder, quality, downloads):
    jsoc.archive.change_aia = lambda wavelength, time: {"QUALITY": quality}
    folder.fetch(route="synoptic")
    assert sum("synoptic" in request.path for request in jsoc.downloads) == downloads
