"""Patches numbered by NOAA's region list, `spots` for fetched samples, and samples with no images."""

import csv
import json
import random
from datetime import datetime, timedelta

import numpy as np
import pytest

from flarepipe.archive.keywords import SHARP_PARAMETERS, kept, observed_at
from flarepipe.archive.records import Record
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.catalog.region_list import ListedRegion, RegionList
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.regions import _numbered, observe_regions
from flarepipe.store.tensors import open_tensors
from tests.stages.fetch.harness import X_FLARE, Folder, region_at
from tests.stages.fetch.test_daily import AROUND, DAY, HOUR, labels
from tests.standin import swpc
from tests.standin.archive import Region
from tests.standin.flares import write_list
from tests.support import Heard, succeeds

ONE_DAY = timedelta(days=1)


def write_regions(path, rows):
    """Each row is (day, NOAA number, longitude, latitude)."""
    lines = [f"{day.isoformat()},{noaa},{lon},{lat},DAI,BETA,130,8" for day, noaa, lon, lat in rows]
    path.write_text("\n".join(["time,noaa,lon,lat,mcintosh,hale,area,spots", *lines]))
    return path


def covariates(folder):
    folder.tensors()
    with open_tensors(folder.workdir.tensors) as tensors:
        return tensors.covariates


@pytest.fixture
def daily(jsoc, tmp_path):
    dates = {"start": "2012-06-10", "end": "2012-06-11"}
    return Folder(tmp_path, jsoc_url=jsoc.url, select="daily", channels="none", **dates)


def test_a_number_that_noaa_gave_later_labels_a_sample_but_does_not_name_it(jsoc, daily, tmp_path):
    jsoc.archive.regions = [region_at(1, (11501,), 0, 15, DAY), region_at(2, (11502,), -30, -15, DAY)]
    rows = [(DAY, 11501, 0, 15), (DAY + ONE_DAY, 11501, 13, 15), (DAY + ONE_DAY, 11502, -17, -15)]
    daily.fetch(
        [*AROUND, (DAY + HOUR, "M1.0", 11502)], regions=[write_regions(tmp_path / "regions.csv", rows)]
    )
    found = [(s.observation.noaa_ars, s.largest and s.largest.goes_class) for s in daily.samples]
    assert found == [((11501,), None), ((), "M1.0"), ((11501,), None), ((11502,), None)]
    assert np.isfinite(covariates(daily)["spots"][:, 0]).tolist() == [True, False, True, True]


def test_the_samples_do_not_depend_on_whether_jsoc_has_numbers(jsoc, daily, tmp_path):
    places = {11501: (0, 15), 11502: (2, 16), 11503: (-30, -15)}
    rows = [
        (DAY + n * ONE_DAY, noaa, lon + 13 * n, lat) for n in (0, 1) for noaa, (lon, lat) in places.items()
    ]
    regions = [write_regions(tmp_path / "regions.csv", rows)]
    flares = [*AROUND, (DAY - HOUR, "C1.0", 11503), (DAY + HOUR, "M1.0", 11502)]
    results = []
    for number, numbers in enumerate([[(11501, 11502), (11503,), ()], [(11501,), (), ()], [(), (), ()]]):
        centres = zip(numbers, [(0, 15), (-30, -15), (30, -15)], strict=True)
        jsoc.archive.regions = [region_at(n, noaa, *at, DAY) for n, (noaa, at) in enumerate(centres, 1)]
        folder = Folder(
            tmp_path / str(number), **vars(daily.options) | {"regions": regions, "end": "2012-06-10"}
        )
        daily.fetch(flares, dry_run=True)
        folder.fetch()
        assert [sample.observation.noaa_ars for sample in folder.samples] == [(11501, 11502), (11503,), ()]
        assert labels(folder) == {1: "M1.0", 2: None, 3: None}
        results.append(covariates(folder))
    for kind in "history", "spots":
        np.testing.assert_array_equal(results[0][kind], results[1][kind])
        np.testing.assert_array_equal(results[0][kind], results[2][kind])


@pytest.mark.parametrize("named", [{}, {"noaa": 11502}, {"harp": 9001}])
def test_a_near_real_time_patch_is_numbered_as_in_training(jsoc, folder, named):
    jsoc.archive.nrt_regions = [region_at(9001, (11501,), 0, 15, DAY)]
    regions = RegionList({DAY: {11501: ListedRegion(11501, -1, 15), 11502: ListedRegion(11502, 2, 16)}})
    options = FetchOptions(channels="hmi", select="daily", jsoc_url=jsoc.url)
    (seen,) = observe_regions(
        folder.workdir, options, DAY, nrt=True, regions=regions, progress=Heard(), **named
    )
    assert (seen.harp, seen.noaa_ars) == (9001, (11501, 11502))


def test_real_near_real_time_patches_get_the_numbers_of_the_regions_at_their_centres(data):
    """The positions are the patches' own flux-weighted centres, rounded as NOAA rounds."""
    with (data / "responses/sharp_nrt_2025-04-24.csv").open(newline="") as file:
        rows = {int(row["HARPNUM"]): row for row in csv.DictReader(file) if row["LON_FWT"]}
    records = {}
    for harp, row in rows.items():
        header = kept(row)
        header |= {f"NAXIS{n}": round(2 * header[f"CRPIX{n}"] - 1) for n in (1, 2)}
        records[harp] = Record(header, observed_at(header), "")
    day = datetime(2025, 4, 24)
    report = {}
    for harp, row in rows.items():
        turned = 13.2 * ((records[harp].time - day) / ONE_DAY)
        report[harp] = ListedRegion(harp, round(float(row["LON_FWT"]) - turned), round(float(row["LAT_FWT"])))
    patches = _numbered(records, RegionTracks([], RegionList({day: report})), day + 6 * HOUR)
    assert len(patches) >= 10
    assert {harp: patch.noaa_ars for harp, patch in patches.items()} == {harp: (harp,) for harp in rows}


def test_summaries_are_downloaded_for_the_chosen_samples_and_only_once(jsoc, folder):
    days = [datetime(2011, 2, day) for day in (14, 15)]
    line = "1158 S21W{:02d}   034  0450 Ekc  11   34 Beta-Gamma"
    files = {swpc.past_summary(day): swpc.summary(day, [line.format(13 * n)]) for n, day in enumerate(days)}
    with swpc.serving(files) as server:
        flares = [X_FLARE, (datetime(2011, 3, 20), "M1.0", 11999)]
        folder.fetch(flares, channels="hmi", swpc_url=server.url, dry_run=True)
        for _ in range(2):
            folder.fetch(channels="hmi", swpc_url=server.url)
    assert server.asked == list(files)
    assert covariates(folder)["spots"][0, 0] == pytest.approx(np.log10(460))


def test_samples_are_fetched_without_spots_when_swpc_fails(folder):
    with swpc.serving({}) as server:
        assert folder.fetch(channels="hmi", swpc_url=server.url).samples == 1
    assert "lack `spots`" in folder.heard.warnings[0]


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({}, True),
        ({"catalogs": ["mine.csv"]}, True),
        ({"jsoc_url": "http://127.0.0.1"}, False),
        ({"folders": ["mine"]}, False),
        ({"folders": ["mine"], "swpc_url": "http://127.0.0.1"}, True),
        ({"regions": ["mine.csv"], "swpc_url": "http://127.0.0.1"}, False),
    ],
)
def test_one_server_or_own_files_never_lead_to_a_default_host(options, allowed):
    assert FetchOptions(**options).may_download_regions == allowed


def test_keywords_alone_take_few_requests_and_no_file(jsoc, tmp_path):
    jsoc.archive.regions = [
        Region(n, (11500 + n,), DAY + 3 * n * ONE_DAY, 20 * (n % 2)) for n in range(1, 30)
    ]
    jsoc.archive.storage_is_down = lambda: True  # which keywords do not need
    flares = [(DAY + n * ONE_DAY + HOUR, "C1.0", 11500 + max(1, n // 3)) for n in range(-9, 100)]
    dates = {"start": "2012-06-10", "end": "2012-09-07"}
    folder = Folder(tmp_path, jsoc_url=jsoc.url, select="daily", channels="none", **dates)
    summary = folder.fetch(flares)
    assert summary.samples > 250 and len(jsoc.log) == len(jsoc.queries) <= 4
    assert not any("seg" in request.query for request in jsoc.log) and not list(tmp_path.rglob("*.fits"))
    assert folder.tensors().shape == (summary.samples, 0, 0, 0)
    sharp = covariates(folder)["sharp"]
    assert sharp.shape[1] == len(SHARP_PARAMETERS) and np.isfinite(sharp[:, 0]).all()
    jsoc.log.clear()
    assert (folder.fetch().to_fetch, jsoc.log) == (0, [])


def test_keywords_alone_are_those_of_the_images(jsoc, folder, tmp_path):
    folder.fetch(channels="hmi")
    with_images = covariates(folder)
    here = "--catalog", folder.list, "--channels", "None", "--workdir"
    for name, source in {"jsoc": ("--jsoc-url", jsoc.url), "own": ("--from", folder.workdir.raw)}.items():
        other = Folder(tmp_path / name)
        succeeds("fetch", *source, *here, other.workdir.root)
        np.testing.assert_allclose(covariates(other)["sharp"], with_images["sharp"], rtol=1e-12)


def test_a_live_patch_without_its_number_keeps_its_chance(jsoc, tmp_path):
    """In training, the patches that JSOC never numbered are all quiet."""
    draw, flares = random.Random(0), []
    jsoc.archive.regions = [
        Region(n, (11500 + n,) if n % 2 else (), DAY + n * ONE_DAY, 30 * (n % 3 - 1)) for n in range(1, 61)
    ]
    for region in jsoc.archive.regions[::2]:
        for _ in range(draw.choice([1, 4, 12])):
            peak = region.meridian + timedelta(minutes=draw.randrange(-9000, 9000))
            flares.append(
                (
                    peak,
                    draw.choice(["C2.0", "C5.0", "M1.0"]),
                    region.noaa[0],
                    round(region.longitude(peak)),
                    region.lat,
                )
            )
    dates = {"start": "2012-06-18", "end": "2012-08-05"}
    folder = Folder(tmp_path, jsoc_url=jsoc.url, select="daily", channels="none", **dates)
    folder.fetch(flares)
    folder.tensors()
    here = "--workdir", folder.workdir.root
    succeeds("fit", "--covariates", "history", *here)

    time = datetime(2012, 7, 10)
    recent = [(time - n * 9 * HOUR, "M1.0", 11999) for n in range(1, 25)]
    inputs = "--catalog", write_list(tmp_path / "live.csv", recent), "--jsoc-url", jsoc.url, "--nrt"

    def predict(numbers, *flags):
        (folder.workdir.cache / "jsoc.sqlite").unlink()
        jsoc.archive.nrt_regions = [region_at(9001, numbers, 10, 15, time)]
        done = succeeds("predict", "--time", time.isoformat(), *inputs, *flags, "--json", *here)
        (row,) = json.loads(done.stdout)["predictions"]
        return row

    numbered, unnumbered = predict((11999,)), predict(())
    by_position = predict((), "--regions", write_regions(tmp_path / "regions.csv", [(time, 11999, 9, 16)]))
    assert (by_position["noaa"], by_position["p_m_or_above"]) == ("11999", numbered["p_m_or_above"])
    assert "history" in unnumbered["missing"] and not by_position["missing"]
    with open_tensors(folder.workdir.tensors) as tensors:
        assert unnumbered["p_m_or_above"] > np.mean(tensors.y >= 0.5) / 2
