"""The interval of a score, and whether one forecast is better than another on the same splits."""

import math

import numpy as np
from scipy.special import stdtrit

from flarepipe.evaluation.lineup import uses_images
from flarepipe.evaluation.results import Finding, Predictions, Scores, Summary

Statistics = tuple[float | None, float | None, float | None, tuple[float | None, ...]]

LEAST_GAIN = 0.01  # in R² or Brier skill. Less is of no use, and changes with the seed of the splits.
# Other regions would also train other models, which the sampling error of the test regions leaves out. On
# the real images, this factor makes the interval as wide as Nadeau and Bengio's is on average over seeds.
_TRAINING_ALLOWANCE = 1.5


def statistics(values: np.ndarray, test_to_train: float) -> Statistics:
    """Mean, sd and the half-width of the mean's 95% interval over the defined values; and all the values.

    Splits of one sample overlap, so their scores are not independent. Nadeau and Bengio (2003) allow for
    that by taking (1/k + n_test/n_train) sd² as the variance of the mean of k scores.
    """
    defined = values[np.isfinite(values)]
    k = len(defined)
    listed = tuple(float(value) if math.isfinite(value) else None for value in values)
    if k < 2:
        return float(defined[0]) if k else None, None, None, listed
    sd = float(defined.std(ddof=1))
    ci95 = float(stdtrit(k - 1, 0.975)) * sd * math.sqrt(1 / k + test_to_train)
    return float(defined.mean()), sd, ci95, listed


def best_of(scores: Scores, models: list[str], metric: str) -> Summary | None:
    """Of equals the plainest, which is run last. None where the test labels do not vary."""
    auc = metric.replace("brier_skill", "auc")  # which, unlike the Brier skill, needs both outcomes
    defined = (model for model in models if scores.result(model, scores.main_split, auc).mean is not None)
    rows = [scores.result(model, scores.main_split, metric) for model in defined]
    return max(reversed(rows), key=lambda row: row.mean or 0, default=None)


def best_without_images(scores: Scores, metric: str) -> Summary | None:
    return best_of(scores, [model for model in scores.models if not uses_images(model)], metric)


def compare(scores: Scores, model: str, baseline: str, metric: str, regions: np.ndarray | None) -> Finding:
    """`regions` has a code for each row of the samples."""
    split, column = scores.main_split, scores.question.judged_by[metric].column
    own, other = scores.result(model, split, metric), scores.result(baseline, split, metric)
    gains = np.array(own.values, dtype=float) - np.array(other.values, dtype=float)
    tested, theirs = (scores.predictions.of(name, split) for name in (model, baseline))
    forecasts = getattr(theirs, column) if np.array_equal(tested.repeat, theirs.repeat) else None
    gain, ci95 = _mean_gain(scores, metric, gains, tested, forecasts, regions)
    return Finding(
        metric, model, own.mean, own.ci95, baseline, other.mean, other.ci95, gain, ci95, conclude(gain, ci95)
    )


def gain_over(
    scores: Scores, model: str, forecasts: np.ndarray, regions: np.ndarray | None
) -> tuple[float | None, float | None]:
    """By the verdict's first score: what a model gains over other `forecasts` of its test rows, and its ±."""
    metric, event = next(iter(scores.question.judged_by.items()))
    tested = scores.predictions.of(model, scores.main_split)
    observed = scores.question.observed(metric, tested.y)
    values = np.array(scores.result(model, scores.main_split, metric).values, dtype=float)
    own, other = (
        np.bincount(tested.repeat, (observed - forecast) ** 2, len(values))
        for forecast in (getattr(tested, event.column), forecasts)
    )
    with np.errstate(invalid="ignore", divide="ignore"):  # both scores are 1 - squared error / a constant
        return _mean_gain(scores, metric, (1 - values) * (other / own - 1), tested, forecasts, regions)


def conclude(gain: float | None, ci95: float | None) -> str:
    """A gain is real only if all of its interval is large enough to matter."""
    if gain is None or ci95 is None:
        return "unknown"
    if abs(gain) - ci95 <= LEAST_GAIN:
        return "indistinguishable"
    return "better" if gain > 0 else "worse"


def _mean_gain(
    scores: Scores,
    metric: str,
    gains: np.ndarray,
    tested: Predictions,
    forecasts: np.ndarray | None,
    regions: np.ndarray | None,
) -> tuple[float | None, float | None]:
    """The mean of the splits' `gains` of `tested` over `forecasts`, and half its 95% interval."""
    gain, _, ci95, _ = statistics(gains, scores.facts(scores.main_split).test_to_train)
    if ci95 is None or regions is None or forecasts is None or scores.main_split != "region":
        return gain, ci95
    observed = scores.question.observed(metric, tested.y)
    if not np.ptp(observed):
        return gain, ci95
    own = getattr(tested, scores.question.judged_by[metric].column)
    saved = (observed - forecasts) ** 2 - (observed - own) ** 2
    return gain, _TRAINING_ALLOWANCE * region_interval(tested.row, observed, saved, regions)


def region_interval(rows: np.ndarray, observed: np.ndarray, saved: np.ndarray, regions: np.ndarray) -> float:
    """Half the 95% interval of a gain, from having tested these regions and not others.

    The spread of ten splits varies fivefold with their seed, and this hardly at all. The gain is a ratio of
    two sums over regions: the squared error `saved`, and the labels' squared deviation. Its error is that of
    any ratio estimator in cluster sampling. A row that several splits tested counts once.
    """
    weights = 1 / np.bincount(rows)[rows]
    region = np.unique(regions[rows], return_inverse=True)[1]
    deviations = (observed - np.average(observed, weights=weights)) ** 2
    gained, total = np.bincount(region, weights * saved), np.bincount(region, weights * deviations)
    residuals = gained - gained.sum() / total.sum() * total
    return float(stdtrit(len(total) - 1, 0.975) * np.sqrt(len(total) * residuals.var(ddof=1)) / total.sum())
