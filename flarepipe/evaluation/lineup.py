"""Which models an evaluation runs: those asked for, and the baselines that the data allow."""

from collections.abc import Iterator, Sequence

import numpy as np

from flarepipe._errors import InputError, known_names
from flarepipe.evaluation.questions import (
    LAST_FLARE,
    PERSISTENCE,
    REGION_MEAN,
    TRAINING_RATE,
    ChanceQuestion,
    Question,
    SizeQuestion,
)
from flarepipe.evaluation.results import REFERENCE_MODEL
from flarepipe.evaluation.samples import Samples
from flarepipe.models.registry import COVARIATES, MODEL_NAMES, joint_name, needs

_ONLY_FOR: dict[str, type[Question]] = {  # the baselines that use labels alone
    REGION_MEAN: SizeQuestion,
    LAST_FLARE: SizeQuestion,
    TRAINING_RATE: ChanceQuestion,
    PERSISTENCE: ChanceQuestion,
}
NO_IMAGE = ("mean", "history", "sharp", *_ONLY_FOR)

_A_FLARE_LIST = "Run `fetch` and `preprocess` again, or give `import` a flare list with --catalog."
_CURES = {
    "regions": "Import them as `groups`.",
    "times": "Import them as `time`.",
    "flare history": _A_FLARE_LIST,
    "earlier window": _A_FLARE_LIST,
    "SHARP keywords": "They come with `fetch`, from JSOC or from exported SHARP files.",
}
_NOUNS = {"history": "flare history", "sharp": "SHARP keywords"}


def parse_models(text: str) -> tuple[str, ...]:
    """The names of a comma list in a fixed order, joint models last. "all" is left as it is."""
    parts = [part.strip() for part in text.split(",") if part.strip()]
    joint = [part for part in parts if part.lower().replace(" ", "").startswith(f"{REFERENCE_MODEL}+")]
    names: tuple[str, ...] = ()
    if not joint or len(joint) < len(parts):
        known = tuple(dict.fromkeys((*MODEL_NAMES, *NO_IMAGE, joint_name(["history"]), "all")))
        names = known_names(",".join(part for part in parts if part not in joint), known, "model", "--models")
    kinds = (
        known_names(",".join(name.split("+")[1:]), COVARIATES, "covariate", "--covariates") for name in joint
    )
    return (*names, *dict.fromkeys(map(joint_name, kinds)))


def choose_models(
    samples: Samples, asked: Sequence[str], covariates: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """The models to run, those with images first; and notes on what the data lack.

    Tensor-GPST brings along its joint models with flare history and with `covariates`.
    """
    for name in asked:
        if not isinstance(samples.question, _ONLY_FOR.get(name, Question)):
            raise InputError(
                f"{name} is a baseline for {_ONLY_FOR[name].subject}, and these tensors are for "
                f"{samples.question.subject}. Take it out of --models."
            )
        if covariates_for(name) and (lacking := _lacks(name, samples)):
            raise InputError(f"{name} cannot be scored: the data have no {lacking}. {_CURES[lacking]}")
    wanted = [name for name in (*(MODEL_NAMES if "all" in asked else ()), *asked) if name != "all"]
    if REFERENCE_MODEL in wanted:
        history = [] if _lacks("history", samples) else [joint_name(["history"])]
        wanted = [REFERENCE_MODEL, *history, joint_name(covariates), *wanted]
    baselines = samples.question.baselines
    models, notes = [], []
    for name in dict.fromkeys((*(name for name in wanted if name not in baselines), *baselines)):
        if lacking := _lacks(name, samples):
            what = f"The {name} baseline" if name in baselines else name
            notes.append(f"{what} is left out: the data have no {lacking}. {_CURES[lacking]}")
        else:
            models.append(name)
    return models, [*notes, *_gaps(samples)]


def covariates_for(name: str) -> tuple[str, ...]:
    """The stored kinds that this model takes."""
    return () if name in (*_ONLY_FOR, "all") else needs(name)


def _lacks(name: str, samples: Samples) -> str:
    """What the data would need for this model to run, or nothing."""
    if name in (REGION_MEAN, LAST_FLARE) and samples.region is None:
        return "regions"
    if name == LAST_FLARE and samples.peak_time is None:
        return "times"
    if name == PERSISTENCE and (samples.previous_y is None or np.isnan(samples.previous_y).all()):
        return "earlier window"
    absent = (kind for kind in covariates_for(name) if np.isnan(samples.covariates.get(kind, np.nan)).all())
    return _NOUNS.get(next(absent, ""), "")


def _gaps(samples: Samples) -> Iterator[str]:
    for kind, values in samples.covariates.items():
        if 0 < (count := int(np.isnan(values).all(axis=1).sum())) < len(samples):
            why = ": the flare list does not cover the days before them" if kind == "history" else ""
            yield (
                f"No {_NOUNS[kind]} for {count:,} of the {len(samples):,} samples{why}. "
                "They are scored all the same."
            )
