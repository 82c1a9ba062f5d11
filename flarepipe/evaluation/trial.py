"""One model on one split: fit to the training rows, then predict and score both parts."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from flarepipe._errors import FlarepipeError, InputError
from flarepipe.evaluation import _baselines
from flarepipe.evaluation.lineup import NO_IMAGE, covariates_for
from flarepipe.evaluation.metrics import (
    Counts,
    Forecast,
    best_threshold,
    confusion,
    p_m_or_above,
    score,
    score_event,
)
from flarepipe.evaluation.own_models import OwnModel
from flarepipe.evaluation.questions import (
    EVENTS,
    LAST_FLARE,
    M_OR_ABOVE,
    PERSISTENCE,
    REGION_MEAN,
    STRONG,
    STRONG_EVENT,
    TRAINING_RATE,
    ChanceQuestion,
)
from flarepipe.evaluation.samples import Samples, tuning_groups
from flarepipe.evaluation.splits import Split
from flarepipe.models.arrays import Rows, Tensor
from flarepipe.models.chance import ChanceModel, make_chance_model
from flarepipe.models.gpst.estimator import TensorGPST
from flarepipe.models.registry import ModelSettings, make_model

PARTS = ("train", "test")

AnyModel = str | OwnModel | TensorGPST  # one of flarepipe's by name, or a user's


@dataclass(frozen=True)
class Outcome:
    """All but `failure` is empty after one."""

    scores: dict[str, dict[str, float]] = field(default_factory=dict)  # by part and metric
    counts: dict[tuple[str, str], Counts] = field(default_factory=dict)  # by part and event
    test: dict[str, np.ndarray] = field(default_factory=dict)  # the forecast's columns of Predictions
    stretch: str = ""  # of one of flarepipe's models with images
    warnings: tuple[str, ...] = ()
    failure: str = ""


@dataclass(frozen=True)
class _Part:
    x: Tensor
    samples: Samples
    kinds: tuple[str, ...]

    @property
    def covariates(self) -> dict[str, np.ndarray]:
        return {kind: values for kind, values in self.samples.covariates.items() if kind in self.kinds}

    def fit(self, model: Any) -> Any:
        groups = tuning_groups(self.samples)
        return model.fit(self.x, self.samples.y, groups=groups, covariates=self.covariates)


def run_trial(x: Tensor, samples: Samples, split: Split, model: AnyModel, settings: ModelSettings) -> Outcome:
    """Whatever goes wrong in the model costs this trial and no other."""
    if model in NO_IMAGE:  # so that it cannot see an image, and no time goes on reading them
        x = np.zeros((len(samples), 1, 1, 1), np.float32)
    train, test = (_Part(Rows(x, rows), samples[rows], _kinds(model)) for rows in (split.train, split.test))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if isinstance(samples.question, ChanceQuestion):
                outcome = _chance_trial(model, settings, train, test)
            else:
                outcome = _size_trial(model, settings, train, test, samples)
        except MemoryError:
            raise
        except Exception as error:
            return Outcome(failure=str(error) if isinstance(error, FlarepipeError) else repr(error))
    messages = dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))
    return replace(outcome, warnings=tuple(messages), stretch="" if model in NO_IMAGE else outcome.stretch)


def _kinds(model: AnyModel) -> tuple[str, ...]:
    if isinstance(model, TensorGPST):
        return tuple(model.covariates or ())
    return covariates_for(model) if isinstance(model, str) else ()


def _size_trial(
    model: AnyModel, settings: ModelSettings, train: _Part, test: _Part, everything: Samples
) -> Outcome:
    fitted = None
    if model == REGION_MEAN:
        forecasts = _baselines.region_mean(train.samples, test.samples)
    elif model == LAST_FLARE:
        forecasts = _baselines.last_flare(train.samples, test.samples, everything)
    else:
        fitted = train.fit(make_model(model, settings) if isinstance(model, str) else clone(model))
        forecasts = _normal(fitted, train), _normal(fitted, test)
    _check_finite(*(column for forecast in forecasts for column in (forecast.mean, forecast.std)))
    base_rate = float(np.mean(train.samples.y >= M_OR_ABOVE))
    parts = list(zip(PARTS, (train.samples.y, test.samples.y), forecasts, strict=True))
    mean, std = forecasts[1].mean, forecasts[1].std
    return Outcome(
        {part: score(y, forecast, base_rate) for part, y, forecast in parts},
        {
            (part, STRONG_EVENT): confusion(y >= STRONG, forecast.mean >= STRONG)
            for part, y, forecast in parts
        },
        {"mean": mean, "std": std, "p_m_or_above": p_m_or_above(mean, std)},
        getattr(fitted, "stretch_", ""),
    )


def _normal(model: Any, part: _Part) -> Forecast:
    mean, std = model.predict(part.x, return_std=True, covariates=part.covariates)
    return Forecast(mean, std, getattr(model, "sigma_", std))


def _chance_trial(model: AnyModel, settings: ModelSettings, train: _Part, test: _Part) -> Outcome:
    fitted = None
    if model in (TRAINING_RATE, PERSISTENCE):
        baseline = _baselines.training_rate if model == TRAINING_RATE else _baselines.persistence
        forecasts = baseline(train.samples, test.samples)
        held_out = forecasts[0]  # a rate or two cannot overfit
    else:
        fitted = train.fit(
            make_chance_model(model, settings)
            if isinstance(model, str)
            else ChanceModel(model, tuple(train.covariates), settings.seed)
        )
        forecasts = fitted.chances(train.x, train.covariates), fitted.chances(test.x, test.covariates)
        held_out = fitted.held_out_
    _check_finite(*forecasts)
    scores: dict[str, dict[str, float]] = {part: {} for part in PARTS}
    counts = {}
    for column, event in enumerate(EVENTS):
        trained, tested = (part.samples.y >= event.least for part in (train, test))
        threshold = best_threshold(trained, held_out[:, column])
        for part, happened, chances in zip(PARTS, (trained, tested), forecasts, strict=True):
            found = score_event(happened, chances[:, column], float(trained.mean()), threshold)
            scores[part] |= {metric + event.suffix: value for metric, value in found.items()}
            counts[part, event.title] = confusion(happened, chances[:, column] > threshold)
    columns = dict(zip(ChanceQuestion.columns, forecasts[1].T, strict=True))
    return Outcome(scores, counts, columns, getattr(fitted and fitted.regressor_, "stretch_", ""))


def _check_finite(*predictions: np.ndarray) -> None:
    if not all(np.isfinite(values).all() for values in predictions):
        raise InputError("Its predictions are not finite.")
