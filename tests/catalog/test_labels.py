import csv
from dataclasses import replace

import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.classes import flux_of_class
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.labels import QUIET, disk_labels, exact_label, label
from flarepipe.catalog.read import read_flare_list
from tests.catalog.test_history import HOUR, SPANS, START, flare, random_flares, random_rows


@pytest.mark.parametrize(("count", "horizon"), [(0, 24), (5, 24), (300, 24), (300, 1), (300, 200)])
def test_it_equals_a_plain_search(count, horizon):
    rng = np.random.default_rng(count + horizon)
    flares = [replace(one, lon=None, lat=None) for one in random_flares(rng, count)]
    times, regions = random_rows(rng, 100, -30, 1470)
    labels = label(CoveredList(flares, SPANS), times, regions, horizon)
    regionless = set()
    for time, own, y, largest in zip(times, regions, labels.y, labels.largest, strict=True):
        if not SPANS[0][0] <= time <= SPANS[0][1] - horizon * HOUR:
            assert (np.isnan(y), largest) == (True, None)
            continue
        inside = [one for one in flares if time <= one.peak_time < time + horizon * HOUR]
        regionless |= {one for one in inside if one.noaa is None}
        best = max((one for one in inside if one.noaa in own), key=lambda one: one.flux, default=None)
        assert (largest, y) == (best, pytest.approx(np.log10(best.flux) + 5.5 if best else QUIET))
    assert set(labels.regionless) == regionless


def test_a_row_without_a_region_gets_no_flare_without_one():
    labels = label(CoveredList([flare(5, noaa=None)], SPANS), [START] * 2, [[], [0]], 24)
    assert (labels.y.tolist(), len(labels.regionless)) == ([QUIET] * 2, 1)


def test_a_class_boundary_is_exact_after_any_rounding():
    flux = np.array([flux_of_class(name) for name in ("C1.0", "M1.0", "X1.0")])
    for rounded in (flux, flux.astype(np.float32), flux / 0.85 * 0.85, np.nextafter(flux, 0)):
        assert exact_label(rounded).tolist() == [-0.5, 0.5, 1.5]
    assert exact_label(np.array(9.99e-7)) < -0.5


@pytest.mark.parametrize("hours", [0, -1, float("nan"), float("inf"), 1000])
def test_an_impossible_horizon_is_refused(hours):
    with pytest.raises(FlarepipeError, match="--horizon"):
        label(CoveredList([], SPANS), [START], [[1]], hours)


def test_real_region_days_have_their_known_counts(data):
    listed = CoveredList.inferred(read_flare_list(data / "catalogs/hek_2010_2018.csv").flares)
    assert len(listed.spans) == 1  # through the weeks without a flare of 2017 and 2018
    with (data / "regions/region_days.csv").open() as file:
        rows = list(csv.DictReader(file))
    y = label(listed, [row["time"] for row in rows], [[int(row["noaa"])] for row in rows], 24).y
    assert [(y >= edge).sum() for edge in (-0.5, 0.5, 1.5)] == [1919, 298, 28]


def test_the_whole_disk_is_labelled_by_any_flare_with_or_without_a_region():
    listed = CoveredList([flare(5, 1e-5, None), flare(6, 1e-6), flare(24, 1e-6, 12002)], SPANS)
    times = [START + hours * HOUR for hours in (24, 0, 25, 0, 1439)]
    np.testing.assert_array_equal(disk_labels(listed, times, 24), [-0.5, 0.5, QUIET, 0.5, np.nan])
