from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from flarepipe.catalog.classes import class_of
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare, on_scale
from flarepipe.catalog.history import DAYS_BEFORE, NAMES, history
from flarepipe.stages.covariates import history_of
from tests.support import Heard

START, HOUR = datetime(2014, 1, 1), timedelta(hours=1)
SPANS = [(START, START + 24 * 60 * HOUR)]


def flare(hours, flux=1e-6, noaa=12001, lon=None, lat=None):
    return Flare(START + hours * HOUR, class_of(flux), flux, "science", noaa, lon, lat)


def random_flares(rng, count, first=0, last=1440):
    """Synthetic, on whole hours so that many peak at the very time of a forecast."""
    return [
        flare(int(hours), 10 ** rng.uniform(-7.5, -3), int(rng.integers(5)) or None, *rng.uniform(-30, 30, 2))
        for hours in np.sort(rng.integers(first, last, count))
    ]


def random_rows(rng, count, first=24 * DAYS_BEFORE, last=1440):
    times = [START + int(hours) * HOUR for hours in rng.integers(first, last, count)]
    return times, [rng.integers(1, 7, rng.integers(1, 4)).tolist() for _ in times]


def plainly(flares, time):
    values = []
    ages = np.array([(time - one.peak_time) / HOUR for one in flares])
    flux = np.array([one.flux for one in flares])
    for hours in (6, 24, 72):
        weight = np.where((ages > 0) & (ages <= 24 * DAYS_BEFORE), np.exp(-np.abs(ages) / hours), 0)
        size = np.average([*np.log10(flux), -7], weights=[*weight, 1])
        values += [np.log10(weight @ flux + 1e-7) + 5.5, np.log(1 + weight.sum()), size + 5.5]
    return values


@pytest.mark.parametrize("count", [1, 20, 300])
def test_it_equals_the_sums_written_out(count):
    rng = np.random.default_rng(count)
    flares = [replace(one, lon=None, lat=None) for one in [flare(0), *random_flares(rng, count)]]
    times, regions = random_rows(rng, 30)
    expected = [
        plainly([one for one in flares if one.noaa in own], time) + plainly(flares, time)
        for time, own in zip(times, regions, strict=True)
    ]
    np.testing.assert_allclose(history(CoveredList(flares, SPANS), times, regions), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_nothing_at_or_after_the_forecast_enters(seed):
    rng = np.random.default_rng(seed)
    now = int(rng.integers(300, 1200))
    past = random_flares(rng, 300, 0, now)
    times, regions = random_rows(rng, 20, now - 48, now)
    times[0] = START + now * HOUR
    alone = history(CoveredList(past, SPANS), times, regions)
    assert np.isfinite(alone).all()
    future = [flare(now, 1e-3, regions[0][0]), *random_flares(rng, 200, now, now + 50)]
    np.testing.assert_array_equal(history(CoveredList(past + future, SPANS), times, regions), alone)
    np.testing.assert_array_equal(history(CoveredList.inferred(past + future), times, regions), alone)
    just_before = replace(future[0], peak_time=times[0] - timedelta(seconds=1))
    assert (history(CoveredList([*past, just_before], SPANS), times, regions)[0] > alone[0]).all()


def test_a_list_cut_to_the_days_before_gives_the_same():
    whole = CoveredList([replace(f, lon=None) for f in random_flares(np.random.default_rng(0), 400)], SPANS)
    time = START + 900 * HOUR
    cut = whole.between(time - timedelta(days=DAYS_BEFORE), time)
    np.testing.assert_allclose(history(cut, [time], [[1]]), history(whole, [time], [[1]]), equal_nan=False)


def test_the_flux_scale_of_the_list_does_not_matter():
    rng = np.random.default_rng(1)
    flares, rows = random_flares(rng, 100), random_rows(rng, 10)
    mixed = [on_scale(one, "operational") if index % 2 else one for index, one in enumerate(flares)]
    np.testing.assert_allclose(*(history(CoveredList(some, SPANS), *rows) for some in (flares, mixed)))


def test_a_gap_is_missing_and_a_quiet_week_is_not():
    listed = CoveredList([flare(1)], [(START, START + 400 * HOUR), (START + 600 * HOUR, START + 900 * HOUR)])
    week = 24 * DAYS_BEFORE
    hours = {week - 1: False, week: True, 400: True, 401: False, 599 + week: False, 600 + week: True}
    hours |= {924: True, 925: False}  # an up-to-date list ends with its last flare
    heard = Heard()
    values = history_of(listed, [START + h * HOUR for h in hours], [[12001]] * 8, heard)
    assert np.isfinite(values).sum(axis=1).tolist() == [len(NAMES) * known for known in hours.values()]
    assert values[2].tolist() == [-1.5, 0, -1.5] * 6
    assert "before 4 of 8 samples" in heard.warnings[0]
    assert "24 h before the last forecast" in heard.notes[0]


@pytest.mark.parametrize(
    ("flares", "regions", "words", "missing"),
    [
        ([flare(200)], [[], [0]], "with no NOAA number", 9),
        ([flare(200, noaa=None)], [[12001]], "names no NOAA region", 9),
        ([flare(200, 2e-5)], [[12001]], "only M and X", 0),
        ([flare(200)], [[harp] for harp in range(1, 30)], "not those of HARPs", 0),
    ],
)
def test_what_a_list_cannot_tell_is_said(flares, regions, words, missing):
    heard = Heard()
    values = history_of(CoveredList(flares, SPANS), [START + 210 * HOUR] * len(regions), regions, heard)
    assert [words in message for message in heard.notes + heard.warnings] == [True]
    assert np.isnan(values[0]).tolist() == [True] * missing + [False] * (18 - missing)


def test_a_flare_with_only_a_position_joins_the_region_that_was_there():
    flares = [
        flare(0, noaa=None, lon=-20.0, lat=10.0),  # only later flares could tell
        flare(1, noaa=1, lon=-20.0, lat=10.0),
        flare(1, noaa=2, lon=-20.0, lat=22.0),
        flare(49, noaa=None, lon=6.0, lat=9.0),
        flare(49, noaa=None, lon=6.0, lat=16.0),  # between the two
        flare(49, noaa=None, lon=-20.0, lat=10.0),  # where the first has turned away from
        flare(49, noaa=None),
    ]
    assert CoveredList(flares, SPANS).noaa.tolist() == [0, 1, 2, 1, 0, 0, 0]
    count = history(CoveredList(flares, SPANS), [START + 200 * HOUR], [[1]])[
        0, NAMES.index("region_count_72h")
    ]
    assert count == pytest.approx(np.log1p(np.exp(-151 / 72)))


def test_flares_of_a_list_without_regions_are_shared_by_the_regions_that_were_flaring():
    named = [flare(200, noaa=1), flare(200, 2e-6, noaa=1), flare(200, 3e-6, noaa=2)]
    listed = CoveredList([*named, flare(210, noaa=None)], SPANS, regions_until=named[0].peak_time)
    times, regions, count = [START + 211 * HOUR] * 3, [[1], [2], [3]], NAMES.index("region_count_6h")
    shared, ignored = (history(one, times, regions) for one in (listed, replace(listed, regions_until=None)))
    gained = np.expm1(shared[:, count]) - np.expm1(ignored[:, count])
    np.testing.assert_allclose(gained, np.array([2, 1, 0]) / 3.5 * np.exp(-1 / 6), rtol=1e-4)
    np.testing.assert_array_equal(shared[:, 9:], ignored[:, 9:])
    (much_later,) = history(listed, [START + 260 * HOUR], [[1]])
    assert np.isnan(much_later[:9]).all() and np.isfinite(much_later[9:]).all()


@pytest.mark.parametrize(("hours_apart", "is_missing"), [(1, True), (8, False)])
def test_half_a_day_after_the_lists_end_is_quiet_only_if_flares_were_few(hours_apart, is_missing):
    listed = CoveredList.inferred(flare(hours) for hours in range(0, 241, hours_apart))
    assert np.isnan(history(listed, [START + 252 * HOUR], [[12001]])).all() == is_missing
