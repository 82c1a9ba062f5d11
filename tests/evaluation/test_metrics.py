import numpy as np
import pytest
from scipy import stats
from sklearn import metrics
from sklearn.calibration import calibration_curve

from flarepipe.evaluation.comparison import statistics
from flarepipe.evaluation.metrics import Forecast, best_threshold, confusion, p_m_or_above, score, score_event
from flarepipe.evaluation.questions import EVENT_METRICS, SIZE_METRICS


@pytest.mark.parametrize("seed", range(5))
def test_scores_agree_with_scikit_learn_and_scipy(seed):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=200).round(1)  # some lie exactly on each threshold
    mean = (0.6 * y + rng.normal(0, 0.5, 200)).round(1)
    std = rng.choice([0.55, 0.7], 200)
    strong, called, event = y >= 0, mean >= 0, y >= 0.5
    chance = stats.norm.sf(0.5, mean, std)
    low, high = stats.norm.interval(0.95, mean, std)
    reference = metrics.brier_score_loss(event, np.full(200, 0.3))
    expected = {
        "rmse": metrics.root_mean_squared_error(y, mean),
        "r2": metrics.r2_score(y, mean),
        "msll": -stats.norm.logpdf(y, mean, 0.5).mean(),
        "tss": metrics.balanced_accuracy_score(strong, called, adjusted=True),
        "corr2": stats.pearsonr(y, mean).statistic ** 2,
        "log_loss": -stats.norm.logpdf(y, mean, std).mean(),
        "coverage": np.mean((low <= y) & (y <= high)),
        "hss": metrics.cohen_kappa_score(strong, called),
        "auc": metrics.roc_auc_score(event, chance),
        "brier_skill": 1 - metrics.brier_score_loss(event, chance) / reference,
    }
    assert expected.keys() == SIZE_METRICS.keys()
    assert score(y, Forecast(mean, std, 0.5), base_rate=0.3) == pytest.approx(expected)
    (tn, fp), (fn, tp) = metrics.confusion_matrix(strong, called)
    assert confusion(strong, called) == (tp, fn, fp, tn)


@pytest.mark.parametrize("seed", range(3))
def test_scores_of_a_chance_agree_with_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    chance = rng.beta(1, 3, 300).round(2) + 0.001  # ties, but none on the edge of a bin
    happened = rng.random(300) < chance**1.5
    observed, forecast = calibration_curve(happened, chance, n_bins=10, strategy="uniform")
    counts = np.histogram(chance, np.linspace(0, 1, 11))[0]
    reference = metrics.brier_score_loss(happened, np.full(300, 0.2))
    expected = {
        "auc": metrics.roc_auc_score(happened, chance),
        "brier_skill": 1 - metrics.brier_score_loss(happened, chance) / reference,
        "reliability": np.average((observed - forecast) ** 2, weights=counts[counts > 0]),
        "tss": metrics.balanced_accuracy_score(happened, chance > 0.3, adjusted=True),
        "hss": metrics.cohen_kappa_score(happened, chance > 0.3),
        "threshold": 0.3,
    }
    assert expected.keys() == EVENT_METRICS.keys()
    assert score_event(happened, chance, 0.2, 0.3) == pytest.approx(expected)
    false_alarms, hits, _ = metrics.roc_curve(happened, chance)
    best = score_event(happened, chance, 0.2, best_threshold(happened, chance))
    assert best["tss"] == pytest.approx((hits - false_alarms).max())


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("happened", "chance"),
    [([1, 0, 0], [0.3, 0.3, 0.3]), ([0, 0, 0], [0.1, 0.2, 0.3]), ([1, 0, 0], [0.1, 0.2, 0.3])],
)
def test_a_chance_with_no_skill_in_training_calls_no_flare(happened, chance):
    assert best_threshold(np.array(happened, bool), np.array(chance)) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("y", "mean", "std", "base_rate", "undefined"),
    [
        ([-1, -2, -3], [-1, 1, -2], 1, 0.0, {"tss", "hss", "auc", "brier_skill"}),
        ([0.7, 0.7, 0.7], [1, 0, 2], 1, 0.5, {"tss", "hss", "auc", "r2", "corr2"}),
        ([-1, 1, 1], [0.1, 0.1, 0.1], 1, 0.5, {"corr2"}),
        ([-1, 1, 1], [-1, 1, 1], 0, 0.5, {"msll", "log_loss"}),
    ],
)
def test_undefined_scores_are_nan_and_the_rest_are_numbers(y, mean, std, base_rate, undefined):
    scores = score(np.array(y), Forecast(np.array(mean), np.full(3, std), std), base_rate)
    assert {name for name, value in scores.items() if not np.isfinite(value)} == undefined


def test_a_forecast_without_spread_is_certain():
    assert p_m_or_above(np.array([0.4, 0.5]), np.zeros(2)).tolist() == [0, 1]


def test_statistics_leave_out_undefined_values():
    mean, sd, ci95, values = statistics(np.array([1.0, np.nan, 2.0, 6.0]), 1 / 3)
    assert (mean, sd, values) == (3, pytest.approx(7**0.5), (1, None, 2, 6))
    assert ci95 == pytest.approx(stats.t.ppf(0.975, 2) * (7 * (1 / 3 + 1 / 3)) ** 0.5)
    assert statistics(np.array([np.nan, 2.0]), 1 / 3) == (2, None, None, (None, 2))
    assert statistics(np.array([np.nan]), 1 / 3) == (None, None, None, (None,))


def test_the_interval_covers_the_truth_though_the_splits_overlap():
    """Ten splits of one sample, scoring the training mean, whose expected squared error is known."""
    rng = np.random.default_rng(0)
    t = stats.t.ppf(0.975, 9)
    truth, covered, naive = 1 + 1 / 150, [], []
    for _ in range(4000):
        y = rng.permuted(np.tile(rng.normal(size=200), (10, 1)), axis=1)
        errors = ((y[:, 150:] - y[:, :150].mean(axis=1, keepdims=True)) ** 2).mean(axis=1)
        mean, sd, ci95, _ = statistics(errors, 50 / 150)
        covered.append(abs(mean - truth) <= ci95)
        naive.append(abs(mean - truth) <= t * sd / 10**0.5)
    assert 0.92 <= np.mean(covered) <= 0.98
    assert np.mean(naive) < 0.8
