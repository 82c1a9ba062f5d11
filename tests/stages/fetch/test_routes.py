"""The three routes to AIA, against the stand-in's known sky."""

import json
import warnings
from datetime import datetime

import astropy.units as u
import numpy as np
import pytest
import sunpy.map
from astropy.io import fits
from astropy.wcs import WCS

from flarepipe._channels import AIA_WAVELENGTHS, CHANNELS
from flarepipe.stages.fetch.check import check_service
from flarepipe.stages.progress import Progress
from flarepipe.store.calibration import read_table
from tests.stages.fetch.harness import WANTED, X_FLARE, Folder, flares_of_11158
from tests.standin import sky
from tests.standin.archive import LARGE_BR
from tests.standin.exports import EMAIL
from tests.standin.flares import season
from tests.standin.night import windows
from tests.standin.server import Canned, StandIn
from tests.support import fails, succeeds

WAYS = ("rows", "whole", "cutout", "synoptic")


@pytest.fixture(scope="module")
def by_route(tmp_path_factory):
    """All ten channels of one flare by each way, and the requests that each made."""
    folders = {}
    with StandIn() as jsoc, pytest.MonkeyPatch.context() as patch:
        patch.setenv("_FLAREPIPE_PATIENCE", "poll=0.001")
        for way in WAYS:
            jsoc.fault = lambda request, way=way: "no range" if way == "whole" else None
            folder = folders[way] = Folder(tmp_path_factory.mktemp(way), jsoc_url=jsoc.url, email=EMAIL)
            folder.fetch(channels=",".join(CHANNELS), route=way.replace("whole", "rows"))
            folder.log, jsoc.log = jsoc.log, []
    return folders


def linear_wcs(header):
    return WCS(
        {key: header[key] for key in header if key.startswith(("CTYPE", "CUNIT", "CRP", "CRV", "CDE", "CRO"))}
    )


@pytest.mark.parametrize("way", WAYS)
def test_every_pixel_shows_the_sky_where_the_header_puts_it(by_route, way):
    for channel, wavelength in AIA_WAVELENGTHS.items():
        pixels, header = by_route[way].image(channel)
        rows, cols = np.indices(pixels.shape)[:, ::5, ::5]
        lon, lat = linear_wcs(header).pixel_to_world_values(cols, rows)
        error = pixels[rows, cols] - sky.brightness(wavelength, ((lon + 180) % 360 - 180) * 3600, lat * 3600)
        assert abs(error).max() < (0.2 if way == "synoptic" else sky.NOISE + 1)  # a pixel's shift gives 20
        assert by_route[way].frame(channel).route == way
        assert header["LVL_NUM"] == (1.5 if way == "synoptic" else 1)


def test_a_cutout_holds_the_patch_by_sunpy_and_little_else(by_route):
    patch = sunpy.map.Map(by_route["rows"].path("hmi"))
    aia = sunpy.map.Map(by_route["rows"].path("aia171"))
    rows, cols = np.indices(patch.data.shape)[:, ::8, ::8]
    x, y = aia.world_to_pixel(patch.pixel_to_world(cols * u.pix, rows * u.pix))
    for inside, length in zip((y.value, x.value), aia.data.shape, strict=True):
        assert 8 < inside.min() < 20 and 8 < length - inside.max() < 28


def test_cutouts_are_plain_valid_fits_that_sunpy_knows(by_route):
    for way in WAYS:
        for channel, kind in ("hmi", sunpy.map.sources.HMIMap), ("aia1600", sunpy.map.sources.AIAMap):
            with warnings.catch_warnings(), fits.open(by_route[way].path(channel)) as hdus:
                warnings.simplefilter("error")
                hdus.verify("exception")
                image = sunpy.map.Map(by_route[way].path(channel))
                assert len(hdus) == 1 and isinstance(image, kind) and image.wcs.has_celestial
                assert abs(image.date.datetime - WANTED).total_seconds() < 400
    assert {"X0_MP", "Y0_MP", "SAT_ROT", "EXPTIME"} <= set(by_route["rows"].image("aia94")[1])
    assert by_route["rows"].settings.synthetic


def test_a_real_patch_is_stored_as_it_is(data, jsoc, folder):
    jsoc.archive.data = data
    folder.fetch(channels="hmi")
    np.testing.assert_allclose(folder.image("hmi")[0], fits.getdata(data / "sharp" / LARGE_BR), 1e-6)
    assert not folder.settings.synthetic


def test_the_routes_give_the_same_tensor(by_route):
    tensors = {way: folder.tensors()[0] for way, folder in by_route.items()}
    assert tensors["rows"].shape == (50, 50, 10)
    np.testing.assert_array_equal(tensors["whole"], tensors["rows"])
    np.testing.assert_allclose(tensors["cutout"], tensors["rows"], rtol=1e-5)
    # In DN/s, of about 300: only level 1 has noise, and its frames differ by a little in exposure.
    np.testing.assert_allclose(tensors["synoptic"], tensors["rows"], rtol=0.005, atol=sky.NOISE / 2)


def test_rows_moves_at_most_a_quarter_of_the_bytes_of_whole_files(by_route):
    moved = {way: sum(request.bytes for request in by_route[way].log) for way in WAYS}
    assert moved["rows"] < moved["whole"] / 4
    assert sum("image_lev1" in request.path for request in by_route["rows"].log) == 2 * 8


def test_a_flare_takes_two_exports_and_one_download_a_channel(by_route):
    log = by_route["cutout"].log
    assert sum(request.query.get("op") == "exp_request" for request in log) == 2
    assert sum(request.path.startswith("/SUM3") for request in log) == 8
    assert not any("@" in str(request.query) for request in by_route["rows"].log)


def test_the_tables_are_cached_as_plain_text(by_route):
    response = read_table(by_route["rows"].workdir.response_table)
    assert {row["VER_NUM"] for row in response} == {"9", "10", "11"}
    assert min(row["T_START"] for row in response) == "2010-03-24T00:00:00"
    (row,) = read_table(by_route["rows"].workdir.pointing_table)
    assert (row["T_START"], row["A_304_INSTROT"]) == ("2011-02-15T00:00:00", "")
    assert float(row["A_094_X0"]) == sky.pointing(94)["CRPIX1"] - 1


@pytest.mark.parametrize("fault", ["wrong range", "416", "501", "second ignored"])
def test_rows_falls_back_on_the_whole_file(by_route, jsoc, folder, fault):
    def spoil(request):
        if fault == "second ignored":
            return "no range" if request.range and not request.range.startswith("bytes=0-") else None
        return fault if request.range else None

    jsoc.fault = spoil
    folder.fetch()
    assert folder.frame("aia171").route == "whole"
    np.testing.assert_array_equal(folder.image("aia171")[0], by_route["rows"].image("aia171")[0])


@pytest.mark.parametrize(
    ("layout", "route"), [("bands", "rows"), ("long header", "rows"), ("squares", "whole")]
)
def test_other_layouts_of_a_level1_file(by_route, jsoc, folder, layout, route):
    if layout == "long header":
        content = sky.with_cards(sky.level1_file(171), {f"FILL{n}": n for n in range(500)})
    else:
        content = sky.level1_file(171, (16, 4096) if layout == "bands" else (512, 512))
    stored = jsoc.archive.file
    jsoc.archive.file = lambda path: content if "image_lev1" in path else stored(path)
    folder.fetch()
    assert folder.frame("aia171").route == route
    np.testing.assert_array_equal(folder.image("aia171")[0], by_route["rows"].image("aia171")[0])


def test_level1_on_tape_falls_back_on_the_synoptic_image_and_says_so(jsoc, folder):
    jsoc.archive.change_aia = lambda wavelength, time: (
        {"file": "NoDataDirectory"} if wavelength == 171 else {}
    )
    folder.fetch(channels="aia94,aia171")
    assert (folder.frame("aia94").route, folder.frame("aia171").route) == ("rows", "synoptic")
    assert (folder.frame("aia94").stand_in, folder.frame("aia171").stand_in) == ("", "synoptic image")
    assert "synoptic" in folder.heard.warnings[0] and not any(
        "Waiting" in note for note in folder.heard.notes
    )


def test_synoptic_steps_over_gaps_and_short_exposures(jsoc, folder):
    jsoc.fault = lambda request: "404" if "_0056_" in request.path else None
    jsoc.archive.change_aia = lambda wavelength, time: {"EXPTIME": 0.2} if time.minute == 54 else {}
    folder.fetch(route="synoptic")
    assert folder.frame("aia171").time.replace(microsecond=0) == datetime(2011, 2, 15, 0, 58, 3)
    assert folder.frame("aia171").stand_in == "neighbour in time"


def test_synoptic_without_files_leaves_the_flare_out(jsoc, folder):
    jsoc.fault = lambda request: "404" if "AIA20110215" in request.path else None
    folder.fetch([X_FLARE, (datetime(2011, 2, 14, 17), "M2.2", 11158)], route="synoptic")
    assert folder.reasons == ["no AIA near the time"]


def test_all_ten_channels_go_from_the_stand_in_to_scores(tmp_path):
    regions, flares = season(4, 2)
    with StandIn(regions=regions) as jsoc:
        folder = Folder(tmp_path, jsoc_url=jsoc.url)
        folder.fetch(flares, dry_run=True)
        here = "--workdir", folder.workdir.root
        done = succeeds("fetch", *here, "--catalog", folder.list, "--jsoc-url", jsoc.url + "/cgi-bin/ajax/")
    assert "Stored 8 synthetic flares of 4 HARPs" in done.stdout
    assert len(jsoc.queries) == 3 * 2 + 2  # a plain one and a list for each series, and the tables
    assert folder.tensors().shape == (8, 50, 50, 10)
    succeeds("fit", *here, "--lambda", "1.0")
    scores = json.loads(succeeds("evaluate", *here, "--splits", 2, "--split", "random", "--json").stdout)
    rmse = [row["mean"] for row in scores["results"] if (row["model"], row["metric"]) == ("gpst", "rmse")]
    assert len(rmse) == 2 and np.isfinite(rmse).all()


def verdicts(output):
    return {line[:15].strip(): line[15:].split()[0] for line in output.splitlines()[2:] if line[:15].strip()}


def test_check_reports_what_works(jsoc, tmp_path):
    found = succeeds("fetch", "--check", "--jsoc-url", jsoc.url, "--email", EMAIL, cwd=tmp_path).stdout
    assert set(verdicts(found).values()) == {"yes"} and len(verdicts(found)) == 8
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["jsoc.sqlite"]


def test_check_reports_what_does_not(jsoc, tmp_path):
    def lacking(request):
        if "synoptic" in request.path:
            return "404"
        return Canned(200, b'{"status":1}') if "TAI," in request.ds else "no range"

    jsoc.fault, jsoc.archive.has_tables = lacking, False
    check = "fetch", "--check", "--jsoc-url", jsoc.url, "--workdir", tmp_path
    found = verdicts(succeeds(*check).stdout)
    assert {what for what, verdict in found.items() if verdict == "yes"} == {"SHARP queries", "route rows"}
    jsoc.fault = lambda request: "404" if "synoptic" in request.path else None
    assert "needs route synoptic" in fails(*check, "--route", "synoptic")


def test_check_does_not_wait_for_an_outage(jsoc, folder, clock):
    jsoc.archive.storage_is_down = lambda: True
    assert "storage lists no file" in fails("fetch", "--check", "--jsoc-url", jsoc.url)
    assert clock.now == 0


@pytest.mark.parametrize("ranges", [True, False])
def test_the_speed_that_check_measures_foretells_the_time_of_a_fetch(
    jsoc, folder, clock, monkeypatch, ranges
):
    def slow(request):
        clock.sleep(0.5 + 0.3 * windows(request) if request.ds else 0.4)
        return None if ranges else "no range"

    monkeypatch.setattr("flarepipe.stages.fetch.check.time", clock)
    monkeypatch.setattr(Progress, "received", lambda self, size: clock.sleep(size / 3e5))
    jsoc.fault = slow
    assert folder.fetch(dry_run=True).cost.seconds is None
    details = "; ".join(
        finding.detail for finding in check_service(folder.workdir, folder.options, folder.heard)
    )
    assert "a query takes 0.8" in details and "throughput 0.30 MB/s" in details

    foretold = folder.fetch(flares_of_11158(8), dry_run=True).cost.seconds
    started = clock.now
    folder.fetch()
    assert foretold == pytest.approx(clock.now - started, rel=0.25)
