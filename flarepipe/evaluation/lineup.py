"""Which models an evaluation runs: those asked for, and the baselines that the data allow."""

from collections.abc import Iterator, Sequence

import numpy as np

from flarepipe._errors import InputError, known_names
from flarepipe.evaluation.questions import LAST_FLARE, PERSISTENCE, QUESTIONS, REGION_MEAN, TRAINING_RATE
from flarepipe.evaluation.samples import Samples
from flarepipe.models.names import (
    COVARIATES,
    GPST,
    MODEL_NAMES,
    SUMMARY,
    has_maps,
    kinds_of,
    model_name,
    reads_images,
    stored_kinds,
)

FROM_LABELS = (REGION_MEAN, LAST_FLARE, TRAINING_RATE, PERSISTENCE)  # baselines that no `fit` makes

_A_FLARE_LIST = "Run `fetch` and `preprocess` again, or give `import` a flare list with --catalog."
_CURES = {
    "images": "Fetch or import samples with images.",
    "regions": "Import them as `groups`.",
    "times": "Import them as `time`.",
    "flare history": _A_FLARE_LIST,
    "earlier window": _A_FLARE_LIST,
    "SHARP keywords": "They come with `fetch`, from JSOC or from exported SHARP files.",
    "sunspot reports": "Give `fetch` or `import` NOAA's list of regions with --regions.",
}
_NOUNS = {"history": "flare history", "sharp": "SHARP keywords", "spots": "sunspot reports"}


def parse_models(text: str) -> tuple[str, ...]:
    """The names of a comma list in a fixed order, joint models last. "all" is left as it is."""
    parts = [part.strip() for part in text.split(",") if part.strip()]
    single, joint = [part for part in parts if "+" not in part], [part for part in parts if "+" in part]
    names: list[str] = []
    if single or not joint:
        known = tuple(dict.fromkeys((*MODEL_NAMES, *COVARIATES, *FROM_LABELS, "all")))
        names += known_names(",".join(single), known, "model", "--models")
    for name in joint:
        first, *rest = name.split("+")
        maps = first.strip().lower() == GPST
        listed = ",".join(rest if maps else [first, *rest])
        kinds = known_names(listed, COVARIATES, "covariate", "--covariates")
        names.append(model_name(kinds, maps))
    return tuple(dict.fromkeys(names))


def choose_models(
    samples: Samples, asked: Sequence[str], covariates: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """The models to run, those with maps first; and notes on what the data lack.

    Tensor-GPST brings along its joint models: with the summary, with flare history, with `covariates` and
    with everything. Each of those is also run without its maps.
    """
    question = samples.question
    for name in asked:
        if name in FROM_LABELS and name not in question.baselines:
            other = next(kind for kind in QUESTIONS.values() if name in kind.baselines)
            raise InputError(
                f"{name} is a baseline for {other.subject}, and these tensors are for "
                f"{question.subject}. Take it out of --models."
            )
        if name not in (GPST, "all", *FROM_LABELS) and (lacking := _lacks(name, samples)):
            raise InputError(f"{name} cannot be scored: the data have no {lacking}. {_CURES[lacking]}")
    held = [kind for kind in stored_kinds(COVARIATES) if not _lacks(kind, samples)]
    wanted = [name for name in (*(MODEL_NAMES if "all" in asked else ()), *asked) if name != "all"]
    if GPST in wanted:
        beside = [[], [SUMMARY], [kind for kind in held if kind == "history"], covariates, [*held, SUMMARY]]
        without_maps = (model_name(kinds, maps=False) for kinds in reversed(beside) if kinds)
        wanted = [*map(model_name, beside), *wanted, *without_maps]
    pairs = [["history", kind] for kind in held[1:] if held[0] == "history"]
    joint = [model_name(kinds, maps=False) for kinds in (held, *pairs) if len(kinds) > 1]
    baselines = [*joint, SUMMARY, *question.baselines]

    models, notes = [], []
    for name in dict.fromkeys((*(name for name in wanted if name not in baselines), *baselines)):
        lacking = _lacks(name, samples)
        if not lacking:
            models.append(name)
        elif lacking not in ("images", "sunspot reports"):  # which many studies do without
            what = f"The {name} baseline" if name in baselines else name
            notes.append(f"{what} is left out: the data have no {lacking}. {_CURES[lacking]}")
    return sorted(models, key=lambda name: not has_maps(name)), [*notes, *_gaps(samples)]


def covariates_for(name: str) -> tuple[str, ...]:
    """The stored kinds that this model takes."""
    return () if name in FROM_LABELS else stored_kinds(kinds_of(name))


def is_ours(name: str) -> bool:
    """Whether it is the name of one of flarepipe's models."""
    return name in (*MODEL_NAMES, *FROM_LABELS) or set(name.split("+")) <= {GPST, *COVARIATES}


def uses_images(name: str) -> bool:
    """A user's own model is taken to."""
    return name not in FROM_LABELS and (not is_ours(name) or reads_images(name))


def with_images(baseline: str) -> str | None:
    """The model that knows what this forecast without images knows, and all that the images show."""
    if baseline == REGION_MEAN:
        return None
    known = ("history",) if baseline in (LAST_FLARE, PERSISTENCE) else covariates_for(baseline)
    return model_name([*known, SUMMARY])


def _lacks(name: str, samples: Samples) -> str:
    """What the data would need for this model to run, or nothing."""
    if uses_images(name) and not samples.has_images:
        return "images"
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
                f"No {_NOUNS.get(kind, kind)} for {count:,} of the {len(samples):,} samples{why}. "
                "They are scored all the same."
            )
