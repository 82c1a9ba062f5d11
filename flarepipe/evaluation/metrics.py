"""The scores of one set of predictions. NaN stands for a score that is undefined."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from flarepipe.evaluation.curves import reliability_curve, roc_curve
from flarepipe.evaluation.questions import M_OR_ABOVE, STRONG

_Z95 = float(ndtri(0.975))


@dataclass(frozen=True)
class Forecast:
    """A normal distribution for each row. `std` is all of its spread, and `sigma` the noise alone."""

    mean: np.ndarray
    std: np.ndarray
    sigma: np.ndarray | float


class Counts(NamedTuple):
    tp: int
    fn: int
    fp: int
    tn: int


def p_m_or_above(mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    certain = std == 0
    return np.where(certain, mean >= M_OR_ABOVE, ndtr((mean - M_OR_ABOVE) / np.where(certain, 1, std)))


def confusion(happened: np.ndarray, called: np.ndarray) -> Counts:
    tn, fp, fn, tp = np.bincount(2 * happened + called, minlength=4).tolist()
    return Counts(tp, fn, fp, tn)


def score(y: np.ndarray, forecast: Forecast, base_rate: float) -> dict[str, float]:
    """Every one of SIZE_METRICS. `base_rate`, the share of M or above in training, is for the Brier skill."""
    error = y - forecast.mean
    mse = float(np.mean(error**2))
    varies = np.ptp(y) > 0  # not the variance, which rounding leaves above zero for equal labels
    return {
        "rmse": math.sqrt(mse),
        "r2": 1 - _ratio(mse, np.var(y)) if varies else math.nan,
        "msll": _log_loss(error, forecast.sigma),
        "corr2": _squared_correlation(y, forecast.mean) if varies else math.nan,
        "log_loss": _log_loss(error, forecast.std),
        "coverage": float(np.mean(np.abs(error) <= _Z95 * forecast.std)),
        **_skill_of_calls(confusion(y >= STRONG, forecast.mean >= STRONG)),
        **_skill_of_chances(y >= M_OR_ABOVE, p_m_or_above(forecast.mean, forecast.std), base_rate),
    }


def score_event(
    happened: np.ndarray, chance: np.ndarray, base_rate: float, threshold: float
) -> dict[str, float]:
    """Every one of EVENT_METRICS. A flare is called where the chance is above `threshold`."""
    forecast, observed, counts = reliability_curve(happened, chance)
    return {
        **_skill_of_chances(happened, chance, base_rate),
        "reliability": float(counts @ (forecast - observed) ** 2 / len(chance)),  # Murphy's (1973) term
        **_skill_of_calls(confusion(happened, chance > threshold)),
        "threshold": threshold,
    }


def best_threshold(happened: np.ndarray, chance: np.ndarray) -> float:
    """The cut with the largest TSS, midway between two chances; 1, which calls nothing, if none has skill."""
    levels, false_alarms, hits = roc_curve(happened, chance)
    tss = np.nan_to_num(hits - false_alarms)[1:]
    best = int(tss.argmax())
    return float(levels[best : best + 2].mean()) if tss[best] > 0 else 1.0


def _skill_of_calls(counts: Counts) -> dict[str, float]:
    tp, fn, fp, tn = counts
    if not (tp + fn and fp + tn):
        return {"tss": math.nan, "hss": math.nan}
    return {
        "tss": tp / (tp + fn) - fp / (fp + tn),
        "hss": _ratio(2 * (tp * tn - fn * fp), (tp + fn) * (fn + tn) + (tp + fp) * (fp + tn)),
    }


def _skill_of_chances(happened: np.ndarray, chance: np.ndarray, base_rate: float) -> dict[str, float]:
    _, false_alarms, hits = roc_curve(happened, chance)
    brier, reference = (np.mean((forecast - happened) ** 2) for forecast in (chance, base_rate))
    return {"auc": float(np.trapezoid(hits, false_alarms)), "brier_skill": 1 - _ratio(brier, reference)}


def _ratio(above: float | np.floating, below: float | np.floating) -> float:
    return float(above / below) if below else math.nan


def _log_loss(error: np.ndarray, spread: np.ndarray | float) -> float:
    if not np.all(spread > 0):
        return math.nan
    return float(np.mean(np.log(spread) + 0.5 * (math.log(2 * math.pi) + (error / spread) ** 2)))


def _squared_correlation(y: np.ndarray, mean: np.ndarray) -> float:
    if np.ptp(mean) == 0:
        return math.nan
    return _ratio(np.mean((y - y.mean()) * (mean - mean.mean())) ** 2, y.var() * mean.var())
