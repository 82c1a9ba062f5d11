"""A model of history, SHARP keywords and spots, from `fetch --channels none` on the synthetic JSOC."""

from datetime import datetime, timedelta

import pytest

from flarepipe.catalog.region_list import midnight
from tests.stages.fetch.harness import region_at
from tests.stages.fetch.test_noaa_regions import write_regions
from tests.stages.helpers import as_json
from tests.standin.archive import Region
from tests.standin.flares import write_list
from tests.standin.server import StandIn
from tests.support import succeeds

START, DAY, HOUR = datetime(2012, 6, 1), timedelta(days=1), timedelta(hours=1)
# Every third region flares each day that it is on the disk. Another third are patches without a number.
REGIONS = [
    Region(n, () if n % 3 == 1 else (11500 + n,), START + 3 * n * DAY, 20 * (n % 3) - 20)
    for n in range(1, 42)
]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The work folder, and the flags that name its lists."""
    work, rows, flares = tmp_path_factory.mktemp("study"), [], []
    for n in range(-3, 46):
        for day in range(-6, 7):
            time = START + (3 * n + day) * DAY
            rows += [(time, 11500 + n, 13.2 * day, 20 * (n % 3) - 20)] * (n % 3 != 1)
            flares += [(time + (n % 20) * HOUR, "C3.0" if day % 3 else "M2.0", 11500 + n)] * (n % 3 == 0)
    lists = ("--regions", write_regions(work / "regions.csv", rows))
    lists += ("--catalog", write_list(work / "flares.csv", sorted(flares)))
    with StandIn(regions=REGIONS) as jsoc:
        period = ("--select", "daily", "--start", "2012-06-05", "--end", "2012-09-25", "--channels", "none")
        succeeds("fetch", *period, *lists, "--jsoc-url", jsoc.url, "--workdir", work)
    succeeds("preprocess", "--workdir", work)
    assert "with no NOAA number" in succeeds("fit", "--workdir", work).stderr
    return work, lists


def test_a_period_from_jsoc_gives_the_stored_samples_forecasts_and_the_whole_disk(study, jsoc, tmp_path):
    work, lists = study
    jsoc.archive.regions = REGIONS
    flags = ("predict", "--model", work / "model.h5", "--json", "--workdir", tmp_path)
    stored = as_json(succeeds(*flags, "--tensors", work / "tensors.h5"))["predictions"]
    stored = {(row["forecast_time"], row["harp"]): row["p_m_or_above"] for row in stored}
    period = ("--time", "2012-07-01", "--until", "2012-07-03", "--jsoc-url", jsoc.url)
    days = as_json(succeeds(*flags, *period, *lists))["days"]
    assert [day["whole_disk"]["scope"] for day in days] == ["whole disk"] * 3
    for day in days:
        assert len(day["predictions"]) == 3
        for row in day["predictions"]:
            assert row["p_m_or_above"] == pytest.approx(stored[day["forecast_time"], row["harp"]])
            assert row["p_m_or_above"] <= day["whole_disk"]["p_m_or_above"]
            assert row["missing"] == ("" if row["noaa"] else "history,spots")


def test_a_near_real_time_patch_has_the_same_chance_whether_or_not_jsoc_numbers_it(study, jsoc, tmp_path):
    now = jsoc.archive.now()
    today = midnight(now)
    rows = [(today - n * DAY, 14070, -13.2 * n, 15) for n in range(3)]
    flares = [(now - (3 + 24 * n) * HOUR, "C3.0" if n % 3 else "M2.0", 14070) for n in range(9, -1, -1)]
    flags = ("predict", "--model", study[0] / "model.h5", "--time", "latest", "--json", "--workdir", tmp_path)
    flags += ("--jsoc-url", jsoc.url, "--catalog", write_list(tmp_path / "flares.csv", flares))
    regions = ("--regions", write_regions(tmp_path / "regions.csv", rows))

    def forecast(numbers, *more):
        jsoc.archive.nrt_regions = [region_at(9001, numbers, 0, 15, today)]
        (row,) = as_json(succeeds(*flags, *more))["predictions"]
        return row

    numbered, placed, unknown = forecast((14070,), *regions), forecast((), *regions), forecast(())
    assert (placed["noaa"], placed["missing"]) == ("14070", "")
    assert placed["p_m_or_above"] == pytest.approx(numbered["p_m_or_above"], rel=0.05)
    assert unknown["missing"] == "history,spots"
    quiet = forecast((14071,))
    assert quiet["p_m_or_above"] < unknown["p_m_or_above"] < numbered["p_m_or_above"]


def test_a_model_without_maps_takes_tensors_that_have_images(joint, tmp_path):
    (tmp_path / "tensors.h5").write_bytes(joint.tensors.read_bytes())
    succeeds("fit", "--no-maps", "--covariates", "history", "--workdir", tmp_path)
    document = as_json(succeeds("predict", "--tensors", joint.tensors, "--json", "--workdir", tmp_path))
    assert len({row["mean"] for row in document["predictions"]}) > 12
