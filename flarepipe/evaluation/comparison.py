"""Whether one model forecasts better than another, from their scores on the same splits."""

import numpy as np
from scipy.special import stdtrit

from flarepipe.evaluation.lineup import uses_images
from flarepipe.evaluation.results import Finding, Scores, Summary
from flarepipe.evaluation.summary import statistics

LEAST_GAIN = 0.01  # in R² or Brier skill. Less is of no use, and changes with the seed of the splits.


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
    split = scores.main_split
    own, other = scores.result(model, split, metric), scores.result(baseline, split, metric)
    paired = np.array(own.values, dtype=float) - np.array(other.values, dtype=float)
    gain, _, ci95, _ = statistics(paired, scores.facts(split).test_to_train)
    if ci95 is not None and regions is not None and split == "region":
        ci95 = max(ci95, _region_interval(scores, model, baseline, metric, regions))
    if gain is None or ci95 is None:
        conclusion = "unknown"
    elif abs(gain) <= max(ci95, LEAST_GAIN):
        conclusion = "indistinguishable"
    else:
        conclusion = "better" if gain > 0 else "worse"
    return Finding(
        metric, model, own.mean, own.ci95, baseline, other.mean, other.ci95, gain, ci95, conclusion
    )


def _region_interval(scores: Scores, model: str, baseline: str, metric: str, regions: np.ndarray) -> float:
    """Half the 95% interval of the gain that comes from having these regions and not others.

    The spread of ten splits is itself uncertain, and by luck it can be far too small. This one hardly
    depends on the splits. The gain is a ratio of two sums over regions, the squared error saved and the
    labels' squared deviation, and its error follows as for any ratio estimator in cluster sampling.
    """
    errors = []
    for name in (baseline, model):
        tested = scores.predictions.of(name, "region")
        observed = scores.question.observed(metric, tested.y)
        squares = (observed - getattr(tested, scores.question.judged_by[metric].column)) ** 2
        times_tested = np.bincount(tested.row, minlength=len(regions))
        with np.errstate(invalid="ignore"):
            errors.append(np.bincount(tested.row, squares, len(regions)) / times_tested)
    labels = np.zeros(len(regions))
    labels[tested.row] = observed
    rows = np.isfinite(errors[0] - errors[1])
    region = np.unique(regions[rows], return_inverse=True)[1]
    saved = np.bincount(region, (errors[0] - errors[1])[rows])
    total = np.bincount(region, (labels[rows] - labels[rows].mean()) ** 2)
    count = len(total)
    if count < 2 or not total.sum():
        return 0.0
    residuals = saved - saved.sum() / total.sum() * total
    return float(stdtrit(count - 1, 0.975) * np.sqrt(count * residuals.var(ddof=1)) / total.sum())
