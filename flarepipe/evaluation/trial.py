"""One model on one split: fit to the training rows, then predict and score both parts."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from flarepipe._errors import FlarepipeError, known_names
from flarepipe.evaluation._baselines import LAST_FLARE, REGION_MEAN, last_flare, region_mean
from flarepipe.evaluation.metrics import Counts, Forecast, confusion, score
from flarepipe.evaluation.results import M_OR_ABOVE
from flarepipe.evaluation.samples import Samples, tuning_groups
from flarepipe.evaluation.splits import Split
from flarepipe.models.arrays import Rows, Tensor
from flarepipe.models.registry import MODEL_NAMES, ModelSettings, make_model

PARTS = ("train", "test")
BASELINES = ("mean", "summary", REGION_MEAN, LAST_FLARE)  # cheap, so always run
NO_IMAGE = (REGION_MEAN, LAST_FLARE)


@dataclass(frozen=True)
class Outcome:
    """`scores` and `counts` are by part. They are empty, and `test` is None, after a `failure`."""

    scores: dict[str, dict[str, float]] = field(default_factory=dict)
    counts: dict[str, Counts] = field(default_factory=dict)
    test: Forecast | None = None
    warnings: tuple[str, ...] = ()
    failure: str = ""


def parse_models(text: str) -> tuple[str, ...]:
    """The models of a comma list, or "all", in a fixed order."""
    known = (*MODEL_NAMES, *NO_IMAGE)
    names = known_names(text, (*known, "all"), "model", "--models")
    return known if "all" in names else names


def lacks(model: str, samples: Samples) -> str:
    """What the data would need for this model to run, or nothing."""
    if model in NO_IMAGE and samples.region is None:
        return "regions"
    return "times" if model == LAST_FLARE and samples.peak_time is None else ""


def run_trial(x: Tensor, samples: Samples, split: Split, model: str, settings: ModelSettings) -> Outcome:
    """Whatever goes wrong in the model costs this trial and no other."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            forecasts = _forecasts(x, samples, split, model, settings)
        except MemoryError:
            raise
        except Exception as error:
            return Outcome(failure=str(error) if isinstance(error, FlarepipeError) else repr(error))
    if not all(np.isfinite([forecast.mean, forecast.std]).all() for forecast in forecasts):
        return Outcome(failure="Its predictions are not finite.")
    labels = samples.y[split.train], samples.y[split.test]
    base_rate = float(np.mean(labels[0] >= M_OR_ABOVE))
    parts = list(zip(PARTS, labels, forecasts, strict=True))
    return Outcome(
        {part: score(y, forecast, base_rate) for part, y, forecast in parts},
        {part: confusion(y, forecast.mean) for part, y, forecast in parts},
        forecasts[1],
        tuple(dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, UserWarning))),
    )


def _forecasts(
    x: Tensor, samples: Samples, split: Split, name: str, settings: ModelSettings
) -> tuple[Forecast, Forecast]:
    train = samples[split.train]
    if name == REGION_MEAN:
        return region_mean(train, samples[split.test])
    if name == LAST_FLARE:
        return last_flare(train, samples[split.test], samples)
    model = make_model(name, settings).fit(Rows(x, split.train), train.y, groups=tuning_groups(train))

    def predict(rows: np.ndarray) -> Forecast:
        mean, std = model.predict(Rows(x, rows), return_std=True)
        return Forecast(mean, std, float(model.sigma_))

    return predict(split.train), predict(split.test)
