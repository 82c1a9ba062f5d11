"""Failures that users of drms, sunpy and aiapy have reported, each named after its report."""

from datetime import datetime, timedelta

import astropy.units as u
import h5py
import numpy as np
import pytest
import sunpy.map
from aiapy.calibrate import degradation
from astropy.io import fits
from astropy.table import QTable
from astropy.time import Time

from flarepipe._errors import ServiceError
from tests.stages.fetch.harness import WANTED, Folder, flares_of_11158
from tests.standin.archive import LARGE_BR, SOLARSOFT_TABLE, Region
from tests.standin.exports import EMAIL
from tests.standin.server import PAGE, Canned

CUTOUT = {"route": "cutout", "email": EMAIL}


def test_drms_60_exports_are_polled_to_the_end_and_status_7_means_wait(jsoc, folder):
    jsoc.exports.begin(polls=5)  # as a killed run leaves one
    folder.fetch(flares_of_11158(3), **CUTOUT)
    assert [folder.frame("aia171", n).route for n in range(3)] == ["cutout"] * 3
    assert jsoc.exports.turned_away == 1


def test_drms_56_status_4_is_retried_a_bounded_number_of_times(jsoc, folder):
    jsoc.exports.refusals = [{"status": 4, "error": "Cant create new export control record hash"}] * 6
    folder.fetch(flares_of_11158(2), **CUTOUT)
    (lost,) = folder.left_out
    assert (lost.reason, len(folder.samples)) == ("export failed", 1) and "hash" in lost.detail


def test_drms_167_quality_is_a_number_under_any_pandas(jsoc, folder):
    jsoc.archive.change_sharp = lambda region, time: {"QUALITY": "0x00000480"}
    folder.fetch(channels="hmi")
    assert folder.frame("hmi").quality == folder.image("hmi")[1]["QUALITY"] == 0x480


def test_drms_98_hexadecimal_and_missing_values_share_a_column(jsoc, folder):
    values = {1: "0x0000000010002012", 4: "MISSING", 7: "nan", 10: "Invalid KeyLink"}
    jsoc.archive.change_sharp = lambda region, time: {"CALVER64": values.get(time.hour, "0x0")}
    folder.fetch(flares_of_11158(4), channels="hmi")
    assert [folder.image("hmi", n)[1].get("CALVER64") for n in range(4)] == [0x10002012, None, None, None]


@pytest.mark.parametrize("spelling", ["0x80000000", "-2147483648"])
def test_drms_37_bit_31_means_no_image_signed_or_not(jsoc, folder, spelling):
    jsoc.archive.change_sharp = lambda region, time: {"QUALITY": spelling} if time.minute == 0 else {}
    folder.fetch(channels="hmi")
    assert folder.image("hmi")[1]["T_REC"] == "2011.02.15_00:48:00_TAI"
    assert not any("QUALITY" in request.ds for request in jsoc.log)


def test_drms_129_an_outage_stops_the_run_and_a_rerun_resumes(jsoc, folder):
    jsoc.fault = lambda request: "503" if len(jsoc.downloads) >= 2 else None
    with pytest.raises(ServiceError, match=r"JSOC is down.*resumes"):
        folder.fetch(flares_of_11158(8), channels="hmi")
    assert (len(folder.samples), len(folder.left_out), folder.settings.complete) == (2, 6, False)
    jsoc.fault = lambda request: None
    assert folder.fetch(channels="hmi").samples == len(jsoc.downloads) == 8
    assert folder.settings.complete


def test_sunpy_3735_missing_records_cost_their_flare_only(jsoc, folder):
    missing = dict.fromkeys(("T_OBS", "DATE__OBS", "CRVAL1", "CRPIX1", "CRLN_OBS"), "MISSING")
    jsoc.archive.change_sharp = lambda region, time: missing | {"file": "BadSegLink"} if time.hour < 2 else {}
    assert folder.fetch(flares_of_11158(3), channels="hmi").samples == 2
    (lost,) = folder.left_out
    assert lost.reason == "no usable SHARP" and "coordinates are missing" in lost.detail


def test_sunpy_4413_an_eclipse_has_records_and_no_images(jsoc, folder):
    eclipse = {"QUALITY": "0x80002000", "file": "NoDataDirectory", "T_OBS": "MISSING", "DATE__OBS": "MISSING"}
    jsoc.archive.change_aia = lambda wavelength, time: eclipse if time.hour < 2 else {}
    folder.fetch(flares_of_11158(2))
    (lost,) = folder.left_out
    assert lost.reason == "no usable AIA" and "0x80002000" in lost.detail
    assert not any("NoData" in request.path or "synoptic" in request.path for request in jsoc.log)


def test_sunpy_3622_an_as_is_file_gets_the_header_of_an_export(data, jsoc, folder):
    exported, jsoc.archive.data = sunpy.map.Map(data / "sharp" / LARGE_BR), data
    real = {key: exported.meta[key] for key in ("CRVAL1", "CRVAL2", "CRLN_OBS", "CRLT_OBS", "DSUN_OBS")}
    jsoc.archive.change_sharp = lambda region, time: real | {"DATE__OBS": exported.meta["DATE-OBS"] + "Z"}
    folder.fetch([(datetime(2011, 2, 15, 3), "M1.0", 11158)], channels="hmi")
    assert b"CTYPE1" not in jsoc.archive.file(jsoc.downloads[0].path)
    rebuilt = sunpy.map.Map(folder.path("hmi"))
    assert (type(rebuilt), rebuilt.date, rebuilt.unit) == (type(exported), exported.date, exported.unit)
    for corner in (0, 0), (743, 376):
        np.testing.assert_allclose(*(m.wcs.pixel_to_world_values(*corner) for m in (rebuilt, exported)))


@pytest.mark.parametrize(
    "fault",
    [Canned(200, b""), Canned(200, fits.PrimaryHDU().header.tostring().encode()), "short", "cut"],
    ids=["no bytes", "no image", "short", "cut"],
)
def test_sunpy_3843_an_empty_or_cut_file_is_not_a_success(jsoc, folder, fault):
    jsoc.fault = lambda request: (
        fault if "S201102150" in request.path and request.path[-12:-10] < "03" else None
    )
    folder.fetch(flares_of_11158(3), channels="hmi")
    assert folder.reasons == ["download failed"]
    assert len(list(folder.workdir.raw.glob("harp*/*/*"))) == len(folder.samples) == 2


@pytest.mark.parametrize("status", [200, 403])
def test_sunpy_5012_an_error_page_is_never_stored(jsoc, folder, status):
    jsoc.fault = lambda request: (
        Canned(status, PAGE) if "D171/S2011021500" in request.path or "H0000" in request.path else None
    )
    folder.fetch(flares_of_11158(2))
    assert folder.reasons == ["download failed"]
    assert [path.read_bytes()[:6] for path in folder.workdir.raw.rglob("*.fits")] == [b"SIMPLE"] * 3


def test_sunpy_4555_every_file_is_accounted_for_and_a_rerun_fills_the_gaps(jsoc, folder):
    jsoc.fault = lambda request: (
        "500" if "D1600/S2011021503" in request.path or "H0300" in request.path else None
    )
    summary = folder.fetch(flares_of_11158(3), channels="aia171,aia1600")
    assert (summary.samples, summary.left_out) == (2, {"download failed": 1})
    assert "Requests failed for 1 sample" in folder.heard.warnings[-1]
    jsoc.fault, jsoc.log = lambda request: None, []
    assert folder.fetch(channels="aia171,aia1600").samples == 3
    assert len({request.path for request in jsoc.log}) == 1


def test_sunpy_3897_a_long_list_that_gives_http_500_is_shortened(jsoc, folder):
    jsoc.fault = lambda request: "500" if request.ds.count("_TAI") > 10 else None
    assert folder.fetch(flares_of_11158(24), dry_run=True).samples == 24
    assert sum(request.status == 500 for request in jsoc.log) == 3 and len(jsoc.queries) < 12


def test_sunpy_4291_one_connection_a_server_and_no_download_twice(jsoc, folder):
    folder.fetch(flares_of_11158(4))
    assert len({request.connection for request in jsoc.log}) == 2
    assert len({(request.path, request.range) for request in jsoc.downloads}) == len(jsoc.downloads) == 12
    jsoc.log.clear()
    folder.fetch()
    folder.fetch(channels="hmi", classes="M", tolerance=20)
    assert len(folder.samples) == 4 and jsoc.log == []


@pytest.mark.parametrize("misplacement", [0, 150, -1200])
def test_sunpy_8344_tracking_is_off_and_a_misplaced_cutout_is_not_kept(jsoc, folder, tmp_path, misplacement):
    jsoc.archive.regions = [Region(377, (11158,), WANTED - timedelta(days=6.4))]  # at the limb
    jsoc.exports.misplacement = misplacement
    folder.fetch(max_longitude=90, **CUTOUT)
    by_rows = Folder(tmp_path / "rows", jsoc_url=jsoc.url)
    by_rows.fetch(max_longitude=90)
    assert jsoc.exports.submitted[0]["t"] == "1"
    assert folder.frame("aia171").route == ("rows" if misplacement else "cutout")
    np.testing.assert_array_equal(folder.image("aia171")[0], by_rows.image("aia171")[0])


def test_sunpy_5447_frames_are_chosen_and_recorded_by_t_obs_in_utc(folder):
    # Read as UTC, the slot of 00:48 TAI would be the nearer one.
    folder.fetch([(datetime(2011, 2, 15, 1, 53, 40), "M1.0", 11158)], channels="aia335")
    assert folder.frame("hmi").time == datetime(2011, 2, 15, 0, 59, 20)  # T_OBS 00:59:54 TAI
    # The slot of 00:53:37 holds the wanted time, but its image was taken 6.57 s after it.
    assert folder.frame("aia335").time == datetime(2011, 2, 15, 0, 53, 34, 570000)


def test_sunpy_3057_the_carrington_offset_is_kept_for_preprocess_and_moves_no_pixel(jsoc, folder, tmp_path):
    jsoc.archive.change_sharp = lambda region, time: {
        "CALVER64": "0x10000010",
        "CRLN_OBS": 22.3,
        "CRVAL1": 34.9,
    }
    folder.fetch()
    old = Folder(tmp_path / "old", jsoc_url=jsoc.url)
    uncorrected = {"CALVER64": "0x10", "CRLN_OBS": 22.381894, "CRVAL1": 34.981894}
    jsoc.archive.change_sharp = lambda region, time: uncorrected
    old.fetch()
    assert (old.image("hmi")[1]["CALVER64"], old.image("hmi")[1]["CRLN_OBS"]) == (0x10, 22.381894)
    np.testing.assert_allclose(old.tensors(), folder.tensors(), rtol=1e-4)


def test_aiapy_385_one_version_of_the_response_table_is_used_and_recorded(folder):
    folder.fetch()
    folder.tensors()
    with h5py.File(folder.workdir.tensors) as file:
        assert file.attrs["response_version"] == 10
        assert file["flares/aia171_degradation"][0] == pytest.approx(aiapy_degradation(), rel=1e-5)


def aiapy_degradation():
    """By aiapy itself, from the table that the stand-in serves as version 10."""
    table = QTable.read(SOLARSOFT_TABLE, format="ascii")
    table["VER_NUM"] = 10
    for key in "T_START", "T_STOP":
        table[key] = Time([min(text, "2025-01-01T00:00:00.000") for text in table[key]])
    return degradation(171 * u.angstrom, Time(WANTED), correction_table=table).value.item()
