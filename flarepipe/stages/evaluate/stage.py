"""The `evaluate` stage: tensors.h5 to scores/."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe import __version__
from flarepipe._errors import InputError, StoreError
from flarepipe.evaluation import paper
from flarepipe.evaluation.metrics import METRICS
from flarepipe.evaluation.results import REFERENCE_MODEL, Scores, SplitFacts
from flarepipe.evaluation.samples import Samples
from flarepipe.evaluation.splits import (
    DEFAULT_KINDS,
    ImpossibleSplit,
    Split,
    make_splits,
    parse_kinds,
    region_seen,
)
from flarepipe.evaluation.summary import Trials
from flarepipe.evaluation.trial import BASELINES, Outcome, lacks, parse_models, run_trial
from flarepipe.models.registry import ModelSettings
from flarepipe.stages.fit import last_settings
from flarepipe.stages.shared.model_flags import override
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.shared.samples import is_paper_sample, read_samples
from flarepipe.stages.shared.workers import run_tasks
from flarepipe.store.files import missing
from flarepipe.store.scores import check_replaceable, read_scores, scores_document, write_scores
from flarepipe.store.tensors import Tensors, map_tensor, open_tensors, unpacked
from flarepipe.store.workdir import Workdir

# The command line may import stages only, and needs these to print the result.
__all__ = ["METRICS", "EvaluateOptions", "Scores", "evaluate", "paper_table", "scores_document"]


@dataclass(frozen=True)
class EvaluateOptions:
    repeats: int = 10
    split: str = ",".join(DEFAULT_KINDS)
    models: str = REFERENCE_MODEL  # the cheap baselines always run too
    flags: Mapping[str, Any] = field(default_factory=dict)  # to `override` the last fit's settings
    jobs: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True)
class _Task:
    x: Path
    samples: Samples
    split: Split
    model: str
    settings: ModelSettings


def evaluate(workdir: Workdir, options: EvaluateOptions, progress: Progress) -> Scores:
    """Score the models over repeated splits, unless scores/ already holds this very evaluation."""
    if options.repeats < 1:
        raise InputError(f"--splits must be at least 1, not {options.repeats}.")
    kinds, asked = parse_kinds(options.split), parse_models(options.models)
    if not workdir.tensors.exists():
        raise missing(workdir.tensors, "preprocess")
    with workdir.lock("evaluate"), open_tensors(workdir.tensors) as tensors:
        check_replaceable(workdir.scores)
        settings = override(last_settings(workdir) or ModelSettings(), **options.flags)
        samples = read_samples(tensors)
        names = tensors.column("name")
        names = np.arange(len(samples)).astype(str) if names is None else names
        notes: list[str] = []
        splits = _splits(samples, kinds, options.repeats, settings.seed, notes)
        models = _models(samples, asked, notes)
        record = _record(tensors, samples, names, settings, options.repeats, kinds, models)
        scores = _stored(workdir, record)
        if scores:
            progress.note(f"The scores in {workdir.scores} are up to date.")
        else:
            trials = _run(tensors, samples, splits, models, settings, options, progress)
            _refuse_if_all_failed(trials, [model for model in asked if model in models] or models)
            scores = _scores(tensors, samples, names, trials, record, notes)
            write_scores(workdir.scores, scores)
    for note in scores.notes:
        progress.warn(note)
    return scores


def paper_table() -> tuple[int, Sequence[str], Mapping[str, Sequence[tuple[float, float] | None]]]:
    """The paper's number of flares, its metrics, and each model's published test scores."""
    return paper.SAMPLES, paper.METRICS, paper.TEST_SCORES


def _splits(
    samples: Samples, kinds: Sequence[str], repeats: int, seed: int, notes: list[str]
) -> dict[str, list[Split]]:
    splits = {}
    for kind in kinds:
        try:
            splits[kind] = make_splits(samples, kind, repeats, seed)
        except ImpossibleSplit as cause:
            notes.append(f"The {kind} split is impossible: {cause}.")
            continue
        if len(splits[kind]) < repeats:
            notes.append(f"The data give only {len(splits[kind])} of the {repeats} {kind} splits asked for.")
    if not splits:
        cure = "Add flares." if "random" in kinds else "Use --split random."
        raise InputError(" ".join([*notes, cure]))
    return splits


def _models(samples: Samples, asked: Sequence[str], notes: list[str]) -> list[str]:
    models = []
    for model in (*(model for model in asked if model not in BASELINES), *BASELINES):
        if lacking := lacks(model, samples):
            notes.append(f"The {model} baseline is left out: the data have no {lacking}.")
        else:
            models.append(model)
    return models


def _record(
    tensors: Tensors,
    samples: Samples,
    names: np.ndarray,
    settings: ModelSettings,
    repeats: int,
    kinds: Sequence[str],
    models: Sequence[str],
) -> dict[str, Any]:
    """Everything on which the scores depend, as JSON gives it back."""
    digest = hashlib.sha256(repr((tensors.identity, tensors.synthetic, is_paper_sample(tensors))).encode())
    for rows in tensors.slices():  # `identity` does not follow a user's own edits to the file
        digest.update(tensors.x[rows].tobytes())
    for column in (*vars(samples).values(), names.astype(str)):
        digest.update(b"none" if column is None else column.tobytes())
    model = {name: value for name, value in asdict(settings).items() if name != "memory"}
    record = {"repeats": repeats, "seed": settings.seed, "split": kinds, "models": models, "model": model}
    return json.loads(json.dumps({**record, "flarepipe": __version__, "data": digest.hexdigest()[:16]}))


def _stored(workdir: Workdir, record: dict[str, Any]) -> Scores | None:
    """Scores of the same data and settings. A trial that failed is worth another try."""
    with suppress(StoreError):
        scores = read_scores(workdir.scores)
        whole = all(None not in row.values for row in scores.results if row.metric == "rmse")
        if scores.identity and scores.settings == record and whole:
            return scores
    return None


def _run(
    tensors: Tensors,
    samples: Samples,
    splits: dict[str, list[Split]],
    models: Sequence[str],
    settings: ModelSettings,
    options: EvaluateOptions,
    progress: Progress,
) -> Trials:
    every = [split for kind in splits.values() for split in kind]
    outcomes = {}
    with unpacked(tensors) as x, progress.task("Evaluating", len(models) * len(every)) as advance:
        # The baselines come last, so that short tasks fill the gaps at the end.
        tasks = (_Task(x, samples, split, model, settings) for model in models for split in every)
        for task, outcome in run_tasks(_work, tasks, jobs=options.jobs, scheduler=options.scheduler):
            outcomes[task.model, task.split.kind, task.split.repeat] = outcome
            advance()
    return Trials(models, splits, outcomes)


def _work(task: _Task) -> Outcome:
    return run_trial(map_tensor(task.x), task.samples, task.split, task.model, task.settings)


def _refuse_if_all_failed(trials: Trials, asked: Sequence[str]) -> None:
    failures = [outcome.failure for key, outcome in sorted(trials.outcomes.items()) if key[0] in asked]
    if all(failures):
        raise InputError(f"No split could be fitted with {', '.join(asked)}. {failures[0]}")


def _scores(
    tensors: Tensors,
    samples: Samples,
    names: np.ndarray,
    trials: Trials,
    record: dict[str, Any],
    notes: Sequence[str],
) -> Scores:
    facts = (
        SplitFacts(
            kind,
            tuple(len(split.train) for split in splits),
            tuple(len(split.test) for split in splits),
            region_seen(samples, splits),
        )
        for kind, splits in trials.splits.items()
    )
    return Scores(
        identity=tensors.identity,
        synthetic=tensors.synthetic,
        samples=len(samples),
        regions=None if samples.region is None else len(np.unique(samples.region)),
        paper_sample=is_paper_sample(tensors),
        settings=record,
        models=tuple(trials.models),
        splits=tuple(facts),
        results=tuple(trials.summaries()),
        differences=tuple(trials.differences()),
        confusion=tuple(trials.confusion()),
        notes=(*notes, *trials.notes()),
        predictions=trials.predictions(samples.y, names),
    )
