from dataclasses import replace

import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.evaluation._baselines import last_flare, persistence, region_mean, training_rate
from flarepipe.evaluation.questions import ChanceQuestion, SizeQuestion
from flarepipe.evaluation.samples import Samples, merge_regions, tuning_groups
from flarepipe.evaluation.splits import KINDS, ImpossibleSplit, Split, make_splits, parse_kinds, region_seen
from tests.evaluation.made_up import random_samples


def test_the_papers_sample_splits_into_the_papers_counts():
    y = np.repeat([0.8, -1.0], [479, 850])
    splits = make_splits(Samples(y, np.arange(1329)), "random", 10, seed=0)
    assert len({split.test.tobytes() for split in splits}) == 10
    for split in splits:
        assert np.bincount(y[split.train] > 0).tolist() == [637, 359]
        assert np.bincount(y[split.test] > 0).tolist() == [213, 120]


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_on_both_sides(kind):
    rng, made = np.random.default_rng(0), 0
    for seed in range(60):
        samples = random_samples(rng)
        try:
            splits = make_splits(samples, kind, 4, seed)
        except ImpossibleSplit:
            continue
        made += 1
        assert [split.repeat for split in splits] == list(range(len(splits)))
        assert len({split.test.tobytes() for split in splits}) == len(splits) <= 4
        for split in splits:
            train, test = samples[split.train], samples[split.test]
            assert len(train) and len(test)
            assert not set(train.flare) & set(test.flare)
            if kind != "random":
                assert not set(train.region) & set(test.region)
            if kind == "time":
                assert train.peak_time.max() < test.forecast_time.min()
            else:
                assert sorted([*split.train, *split.test]) == list(range(len(samples)))
    assert made > 45


@pytest.mark.parametrize(("kind", "named"), [*((kind, True) for kind in KINDS), ("random", False)])
def test_no_label_windows_overlap_across_a_split(kind, named):
    rng = np.random.default_rng(0)
    region = np.repeat(np.arange(12), 15)
    start = 3600.0 * (200 * region + 12 * rng.integers(0, 30, len(region)))
    y, rows = rng.normal(size=len(region)), np.arange(len(region))
    samples = Samples(y, rows, region if named else None, start + 86400, start, question=ChanceQuestion(24))
    overlap = np.abs(start[:, None] - start) < 86400
    if named and kind != "time":
        overlap &= region[:, None] == region
    for split in make_splits(samples, kind, 4, seed=0):
        touched = overlap[split.test].any(axis=0)
        assert len(split.train) and not touched[split.train].any()
        if kind != "time":  # and no row is given up without need
            assert split.train.tolist() == np.flatnonzero(~touched).tolist()


def test_region_splits_hold_out_a_quarter_and_give_large_regions_their_turn():
    sizes = np.array([60, *[12] * 9, *[2] * 40])
    region = np.repeat(np.arange(50), sizes)
    samples = Samples(np.where(region % 2, -1.0, 1.0), np.arange(len(region)), region)
    splits = make_splits(samples, "region", 200, seed=0)
    assert np.mean([len(split.test) for split in splits]) == pytest.approx(len(region) / 4, rel=0.15)
    assert 0.1 < np.mean([0 in split.test for split in splits]) < 0.4
    assert all(len(set(samples.y[part])) == 2 for split in splits for part in (split.train, split.test))


def test_forward_splits_test_the_later_half_once_and_train_on_ever_more():
    time = np.arange(200.0)
    samples = Samples(np.zeros(200), np.arange(200), np.arange(200) // 5, time, time)
    splits = make_splits(samples, "time", 4, seed=0)
    assert np.concatenate([split.test for split in splits]).tolist() == list(range(100, 200))
    assert [len(split.train) for split in splits] == [100, 125, 150, 175]


def test_a_seed_repeats_its_splits_and_more_repeats_extend_them():
    samples = Samples(np.linspace(-2, 2, 50), np.arange(50))

    def tests(repeats, seed):
        return [split.test.tolist() for split in make_splits(samples, "random", repeats, seed)]

    assert tests(3, 1) == tests(5, 1)[:3] != tests(3, 2)


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("region", {"region": None}, "no regions"),
        ("region", {"region": np.full(4, 7)}, "one region"),
        ("time", {"peak_time": None}, "no times"),
        ("time", {}, "no flare peaks before"),
        ("random", {"flare": np.zeros(4, int)}, "one flare"),
        ("random", {"region": None, "question": SizeQuestion(24)}, "every training window overlaps"),
    ],
)
def test_an_impossible_split_says_why(kind, change, cause):
    samples = Samples(np.arange(4.0), np.arange(4), np.arange(4), np.zeros(4), np.zeros(4))
    with pytest.raises(ImpossibleSplit, match=cause):
        make_splits(replace(samples, **change), kind, 3, seed=0)


def test_kinds():
    assert parse_kinds("Region") == ("region",)
    assert parse_kinds("time,random") == ("random", "time")
    assert parse_kinds("time") == ("random", "region", "time")
    assert parse_kinds(None) == ("random", "region")
    assert (
        parse_kinds(None, ChanceQuestion.splits)
        == parse_kinds("time", ChanceQuestion.splits)
        == ("region", "time")
    )
    with pytest.raises(FlarepipeError, match="Unknown split harp"):
        parse_kinds("random,harp")


def test_harps_that_share_a_noaa_number_are_one_region():
    harp = np.array([700, 705, 734, 800, 801, 802, 803, 11253])
    noaa = np.array([0, 0, 11260, 0, 0, 0, 0, 0])
    listed = np.array(["11253", "11253,11260", "", "", "MISSING", "", "", ""])
    flare = np.array([0, 1, 2, 3, 4, 5, 5, 6])
    assert merge_regions(harp, noaa, listed, flare).tolist() == [0, 0, 0, 1, 2, 3, 3, 4]


def test_the_share_seen_counts_flares_and_not_rows():
    samples = Samples(np.zeros(5), np.array([0, 1, 1, 1, 2]), np.array([0, 0, 0, 0, 1]))
    assert region_seen(samples, [Split("random", 0, np.array([0]), np.arange(1, 5))]) == 0.5


def test_tuning_keeps_a_flares_leads_together_when_regions_cannot_serve():
    samples = Samples(np.zeros(4), np.array([9, 9, 4, 5]), np.array([3, 3, 1, 1]))
    assert tuning_groups(samples).tolist() == [0, 0, 1, 1]
    assert tuning_groups(replace(samples, region=np.zeros(4, int))).tolist() == [0, 0, 1, 2]


def test_the_baselines_agree_with_plain_loops():
    def latest(wanted, row, known):
        earlier = (known.region == wanted.region[row]) & (known.peak_time < wanted.forecast_time[row])
        return set(known.y[earlier & (known.peak_time == known.peak_time[earlier].max(initial=-1))])

    rng = np.random.default_rng(1)
    for seed in range(30):
        samples = random_samples(rng)
        (split,) = make_splits(samples, "random", 1, seed)
        train, test = samples[split.train], samples[split.test]
        by_region = region_mean(train, test)[1].mean
        fitted, by_last = last_flare(train, test, samples)
        for row in range(len(test)):
            own = train.y[train.region == test.region[row]]
            assert by_region[row] == pytest.approx((own if len(own) else train.y).mean())
            assert by_last.mean[row] in (latest(test, row, samples) or {train.y.mean()})
        for row in range(len(train)):
            assert fitted.mean[row] in (latest(train, row, train) or {train.y.mean()})


def test_persistence_is_the_training_rate_after_such_a_window():
    quiet, c, m, unknown = -3.5, -0.5, 0.5, np.nan
    before, after = np.transpose(
        [(quiet, quiet), (quiet, quiet), (quiet, c), (c, m), (c, quiet), (unknown, c)]
    )
    train = Samples(after, np.arange(6), previous_y=before)
    test = Samples(np.zeros(4), np.arange(4), previous_y=np.array([quiet, c, m, unknown]))
    rates = [3 / 6, 1 / 6, 0]
    np.testing.assert_allclose(training_rate(train, test)[1], [rates] * 4)
    expected = [[1 / 3, 1 / 5, 0], [1 / 2, 1 / 5, 0], [1 / 2, rates[1], 0], rates]
    np.testing.assert_allclose(persistence(train, test)[1], expected)


def test_the_region_means_spread_is_not_flattered_by_a_flares_own_rows():
    train = Samples(np.array([1.0, 1, 3, 3, 8]), np.array([0, 0, 1, 1, 2]), np.array([0, 0, 0, 0, 1]))
    test = Samples(np.zeros(2), np.array([3, 4]), np.array([0, 2]))
    forecast = region_mean(train, test)[1]
    assert forecast.mean.tolist() == [2, 3.2]
    assert forecast.std == pytest.approx([2, train.y.std()])
