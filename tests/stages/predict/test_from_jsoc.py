"""`predict` from the JSOC stand-in, whose pixels are synthetic."""

import csv
import io
import math
from datetime import datetime, timedelta

import pytest

from tests.archive.test_flare_lists import archive, event  # noqa: F401
from tests.stages.fetch.harness import Folder
from tests.stages.helpers import as_json
from tests.standin.archive import Region
from tests.standin.flares import season, write_list
from tests.standin.server import StandIn
from tests.support import fails, succeeds

REGIONS, FLARES = season(3, 4)
CHANCES = ("p_c_or_above", "p_m_or_above", "p_x")


@pytest.fixture(scope="module")
def sized(tmp_path_factory):
    """A work folder with a model of the size."""
    with StandIn(regions=REGIONS) as jsoc:
        folder = Folder(tmp_path_factory.mktemp("sized"), jsoc_url=jsoc.url)
        folder.fetch(FLARES)
    succeeds("preprocess", "--size", 12, "--workdir", folder.workdir.root)
    succeeds("fit", "--lambda", 0.03, "--covariates", "summary", "--workdir", folder.workdir.root)
    return folder


@pytest.fixture
def predict(sized, jsoc, tmp_path):
    """The start of a command that has the model file alone."""
    return "predict", "--model", sized.workdir.model, "--workdir", tmp_path, "--jsoc-url", jsoc.url


def test_a_model_file_alone_predicts_from_jsoc_what_the_stored_tensor_gives(sized, predict, jsoc, tmp_path):
    jsoc.archive.regions = REGIONS
    stored = as_json(succeeds(*predict[:-2], "--json", "--tensors", sized.workdir.tensors))["predictions"]
    flare = sized.samples[5].flare
    done = succeeds(*predict, "--json", "--noaa", flare.noaa, "--time", flare.peak_time - timedelta(hours=1))
    (fresh,) = as_json(done)["predictions"]
    assert len({round(row["mean"], 4) for row in stored}) > 6
    assert (fresh["mean"], fresh["std"]) == pytest.approx((stored[5]["mean"], stored[5]["std"]), rel=1e-9)
    assert (fresh["stand_in"], fresh["time"]) == ("", stored[5]["time"])
    assert (tmp_path / "calibration/response.csv").exists()


def test_a_region_that_jsoc_does_not_number_is_found_by_its_flares(predict, jsoc, archive, tmp_path):  # noqa: F811
    when = datetime(2015, 1, 10)
    jsoc.archive.regions = [Region(4536, (), when, 15), Region(4540, (), when + timedelta(days=2), 15)]
    flags = (*predict, "--noaa", 12258, "--time", when, "--json")
    assert "--catalog" in fails(*flags)
    # Two days earlier it was where HARP 4540 is now.
    earlier = when - timedelta(days=2)
    archive.events = [event(earlier.isoformat(), "M4.5", 12258, -26, 15)]
    listed = write_list(tmp_path / "list.csv", [(earlier, "M4.5", 12258, -26, 15)])
    for source in (("--catalog", listed), ("--flare-list-url", f"{archive.url}/her")):
        done = succeeds(*flags, *source)
        (row,) = as_json(done)["predictions"]
        assert (row["harp"], row["noaa"]) == (4536, "12258")
        assert "no NOAA number of its own" in done.stderr


def test_latest_takes_the_newest_frames_and_gives_their_age(predict, jsoc):
    now = jsoc.archive.now()
    jsoc.archive.nrt_regions = [Region(9001, (14062,), now)]
    done = succeeds(*predict, "--time", "latest", "--json")
    document = as_json(done)
    (row,) = document["predictions"]
    assert 60 <= document["age_minutes"] <= 95
    assert timedelta(minutes=59) < now - datetime.fromisoformat(row["time"]) < timedelta(minutes=95)
    assert row["stand_in"].startswith("aia171: synoptic")
    assert "Stand-in frames" in done.stderr
    table = succeeds(*predict, "--time", "latest", "--noaa", 14062).stdout
    assert "minutes old" in table
    assert "stand-in" in table

    for flags in (("--nrt",), ()):
        advice = fails(*predict, "--time", now, *flags)
        assert "--time latest" in advice
        assert "--nrt" not in advice
    assert "--nrt" in fails(*predict, "--time", now - timedelta(days=1))


def test_run_with_daily_samples_ends_in_chances_for_each_region_and_the_disk(jsoc, archive, tmp_path):  # noqa: F811
    start = datetime(2012, 6, 1)
    regions = [
        Region(1700 + n, (11500 + n,), start + timedelta(days=2 * n), 30 * (n % 2) - 15) for n in range(6)
    ]
    jsoc.archive.regions = regions
    # Every other region flares each day, and now and then strongly.
    flares = [
        (start + timedelta(days=day, hours=3 + n + day % 5), "M2.0" if day % 3 == 0 else "C3.0", 11500 + n)
        for day in range(-9, 14)
        for n in (0, 2, 4)
    ]
    archive.events = [event(peak.isoformat(), name, noaa) for peak, name, noaa in flares]
    shared = ("--jsoc-url", jsoc.url, "--flare-list-url", f"{archive.url}/her")
    said = succeeds(
        *("run", "--select", "daily", "--start", "2012-06-01", "--end", "2012-06-11", "--channels", "hmi"),
        *("--size", 6, "--latent", "1x1", "--covariates", "history", "--splits", 2, "--split", "region"),
        *(*shared, "--workdir", tmp_path / "work"),
    ).stdout
    assert "the chance of a flare in the next 24 h" in said
    assert (tmp_path / "work/report/index.html").exists()

    flags = ("predict", "--model", tmp_path / "work/model.h5", "--time", "2012-06-06", *shared)
    flags += ("--workdir", tmp_path / "elsewhere")
    document = as_json(succeeds(*flags, "--json"))
    rows, disk = document["predictions"], document["whole_disk"]
    assert (document["task"], document["horizon"]) == ("chance", 24)
    assert [row["rank"] for row in rows] == [1, 2, 3, 4]
    assert {row["noaa"] for row in rows[:2]} == {"11502", "11504"}
    assert all(row["p_c_or_above"] > row["p_m_or_above"] > row["p_x"] > 0 for row in rows)
    assert not {"mean", "goes_class"} & rows[0].keys()
    for key in CHANCES:
        assert 1 - disk[key] == pytest.approx(math.prod(1 - row[key] for row in rows))
    assert {row["harp"] for row in document["left_out"]} == {1700, 1705}
    assert all(words in disk["assumes"] for words in ("independently", "60°", "HARP 1700", "HARP 1705"))

    stored = as_json(
        succeeds("predict", "--tensors", "tensors.h5", "--json", "--workdir", ".", cwd=tmp_path / "work")
    )
    same = {
        row["harp"]: row for row in stored["predictions"] if row["forecast_time"] == rows[0]["forecast_time"]
    }
    for row in rows:
        assert [row[key] for key in CHANCES] == pytest.approx([same[row["harp"]][key] for key in CHANCES])

    listed = next(csv.DictReader(io.StringIO(succeeds(*flags, "--csv").stdout)))
    assert (listed["task"], float(listed["whole_disk_p_x"])) == ("chance", disk["p_x"])
    table = succeeds(*flags).stdout
    assert all(
        words in table
        for words in ("whole disk", "P(M or above)", "from 2012-06-06 00:00", "independently", "not the size")
    )
    assert disk["scope"] == "listed regions" in table  # eleven days are too few to fit the whole disk
    assert as_json(succeeds(*flags, "--noaa", 11502, "--json"))["whole_disk"] is None

    now = jsoc.archive.now().replace(microsecond=0)
    jsoc.archive.nrt_regions = [Region(9001, (14062,), now)]
    peak = now - timedelta(hours=5)
    archive.events = [event(peak.isoformat(), "C2.0", 14062)]
    assert f"last flare: {peak:%Y-%m-%d %H:%M}" in succeeds(*flags, "--time", "latest").stdout
