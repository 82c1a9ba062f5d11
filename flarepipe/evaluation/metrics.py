"""The scores of one set of predictions. NaN stands for a score that is undefined."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from flarepipe.evaluation.results import M_OR_ABOVE, STRONG

METRICS = {  # name in JSON and CSV -> name for people
    "rmse": "RMSE",
    "r2": "R²",
    "msll": "MSLL",
    "tss": "TSS",
    "corr2": "squared correlation",
    "log_loss": "log loss",
    "coverage": "95% coverage",
    "hss": "HSS",
    "auc": "AUC",
    "brier_skill": "Brier skill",
}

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


def confusion(y: np.ndarray, mean: np.ndarray) -> Counts:
    tn, fp, fn, tp = np.bincount(2 * (y >= STRONG) + (mean >= STRONG), minlength=4).tolist()
    return Counts(tp, fn, fp, tn)


def score(y: np.ndarray, forecast: Forecast, base_rate: float) -> dict[str, float]:
    """Every one of METRICS. `base_rate` is the share of M or above in training: Brier skill's reference."""
    error = y - forecast.mean
    mse = float(np.mean(error**2))
    tp, fn, fp, tn = confusion(y, forecast.mean)
    event = y >= M_OR_ABOVE
    chance = p_m_or_above(forecast.mean, forecast.std)
    varies = np.ptp(y) > 0  # not the variance, which rounding leaves above zero for equal labels
    two_classes = tp + fn > 0 and fp + tn > 0
    return {
        "rmse": math.sqrt(mse),
        "r2": 1 - _ratio(mse, np.var(y)) if varies else math.nan,
        "msll": _log_loss(error, forecast.sigma),
        "tss": _ratio(tp, tp + fn) - _ratio(fp, fp + tn),
        "corr2": _squared_correlation(y, forecast.mean) if varies else math.nan,
        "log_loss": _log_loss(error, forecast.std),
        "coverage": float(np.mean(np.abs(error) <= _Z95 * forecast.std)),
        "hss": (
            _ratio(2 * (tp * tn - fn * fp), (tp + fn) * (fn + tn) + (tp + fp) * (fp + tn))
            if two_classes
            else math.nan
        ),
        "auc": _auc(event, chance),
        "brier_skill": 1 - _ratio(np.mean((chance - event) ** 2), np.mean((base_rate - event) ** 2)),
    }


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


def _auc(event: np.ndarray, chance: np.ndarray) -> float:
    """The Mann-Whitney statistic, with ties counted as half."""
    hits = int(event.sum())
    return _ratio(rankdata(chance)[event].sum() - hits * (hits + 1) / 2, hits * (len(event) - hits))
