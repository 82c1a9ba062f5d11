"""The `evaluate` stage: tensors.h5 to scores/."""

import hashlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flarepipe._errors import InputError, StoreError
from flarepipe.evaluation.lineup import parse_models
from flarepipe.evaluation.results import REFERENCE_MODEL, Scores
from flarepipe.evaluation.samples import Samples
from flarepipe.evaluation.splits import parse_kinds
from flarepipe.models.names import model_name
from flarepipe.stages.evaluate.scoring import Evaluation
from flarepipe.stages.fit.flags import for_samples, override
from flarepipe.stages.fit.stage import last_settings
from flarepipe.stages.progress import Progress
from flarepipe.stages.samples import is_paper_sample, read_samples
from flarepipe.store.files import missing
from flarepipe.store.flat_images import flat_copy
from flarepipe.store.scores import check_replaceable, read_scores, write_scores
from flarepipe.store.tensors import Tensors, open_tensors
from flarepipe.store.workdir import Workdir

_ALWAYS_DEFINED = ("rmse", "reliability")  # unless the trial failed


@dataclass(frozen=True)
class EvaluateOptions:
    repeats: int = 10
    split: str | None = None  # the question's default kinds
    models: str = REFERENCE_MODEL  # the cheap baselines always run too
    flags: Mapping[str, Any] = field(default_factory=dict)  # to `override` the last fit's settings
    jobs: int | None = None
    scheduler: str | None = None


def check_flags(split: str | None, models: str) -> None:
    parse_kinds(split)
    parse_models(models)


def evaluate(workdir: Workdir, options: EvaluateOptions, progress: Progress) -> Scores:
    """Score the models over repeated splits, unless scores/ already holds this very evaluation."""
    if options.repeats < 1:
        raise InputError(f"--splits must be at least 1, not {options.repeats}.")
    asked = parse_models(options.models)
    if not workdir.tensors.exists():
        raise missing(workdir.tensors, "preprocess")
    with workdir.lock("evaluate"), open_tensors(workdir.tensors) as tensors:
        tensors.warn_of_late_frames(progress.warn)
        check_replaceable(workdir.scores)
        samples = read_samples(tensors)
        settings = for_samples(override(last_settings(workdir), **options.flags), samples)
        if options.flags.get("covariates") and settings.covariates:
            asked = (*asked, model_name(settings.covariates, maps=samples.has_images))
        evaluation = Evaluation(tensors, samples, settings, options.repeats, options.split, asked)
        evaluation.record["data"] = _digest(tensors, samples, evaluation.names)
        scores = _stored(workdir, evaluation.record)
        if scores:
            progress.note(f"The scores in {workdir.scores} are up to date.")
        else:
            with flat_copy(tensors) as x:
                scores = evaluation.run(x, progress, options.jobs, options.scheduler)
            write_scores(workdir.scores, scores)
    for note in scores.notes:
        progress.warn(note)
    return scores


def _digest(tensors: Tensors, samples: Samples, names: np.ndarray) -> str:
    """Of all in the tensors on which the scores depend."""
    made = tensors.provenance
    facts = made.identity, made.synthetic, made.natural_rates, is_paper_sample(tensors)
    digest = hashlib.sha256(repr(facts).encode())
    for rows in tensors.slices():  # `identity` does not follow a user's own edits to the file
        digest.update(tensors.x[rows].data)
    columns = {**vars(samples), "covariates": list(samples.covariates), **samples.covariates}
    for column in (*columns.values(), names.astype(str)):
        digest.update(column.tobytes() if isinstance(column, np.ndarray) else repr(column).encode())
    return digest.hexdigest()[:16]


def _stored(workdir: Workdir, record: dict[str, Any]) -> Scores | None:
    """Scores of the same data and settings. A trial that failed is worth another try."""
    with suppress(StoreError):
        scores = read_scores(workdir.scores)
        whole = all(None not in row.values for row in scores.results if row.metric in _ALWAYS_DEFINED)
        if scores.identity and scores.settings == record and whole:
            return scores
    return None
