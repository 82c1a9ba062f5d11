"""How far each kind of covariates may move the forecast: the prior deviations of their weights."""

import numpy as np
from scipy.optimize import minimize

from flarepipe.models._folds import Fold
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, Moments, split_by_fold

# The likelihood takes the rows of one region for independent, and so favours prior scales that are too wide.
_MODESTY = 0.7
_DOUBT = 1.0  # the held-out log likelihood that halving a scale must gain
_MOST_HALVINGS = 8


def best_scales(moments: Moments, kinds: np.ndarray, fixed: int = 0) -> np.ndarray:
    """The prior deviations of independent weights, over σ: a little below where the loss is least.

    The first `fixed` features keep a deviation of 1. `kinds` numbers the others, and a kind shares one.
    """
    unit = 1 / np.sqrt(np.bincount(kinds)[kinds])

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        scales = np.r_[np.ones(fixed), unit * np.exp(logs)[kinds]]
        evidence = Evidence(moments, [np.diag(scales)])
        if not np.isfinite(evidence.loss):
            return np.inf, 0 * logs
        slopes = 1 - ((evidence.root**2).sum(axis=0) + evidence.weights**2 / evidence.noise) / scales**2
        return evidence.loss, np.bincount(kinds, slopes[fixed:])

    start = np.full(kinds.max() + 1, -0.5)
    found = minimize(objective, start, jac=True, bounds=[(-5, 7)] * len(start), options={"gtol": 0.02})
    return _MODESTY * unit * np.exp(found.x)[kinds]


def checked_scales(
    z: np.ndarray, y: np.ndarray, kinds: np.ndarray, folds: list[Fold], fixed: int = 0
) -> np.ndarray:
    """`best_scales` of features z (D, N), halved for as long as held-out rows are clearly forecast better.

    That matters where a region's rows nearly repeat each other, as the leads of one flare do.
    """
    if not len(kinds):
        return np.empty(0)
    parts = [split_by_fold(z, y, fold) for fold in folds]

    def loss(scales: np.ndarray) -> float:
        factors, errors = [np.diag(np.r_[np.ones(fixed), scales])], 0.0
        for moments, features, labels in parts:
            evidence = Evidence(moments, factors)
            if not np.isfinite(evidence.loss):
                return np.inf
            errors += ((labels - evidence.weights @ features) ** 2).sum()
        return len(y) / 2 * np.log(errors / len(y) + NOISE_FLOOR)

    scales = best_scales(Moments.of(z, y), kinds, fixed)
    least = loss(scales)
    halvings = [np.where(kinds == kind, 0.5, 1) for kind in np.unique(kinds)]
    halvings += [np.full(len(kinds), 0.5)] * (len(halvings) > 1)
    for _ in range(_MOST_HALVINGS):
        losses = [loss(scales * halving) for halving in halvings]
        if not min(losses) < least - _DOUBT:
            break
        scales, least = scales * halvings[np.argmin(losses)], min(losses)
    return scales
