from datetime import timedelta

import pytest

from flarepipe.catalog.coverage import CoveredList, seconds
from tests.catalog.test_history import HOUR, START, flare


def on_days(days):
    return [flare(24 * day + hour) for day in days for hour in (3, 20)]


def days_of(listed):
    return [((first - START).days, (last - START).days) for first, last in listed.spans]


def test_a_list_covers_its_first_day_and_ends_with_its_last_flare():
    listed = CoveredList.inferred(on_days([2, 0, 1]))
    assert listed.spans == [(START, START + 68 * HOUR + timedelta(seconds=1))]
    starts = seconds([START - HOUR, START, START + 44 * HOUR, START + 45 * HOUR])
    assert listed.covers(starts, starts + 86400).tolist() == [False, True, True, False]
    assert not CoveredList.inferred([]).covers(starts, starts).any()


@pytest.mark.parametrize(
    ("every", "empty", "is_hole"),
    [(1, 4, False), (1, 7, True), (2, 14, False), (2, 31, True), (9, 60, False), (9, 365, True)],
)
def test_the_busier_the_sun_the_shorter_the_gap_that_is_a_hole(every, empty, is_hole):
    listed = CoveredList.inferred(on_days([*range(0, 91, every), *range(91 + empty, 182 + empty, every)]))
    assert days_of(listed) == ([(0, 90), (91 + empty, 181 + empty)] if is_hole else [(0, 181 + empty)])


@pytest.mark.parametrize(
    ("every", "hours", "is_covered"),
    [(1, 12, True), (1, 36, True), (1, 42, False), (2, 60, True), (2, 90, False), (9, 180, True)],
)
def test_the_time_since_the_last_flare_is_quiet_only_if_that_is_likely(every, hours, is_covered):
    listed = CoveredList.inferred(on_days(range(0, 91, every)))
    now = listed.flares[-1].peak_time + hours * HOUR
    assert listed.quiet_until([now]).spans == ([(START, now)] if is_covered else listed.spans)


def test_of_several_times_the_last_likely_one_is_covered():
    listed = CoveredList.inferred(on_days(range(10)))
    times = [listed.flares[-1].peak_time + hours * HOUR for hours in (500, 30, -50, 5)]
    assert listed.quiet_until(times).spans == [(START, times[1])]
    assert listed.quiet_until(times[2:3]).spans == listed.quiet_until([]).spans == listed.spans
    assert CoveredList([], []).quiet_until(times).spans == []


@pytest.mark.parametrize(
    ("flux", "apart", "days", "hours", "is_covered"),
    [
        (1e-6, 1, 10, 9, True),  # however busy the Sun, a short lag is better than no history
        (1e-6, 1, 10, 11, False),
        (5e-7, 1, 10, 500, True),  # B flares say little about the chances
        (5e-7, 1, 10, 600, False),
        (1e-6, 4, 2, 24, False),  # a short list is judged by its own days
    ],
)
def test_the_wait_is_that_for_a_c_flare_in_the_lists_last_week(flux, apart, days, hours, is_covered):
    listed = CoveredList.inferred(flare(hour, flux) for hour in range(0, 24 * days, apart))
    now = listed.flares[-1].peak_time + hours * HOUR
    assert (listed.quiet_until([now]).spans == [(START, now)]) == is_covered


@pytest.mark.parametrize(
    ("files", "spans"),
    [
        ([[0], [1], [3]], [(0, 1), (3, 3)]),
        ([[0], [1], [], [3]], [(0, 3)]),
        ([[59, 70, 89], [0, 12, 30]], [(0, 30), (59, 89)]),  # March and January
        ([[0, 12, 22], [40, 58]], [(0, 58)]),  # January and February, at solar minimum
        ([[0], [3], [0, 1, 3]], [(0, 3)]),
    ],
)
def test_a_missing_file_is_a_hole(files, spans):
    files = [on_days(days) for days in files]
    peaks = [[one.peak_time for one in file] for file in files]
    assert days_of(CoveredList.inferred({one for file in files for one in file}, peaks)) == spans
