"""Faults, kills, full disks and reruns."""

import errno
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from flarepipe._errors import InputError, ServiceError, StoreError
from flarepipe.stages.fetch import cutouts
from flarepipe.store.calibration import read_table
from tests.stages.fetch.harness import flares_of_11158
from tests.standin.archive import Region
from tests.support import fails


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
        folder.fetch(flares_of_11158(5), leads="200", channels="hmi", wait=0)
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


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leads": "60,soon"}, "--lead"),
        ({"leads": "-5"}, "--lead"),
        ({"leads": "nan"}, "--lead"),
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
