"""Bayesian ridge regression in which each kind of columns has a prior scale of its own."""

import numpy as np
from scipy.optimize import minimize

from flarepipe.models._folds import Fold
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, Moments, split_by_fold

# The likelihood takes the rows of one region for independent, and so favours prior scales that are too wide.
_SHRINKAGE = 0.7
_LEAST_GAIN = 1.0  # in held-out log likelihood, for which a scale is halved
_MOST_HALVINGS = 8


def prior_scales(z: np.ndarray, y: np.ndarray, kinds: np.ndarray, folds: list[Fold]) -> np.ndarray:
    """The prior deviation, over σ, of the weight of each feature in z (K, N). `kinds` numbers them.

    The likelihood's choice is halved for as long as held-out rows are clearly forecast better. That matters
    where a region's rows nearly repeat each other, as the leads of one flare do.
    """
    parts = [split_by_fold(z, y, fold) for fold in folds]

    def held_out_loss(scales: np.ndarray) -> float:
        errors = 0.0
        for moments, features, labels in parts:
            evidence = Evidence(moments, [np.diag(scales)])
            if not np.isfinite(evidence.loss):
                return np.inf
            errors += ((labels - evidence.weights @ features) ** 2).sum()
        return len(y) / 2 * np.log(errors / len(y) + NOISE_FLOOR)

    scales = _SHRINKAGE * likeliest_scales(Moments.of(z, y), kinds)
    least = held_out_loss(scales)
    halvings = [np.where(kinds == kind, 0.5, 1) for kind in np.unique(kinds)]
    if len(halvings) > 1:
        halvings.append(np.full(len(kinds), 0.5))
    for _ in range(_MOST_HALVINGS):
        losses = [held_out_loss(scales * halving) for halving in halvings]
        if not min(losses) < least - _LEAST_GAIN:
            break
        scales, least = scales * halvings[np.argmin(losses)], min(losses)
    return scales


def likeliest_scales(moments: Moments, kinds: np.ndarray) -> np.ndarray:
    """The prior scales with the highest marginal likelihood, one for each kind."""
    unit = 1 / np.sqrt(np.bincount(kinds)[kinds])

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        scales = unit * np.exp(logs)[kinds]
        evidence = Evidence(moments, [np.diag(scales)])
        if not np.isfinite(evidence.loss):
            return np.inf, 0 * logs
        posterior_square = (evidence.root**2).sum(axis=0) + evidence.weights**2 / evidence.noise
        return evidence.loss, np.bincount(kinds, 1 - posterior_square / scales**2)

    start = np.full(kinds.max() + 1, -0.5)
    found = minimize(objective, start, jac=True, bounds=[(-5, 7)] * len(start), options={"gtol": 0.02})
    return unit * np.exp(found.x)[kinds]
