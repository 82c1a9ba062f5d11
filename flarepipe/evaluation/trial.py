"""Models on one split: fit each to the training rows, then predict and score both parts."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from flarepipe._errors import FlarepipeError, InputError
from flarepipe.evaluation import _baselines
from flarepipe.evaluation.lineup import covariates_for, uses_images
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
    SizeQuestion,
)
from flarepipe.evaluation.samples import Samples, tuning_groups
from flarepipe.evaluation.splits import Split
from flarepipe.models.arrays import Rows, Tensor
from flarepipe.models.chance import FLOOR, ChanceModel, make_chance_model
from flarepipe.models.gpst.estimator import TensorGPST
from flarepipe.models.images import ImageStack
from flarepipe.models.names import COMPARISONS, GPST, ModelSettings
from flarepipe.models.registry import make_model
from flarepipe.models.stacking import fitted_model

PARTS = ("train", "test")

AnyModel = str | OwnModel | TensorGPST  # one of flarepipe's by name, or a user's


@dataclass(frozen=True)
class Outcome:
    """All but `failure` is empty after one."""

    scores: dict[str, dict[str, float]] = field(default_factory=dict)  # by part and metric
    counts: dict[tuple[str, str], Counts] = field(default_factory=dict)  # by part and event
    test: dict[str, np.ndarray] = field(default_factory=dict)  # the forecast's columns of Predictions
    stretch: str = ""  # of one of flarepipe's models with images
    pixels: np.ndarray | None = None  # of gpst: (H, W) whether each is used
    without_channels: np.ndarray | None = None  # of gpst: (C, n) test forecasts, each without one channel
    warnings: tuple[str, ...] = ()
    failure: str = ""


@dataclass(frozen=True)
class _Part:
    x: Tensor
    samples: Samples
    covariates: dict[str, np.ndarray]

    def fit(self, model: Any) -> Any:
        groups = tuning_groups(self.samples)
        return model.fit(self.x, self.samples.y, groups=groups, covariates=self.covariates)


def shares_images(model: AnyModel) -> bool:
    """Whether it is made of maps or the summary, which are then made once for all such models of a split."""
    return isinstance(model, str) and uses_images(model) and model not in COMPARISONS


class Trial:
    def __init__(self, x: Tensor, samples: Samples, split: Split, settings: ModelSettings) -> None:
        self._x, self._samples, self._split, self._settings = x, samples, split, settings

    def run(self, models: Mapping[str, AnyModel]) -> dict[str, Outcome]:
        """Whatever goes wrong in a model costs that model and no other. A warning is told once."""
        outcomes = {}
        told: set[str] = set()
        trial = self._size if isinstance(self._samples.question, SizeQuestion) else self._chance
        for name, model in models.items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    outcome = trial(model, *self._parts(model))
                except MemoryError:
                    raise
                except Exception as error:
                    cause = str(error) if isinstance(error, FlarepipeError) else repr(error)
                    outcome = Outcome(failure=cause)
            messages = {str(w.message) for w in caught if issubclass(w.category, UserWarning)} - told
            told |= messages
            stretch = outcome.stretch if uses_images(name) else ""
            outcomes[name] = replace(outcome, warnings=tuple(sorted(messages)), stretch=stretch)
        return outcomes

    @cached_property
    def _images(self) -> tuple[ImageStack, ImageStack]:
        settings, train, test = self._settings, self._split.train, self._split.test
        images = ImageStack(Rows(self._x, train), settings.inputs, settings.memory, stretch=settings.stretch)
        return images, images.scaling.applied_to(Rows(self._x, test))

    def _parts(self, model: AnyModel) -> list[_Part]:
        kinds = covariates_for(model) if isinstance(model, str) else getattr(model, "covariates", None) or ()
        parts = []
        for index, rows in enumerate((self._split.train, self._split.test)):
            x = self._images[index] if shares_images(model) else Rows(self._x, rows)
            samples = self._samples[rows]
            covariates = {kind: table for kind, table in samples.covariates.items() if kind in kinds}
            parts.append(_Part(x, samples, covariates))
        return parts

    def _size(self, model: AnyModel, train: _Part, test: _Part) -> Outcome:
        fitted = None
        if model == REGION_MEAN:
            forecasts = _baselines.region_mean(train.samples, test.samples)
        elif model == LAST_FLARE:
            forecasts = _baselines.last_flare(train.samples, test.samples, self._samples)
        else:
            fitted = train.fit(make_model(model, self._settings) if isinstance(model, str) else clone(model))
            forecasts = _normal(fitted, train), _normal(fitted, test)
        _check_finite(*(column for forecast in forecasts for column in (forecast.mean, forecast.std)))
        base_rate = float(np.mean(train.samples.y >= M_OR_ABOVE))
        scores, counts = {}, {}
        for part, y, forecast in zip(PARTS, (train.samples.y, test.samples.y), forecasts, strict=True):
            scores[part] = score(y, forecast, base_rate)
            counts[part, STRONG_EVENT] = confusion(y >= STRONG, forecast.mean >= STRONG)
        mean, std = forecasts[1].mean, forecasts[1].std
        columns = {"mean": mean, "std": std, "p_m_or_above": p_m_or_above(mean, std)}
        outcome = Outcome(scores, counts, columns, getattr(fitted, "stretch_", ""))
        if model != GPST or fitted is None:
            return outcome
        maps = fitted_model(fitted)
        without = maps.forecasts_without_each_channel(train.x, train.samples.y, test.x)
        return replace(outcome, pixels=maps.used_pixels(), without_channels=without)

    def _chance(self, model: AnyModel, train: _Part, test: _Part) -> Outcome:
        fitted = None
        if model in (TRAINING_RATE, PERSISTENCE):
            baseline = _baselines.training_rate if model == TRAINING_RATE else _baselines.persistence
            forecasts = baseline(train.samples, test.samples)
            held_out = forecasts[0]  # a rate or two cannot overfit
        else:
            if isinstance(model, str):
                fitted = train.fit(make_chance_model(model, self._settings))
            else:
                fitted = train.fit(ChanceModel(model, tuple(train.covariates), self._settings.seed))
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
        columns = dict(zip(self._samples.question.columns, forecasts[1].T, strict=True))
        outcome = Outcome(scores, counts, columns, getattr(fitted and fitted.regressor_, "stretch_", ""))
        if model != GPST or fitted is None:
            return outcome
        maps = fitted_model(fitted.regressor_)
        sizes = maps.forecasts_without_each_channel(train.x, np.maximum(train.samples.y, FLOOR), test.x)
        of_c_or_above = np.array([fitted.curves_.chances({}, len(size), size)[:, 0] for size in sizes])
        return replace(outcome, pixels=maps.used_pixels(), without_channels=of_c_or_above)


def _normal(model: Any, part: _Part) -> Forecast:
    mean, std = model.predict(part.x, return_std=True, covariates=part.covariates)
    return Forecast(mean, std, getattr(model, "sigma_", std))


def _check_finite(*predictions: np.ndarray) -> None:
    if not all(np.isfinite(values).all() for values in predictions):
        raise InputError("Its predictions are not finite.")
