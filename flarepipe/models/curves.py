"""Three logistic regressions, for P(C), P(M | C) and P(X | M), where each class means "or above".

Their running product is the chance of each class, which therefore never rises from one class to the next.
Only fitting needs more than NumPy, so that a model without images loads quickly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from flarepipe._errors import InputError
from flarepipe.models.covariates import Columns

BOUNDARIES = (-0.5, 0.5, 1.5)  # the labels of C1.0, M1.0 and X1.0

# Normal priors, which decide a curve only where its class is rare or absent.
_STEP = 0.15  # the share of one class that reaches the next, by the power law of flare sizes
_STEP_SD = 1.5  # in log odds, as are the next three
_SCORE_SD = 5.0  # for a unit of the label
_COVARIATE_SD = 0.25  # for a standard deviation
_GAP_SD = 2.0  # for lacking some SHARP keywords, as a very small patch does

Tables = Mapping[str, np.ndarray]  # (N, K) for each kind of covariates


@dataclass(frozen=True)
class ChanceCurves:
    """The features are the standardised covariates, a gap indicator for each kind, and any `scores`.

    A score is a regressor's forecast of the label.
    """

    columns: Columns
    intercepts: np.ndarray  # (3,)
    weights: np.ndarray  # (3, features)
    limits: np.ndarray  # (2, features): their range in training, beyond which no curve goes on rising

    @classmethod
    def fit(cls, tables: Tables, y: np.ndarray, scores: np.ndarray | None = None) -> Self:
        """Each curve from the rows that reached the class below."""
        columns = Columns.learn(tables)
        features = _features(columns, tables, len(y), scores)
        # A gap in another kind tells of the records and not of the Sun, so its indicator gets no weight.
        gaps = [_GAP_SD * (kind == "sharp") for kind in tables]
        prior = np.array([_COVARIATE_SD] * sum(columns.widths) + gaps + [_SCORE_SD] * (scores is not None))
        steps = [
            _logistic(features[y >= below], y[y >= below] >= boundary, prior, last_rises=scores is not None)
            for below, boundary in zip((-np.inf, *BOUNDARIES), BOUNDARIES, strict=False)
        ]
        intercepts, weights = map(np.array, zip(*steps, strict=True))
        return cls(columns, intercepts, weights, np.array([features.min(axis=0), features.max(axis=0)]))

    def chances(self, tables: Tables, n: int, scores: np.ndarray | None = None) -> np.ndarray:
        """(n, 3): of C or above, of M or above, and of X."""
        features = _features(self.columns, tables, n, scores).clip(*self.limits)
        log_odds = self.intercepts + features @ self.weights.T
        return np.cumprod(np.exp(-np.logaddexp(0, -log_odds)), axis=1)

    def to_arrays(self, prefix: str = "") -> dict[str, np.ndarray]:
        """The keys are part of model.h5's format."""
        parts = vars(self.columns) | {name: part for name, part in vars(self).items() if name != "columns"}
        return {prefix + name: np.asarray(part) for name, part in parts.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], has_scores: bool, prefix: str = "") -> Self:
        try:
            parts: dict[str, Any] = {field.name: arrays[prefix + field.name] for field in fields(Columns)}
            parts |= {name: tuple(parts[name].tolist()) for name in ("kinds", "widths")}
            own = (arrays[prefix + name] for name in ("intercepts", "weights", "limits"))
            curves = cls(Columns(**parts), *own)
            widths = zip(curves.columns.kinds, curves.columns.widths, strict=True)
            row = {kind: np.zeros((1, width)) for kind, width in widths}
            with np.errstate(invalid="ignore"):
                chances = curves.chances(row, 1, np.zeros(1) if has_scores else None)
            if chances.shape != (1, len(BOUNDARIES)) or not np.isfinite(chances).all():
                raise ValueError("they give no chances")
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"its calibration curves cannot be used ({error})") from error
        return curves


def is_partly_missing(table: np.ndarray) -> np.ndarray:
    gaps = np.isnan(table)
    return gaps.any(axis=1) & ~gaps.all(axis=1)


def _features(columns: Columns, tables: Tables, n: int, scores: np.ndarray | None) -> np.ndarray:
    indicators = [is_partly_missing(tables[kind]) for kind in columns.kinds]
    return np.column_stack(
        [columns.standardise(tables, n).T, *indicators, *([] if scores is None else [scores])]
    )


def _logistic(
    features: np.ndarray, event: np.ndarray, prior: np.ndarray, last_rises: bool
) -> tuple[float, np.ndarray]:
    """The most probable intercept and weights. With no feature at all, it gives the plain rate."""
    from scipy.optimize import minimize
    from scipy.special import expit, logit

    if not len(prior):
        return logit(event.mean() if len(event) else 0.0), prior
    # The parameters are divided by their prior standard deviations, so that their prior is N(0, I).
    centre = features.sum(axis=0) / max(len(event), 1)
    design = np.column_stack([np.full(len(event), _STEP_SD), (features - centre) * prior])

    def negative_log_posterior(theta: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = logit(_STEP) + design @ theta
        value = np.logaddexp(0, log_odds).sum() - log_odds @ event + theta @ theta / 2
        return value, (expit(log_odds) - event) @ design + theta

    bounds = [(None, None)] * len(prior) + [(0 if last_rises else None, None)]
    start = np.zeros(len(bounds))
    theta = minimize(negative_log_posterior, start, jac=True, bounds=bounds, method="L-BFGS-B").x
    weights = theta[1:] * prior
    return logit(_STEP) + _STEP_SD * theta[0] - centre @ weights, weights
