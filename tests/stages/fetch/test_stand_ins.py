"""Reruns that replace stand-in frames, and that give an earlier folder what it lacks."""

import json
from datetime import timedelta

import pytest

from flarepipe._errors import InputError, ServiceError
from flarepipe.archive.keywords import SHARP_PARAMETERS
from flarepipe.stages.status import stand_ins, status
from flarepipe.store.lists import read_kept
from tests.stages.fetch.harness import WANTED, X_FLARE, Folder, flares_of_11158
from tests.standin.archive import AR_11158, Region
from tests.support import succeeds

ON_TAPE = {"file": "NoDataDirectory"}
SMALL = Region(377, (11158,), AR_11158.meridian)
CHANNELS = "aia171,aia193,hmi"


@pytest.fixture
def folder(jsoc, tmp_path):
    jsoc.archive.regions = [SMALL]
    return Folder(tmp_path, jsoc_url=jsoc.url, channels=CHANNELS, tolerance=13)


def put_on_tape(jsoc, what):
    def aia(wavelength, time):
        near = abs(time - WANTED) < timedelta(seconds=20 if what == "nearest AIA" else 900)
        return ON_TAPE if "AIA" in what and wavelength == 171 and near else {}

    jsoc.archive.change_aia = aia
    jsoc.archive.change_sharp = lambda region, time: ON_TAPE if what == "HMI" and time.hour == 1 else {}
    jsoc.archive.has_tables = what != "tables"
    jsoc.log.clear()


def as_version_1(folder):
    """Leave the manifest as the first release wrote it, with no flare list beside it."""
    lines = [json.loads(line) for line in folder.workdir.manifest.read_text().splitlines()]
    lines[0]["format_version"] = 1
    for name in "every", "horizon", "aia_corrected":
        del lines[0]["settings"][name]
    for seen in (line["sample"]["observation"] for line in lines if "sample" in line):
        del seen["sharp"], seen["placed_by"]
        for frame in seen["frames"].values():
            del frame["stand_in"]
    folder.workdir.manifest.write_text("".join(json.dumps(line) + "\n" for line in lines))
    folder.workdir.kept_flares.unlink()


@pytest.mark.parametrize(
    ("what", "counts", "downloads"),
    [
        ("all AIA", {"synoptic image": 1}, 1),
        ("nearest AIA", {"neighbour in time": 1}, 1),
        ("HMI", {"neighbour in time": 1}, 3),  # AIA is cut again for the right patch
        ("tables", {"uncorrected for want of a table": 2}, 0),
    ],
)
def test_a_stand_in_is_counted_until_a_rerun_replaces_it(jsoc, folder, tmp_path, what, counts, downloads):
    clean = Folder(tmp_path / "clean", jsoc_url=jsoc.url, channels=CHANNELS, tolerance=13)
    clean.fetch()
    put_on_tape(jsoc, what)
    assert folder.fetch().stand_ins == stand_ins(folder.workdir) == counts
    assert f"Stand-in frames: {sum(counts.values())} {next(iter(counts))}" in status(folder.workdir).notes[1]

    put_on_tape(jsoc, "")
    summary = folder.fetch()
    assert (summary.stand_ins, summary.replaced) == ({}, what != "tables")
    assert len({request.path for request in jsoc.downloads}) == downloads
    assert folder.samples == clean.samples and folder.cutouts() == clean.cutouts()
    assert folder.workdir.pointing_table.read_bytes() == clean.workdir.pointing_table.read_bytes()

    jsoc.log.clear()
    assert (folder.fetch().to_fetch, jsoc.log) == (0, [])


@pytest.mark.parametrize("what", ["nearest AIA", "HMI"])
def test_a_rerun_never_takes_a_worse_frame(jsoc, folder, what):
    put_on_tape(jsoc, what)
    folder.fetch()
    before = folder.samples
    put_on_tape(jsoc, "")
    (folder.workdir.cache / "jsoc.sqlite").unlink()
    jsoc.archive.change_aia = lambda wavelength, time: ON_TAPE if time.date() == WANTED.date() else {}
    assert folder.fetch().stand_ins == {"neighbour in time": 1} and folder.samples == before


def test_status_and_the_log_tell_the_routes_that_were_used(jsoc, folder):
    put_on_tape(jsoc, "all AIA")
    folder.fetch(flares_of_11158(2))
    assert status(folder.workdir).stages[0].detail.endswith("routes rows (3 frames), synoptic (1 frame)")
    said = succeeds("status", "--workdir", folder.workdir.root).stdout
    assert "1 synoptic image" in said and "for the size of a flare if one occurs" in said
    assert "aia171 is a synoptic image" in folder.workdir.log.read_text()
    jsoc.log.clear()
    assert folder.fetch().stand_ins == {"synoptic image": 1}
    assert not any("synoptic" in request.path for request in jsoc.log)


def test_the_synoptic_route_has_no_stand_ins(folder):
    assert folder.fetch(route="synoptic").stand_ins == {}
    as_version_1(folder)
    assert stand_ins(folder.workdir) == {}


@pytest.mark.parametrize("what", ["all AIA", "HMI"])
def test_the_stand_ins_of_version_1_are_replaced(jsoc, folder, what):
    put_on_tape(jsoc, what)
    folder.fetch()
    as_version_1(folder)
    assert stand_ins(folder.workdir) == ({"synoptic image": 1} if what == "all AIA" else {})
    put_on_tape(jsoc, "")
    folder.fetch()
    assert folder.frame("aia171").route == "rows" and folder.image("hmi")[1]["T_REC"].endswith("01:00:00_TAI")
    assert folder.samples[0].observation.sharp


def test_a_folder_of_version_1_gains_keywords_and_its_list_with_no_download(jsoc, folder):
    folder.fetch(flares_of_11158(2))
    before = folder.samples
    assert set(before[0].observation.sharp) >= {"USFLUX", "TOTUSJH"} <= set(SHARP_PARAMETERS)
    as_version_1(folder)
    (folder.workdir.cache / "jsoc.sqlite").unlink()
    jsoc.log.clear()
    folder.fetch()
    assert (folder.samples, jsoc.downloads) == (before, []) and len(read_kept(folder.workdir).flares) == 2


def test_the_kept_list_has_every_class_and_the_days_before_the_start(folder):
    earlier = [(X_FLARE[0] - timedelta(days=days), "C1.0", 11111) for days in range(1, 12)]
    folder.fetch([*earlier, X_FLARE], start="2011-02-15", channels="hmi")
    kept = read_kept(folder.workdir)
    assert [flare.goes_class for flare in kept.flares] == ["C1.0"] * 7 + ["X2.2"]
    assert kept.spans[0][0] <= WANTED - timedelta(days=7)


def test_a_dry_run_or_a_failed_fetch_leaves_the_kept_list(jsoc, folder):
    folder.fetch(channels="hmi")
    before = folder.workdir.kept_flares.read_bytes()
    folder.fetch(flares_of_11158(3), channels="hmi", dry_run=True)
    with pytest.raises(InputError, match="too far"):
        folder.fetch(channels="hmi", max_longitude=1)
    jsoc.fault = lambda request: "503"
    with pytest.raises(ServiceError):
        folder.fetch(flares_of_11158(9)[1:], channels="hmi", wait=0)
    assert folder.workdir.kept_flares.read_bytes() == before
    assert "Error: " in folder.workdir.log.read_text()


@pytest.mark.parametrize("what", ["tables", "list"])
def test_tensors_are_out_of_date_once_a_rerun_brings_a_table_or_another_list(jsoc, folder, what):
    put_on_tape(jsoc, what)
    folder.fetch(channels="aia171,hmi")
    folder.tensors()
    put_on_tape(jsoc, "")
    assert status(folder.workdir).stages[1].state == "done"
    earlier = [(WANTED - timedelta(days=1), "C1.0", 11158)] if what == "list" else []
    folder.fetch([*earlier, X_FLARE], channels="aia171,hmi")
    assert status(folder.workdir).stages[1].state == "out of date"
    folder.tensors()
    assert status(folder.workdir).stages[1].state == "done"

    table = folder.workdir.pointing_table
    table.write_text(table.read_text().replace("2011-02", "soon"))
    assert "pointing.csv is damaged" in status(folder.workdir).notes[1]
