"""Faults, kills, full disks and reruns."""

import errno
import json
import random
import sqlite3
import subprocess
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from flarepipe._errors import InputError, ServiceError, StoreError
from flarepipe.stages.fetch import cutouts
from flarepipe.store.calibration import read_table
from tests.stages.fetch.harness import X_FLARE, Folder, flares_of_11158
from tests.standin import sky
from tests.standin.archive import Region
from tests.standin.flares import season
from tests.standin.server import FAULTS, Canned, StandIn
from tests.support import command, fails, succeeds


def test_200_flares_with_a_fifth_of_requests_failing_and_three_kills(data, tmp_path, monkeypatch):
    regions, flares = season(20, 10)
    channels = "aia171,aia1600,hmi,pil"
    with StandIn(data, regions) as jsoc:
        clean = Folder(tmp_path / "clean", jsoc_url=jsoc.url, channels=channels)
        assert clean.fetch(flares).samples == 200
        assert len(jsoc.queries) < 200 / 4

        rough = Folder(tmp_path / "rough")
        arguments = [
            "fetch",
            "--workdir",
            rough.workdir.root,
            "--catalog",
            clean.list,
            "--channels",
            channels,
        ]
        arguments += ["--jsoc-url", jsoc.url]
        monkeypatch.setenv("_FLAREPIPE_PATIENCE", "wait=0.001,timeout=0.4")
        draw, faults, process = random.Random(4), Counter(), None
        kills = [150, 500, 900]  # by the number of requests so far

        def spoil(request):
            if kills and faults.total() >= kills[0]:
                kills.pop(0)
                process.kill()
            fault = draw.choice(FAULTS) if draw.random() < 0.2 else None
            faults[fault] += 1
            return fault

        jsoc.fault = spoil
        for left in 2, 1, 0:
            process = subprocess.Popen(command(*arguments), stderr=subprocess.DEVNULL)
            assert process.wait(600) != 0 and len(kills) == left
            assert len(rough.samples) + len(rough.left_out) == 200 and not rough.settings.complete
        succeeds(*arguments)

    assert min(faults[fault] for fault in FAULTS) > 20 and faults[None] < 0.83 * faults.total()
    assert not list(rough.workdir.root.rglob("*.partial"))
    assert rough.cutouts().keys() == clean.cutouts().keys()
    np.testing.assert_array_equal(rough.tensors(), clean.tensors())


def test_a_dry_run_downloads_no_image_and_foretells_the_cost(jsoc, folder):
    foretold = folder.fetch(flares_of_11158(5), dry_run=True)
    assert (foretold.samples, jsoc.downloads) == (5, []) and not folder.workdir.raw.exists()
    cost = folder.fetch().cost
    assert foretold.cost.bytes == pytest.approx(cost.bytes, rel=0.3)
    assert foretold.cost.requests == pytest.approx(cost.requests, abs=6)
    before = folder.workdir.manifest.read_bytes()
    assert folder.fetch(dry_run=True).to_fetch == 0
    assert folder.fetch(dry_run=True, leads="120").to_fetch == 5
    assert folder.workdir.manifest.read_bytes() == before


def test_a_fetch_that_gets_nothing_leaves_the_earlier_manifest(jsoc, folder):
    folder.fetch()
    before = folder.workdir.manifest.read_bytes()
    with pytest.raises(InputError, match="no B, M, X flare in the dates"):
        folder.fetch(start="2012-01-01")
    with pytest.raises(InputError, match="1 too far from the central meridian"):
        folder.fetch(max_longitude=5)
    jsoc.fault = lambda request: "500" if request.is_file else None
    with pytest.raises(ServiceError):
        folder.fetch(flares_of_11158(5), leads="200")
    assert folder.workdir.manifest.read_bytes() == before


def test_a_rerun_in_an_outage_keeps_every_sample_even_without_the_cache(jsoc, folder):
    folder.fetch(flares_of_11158(2))
    before = folder.samples
    (folder.workdir.cache / "jsoc.sqlite").unlink()
    jsoc.fault = lambda request: "503"
    assert folder.fetch().samples == 2
    with pytest.raises(ServiceError):
        folder.fetch(flares_of_11158(9))
    assert folder.samples == before


def test_a_rerun_asks_again_only_what_can_have_changed(jsoc, folder):
    lately = datetime.now(UTC).replace(tzinfo=None, microsecond=0) - timedelta(days=3)
    flares = [*flares_of_11158(2), (datetime(2012, 1, 1), "M1.0", 11389), (lately, "M1.0", 14999)]
    jsoc.archive.change_sharp = lambda region, time: {"file": "NoDataDirectory"} if time.hour > 2 else {}
    folder.fetch(flares, channels="hmi")
    assert folder.reasons == ["file is not online", "no SHARP near the time", "no SHARP near the time"]

    jsoc.archive.change_sharp, jsoc.log = lambda region, time: {}, []
    jsoc.archive.regions.append(Region(20000, (14999,), lately))
    assert folder.fetch(channels="hmi").samples == 3
    assert not any("2011.12.31" in request.ds or "2011.02.15_01" in request.ds for request in jsoc.log)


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
        assert folder.fetch(flares_of_11158(6), channels="hmi").left_out == {"download failed": 5}


def test_bad_files_at_the_start_do_not_stop_every_rerun(jsoc, folder):
    jsoc.fault = lambda request: "500" if request.is_file and request.path[-12:-10] < "08" else None
    with pytest.raises(ServiceError):
        folder.fetch(flares_of_11158(6), channels="hmi")
    assert folder.fetch(channels="hmi").samples == 3


def test_a_file_that_stays_bad_gives_way_to_its_neighbour(jsoc, folder):
    jsoc.fault = lambda request: "short" if "S201102150100" in request.path else None
    folder.fetch(channels="hmi")
    assert folder.image("hmi")[1]["T_REC"] == "2011.02.15_00:48:00_TAI"


def test_damaged_cutouts_and_a_damaged_cache_are_replaced(jsoc, folder):
    folder.fetch(flares_of_11158(2))
    before = folder.cutouts()
    folder.path("aia171").write_bytes(before[folder.frame("aia171").path][:28800])
    folder.path("hmi", 1).unlink()
    (folder.workdir.cache / "jsoc.sqlite").write_bytes(b"not a database" * 100)
    jsoc.log.clear()
    folder.fetch()
    assert folder.cutouts() == before and len({request.path for request in jsoc.downloads}) == 2


def test_files_of_a_later_release_are_refused_and_left_alone(folder):
    folder.fetch()
    with closing(sqlite3.connect(folder.workdir.cache / "jsoc.sqlite")) as cache:
        cache.execute("PRAGMA user_version = 2")
    with pytest.raises(StoreError, match="format version 2"):
        folder.fetch()
    table = folder.workdir.pointing_table
    table.write_text(table.read_text().replace(",1\n", ",2\n"))
    with pytest.raises(StoreError, match="format version 2"):
        read_table(table)


def test_a_full_disk_loses_nothing(folder, monkeypatch):
    folder.fetch(flares_of_11158(2))
    before = folder.cutouts()

    def fill_up(path, content):
        with path.open("wb") as file:
            file.write(content[:1000])
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="Nothing stored is lost"):
        patch.setattr(Path, "write_bytes", fill_up)
        folder.fetch(flares_of_11158(3))
    assert folder.cutouts() == before and len(list(folder.workdir.raw.glob("harp*/*/*"))) == 4
    assert folder.fetch().samples == 3


def test_ctrl_c_records_what_is_stored(folder, monkeypatch):
    write, written = cutouts.write_cutout, []

    def interrupted(*arguments):
        if len(written) == 3:
            raise KeyboardInterrupt
        written.append(write(*arguments))

    monkeypatch.setattr(cutouts, "write_cutout", interrupted)
    with pytest.raises(KeyboardInterrupt):
        folder.fetch(flares_of_11158(5), channels="hmi")
    assert (len(folder.samples), folder.reasons) == (3, ["not fetched yet"] * 2)


def test_a_second_fetch_in_one_folder_is_turned_away(jsoc, folder):
    messages = []

    def start_another(request):
        if request.is_file and not messages:
            here = "--workdir", folder.workdir.root, "--catalog", folder.list, "--jsoc-url", jsoc.url
            messages.append(fails("fetch", *here))

    jsoc.fault = start_another
    assert folder.fetch().samples == 1
    assert "Another `flarepipe fetch` is at work" in messages[0]


@pytest.mark.parametrize("fault", [Canned(200, b'{"status":1,"error":"series not found"}'), "500"])
def test_tables_that_cannot_be_had_are_a_warning_and_a_rerun_gets_them(jsoc, folder, fault):
    jsoc.fault = lambda request: fault if request.ds.startswith(("aia.response", "aia.master")) else None
    assert folder.fetch().samples == 1
    assert ["table cannot be had" in warning for warning in folder.heard.warnings] == [True, True]
    jsoc.fault = lambda request: None
    folder.fetch()
    assert read_table(folder.workdir.response_table) and read_table(folder.workdir.pointing_table)


def test_pointing_rows_of_several_runs_are_merged(folder):
    folder.fetch()
    folder.fetch(leads="1440")
    starts = [row["T_START"] for row in read_table(folder.workdir.pointing_table)]
    assert starts == ["2011-02-14T00:00:00", "2011-02-15T00:00:00"]


@pytest.mark.parametrize(
    "reply",
    [
        {"status": 1, "error": "series \x1b[31mnot found"},
        {"status": 0, "keywords": [{"name": "T_REC", "values": ["a"]}, {"name": "T_OBS", "values": []}]},
        {"status": 0, "keywords": 3},
        [1, 2],
    ],
)
def test_queries_that_all_fail_stop_the_run(jsoc, folder, reply):
    jsoc.fault = lambda request: Canned(200, json.dumps(reply).encode())
    with pytest.raises(ServiceError, match="JSOC is down") as caught:
        folder.fetch(flares_of_11158(30))
    assert str(caught.value).isprintable() and len(jsoc.log) < 20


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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lead": "60,soon"}, "--lead"),
        ({"lead": "-5"}, "--lead"),
        ({"lead": "nan"}, "--lead"),
        ({"tolerance": float("nan")}, "--tolerance"),
        ({"max_longitude": -1}, "--max-longitude"),
        ({"limit": 0}, "--limit"),
        ({"segment": "Br}[? 1=1 ?]"}, "--segment"),
        ({"select": "some"}, "--select"),
        ({"route": "ftp"}, "--route"),
        ({"route": "cutout"}, "--email"),
        ({"jsoc_url": "127.0.0.1:80"}, "--jsoc-url"),
        ({"folders": [Path()]}, "--from"),
        ({"folders": [Path()], "jsoc_url": None, "catalogs": []}, "--catalog"),
    ],
)
def test_a_bad_option_is_named_before_anything_is_done(jsoc, folder, options, message):
    with pytest.raises(InputError, match=message):
        folder.fetch(**options)
    assert jsoc.log == [] and not folder.workdir.root.exists()
