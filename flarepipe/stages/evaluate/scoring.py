"""From labelled images to scores, for the command and for `flarepipe.evaluate` alike. It writes nothing."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from flarepipe import __version__
from flarepipe._errors import InputError
from flarepipe.evaluation.lineup import NO_IMAGE, choose_models, covariates_for
from flarepipe.evaluation.results import REFERENCE_MODEL, Scores
from flarepipe.evaluation.samples import Samples
from flarepipe.evaluation.splits import ImpossibleSplit, Split, make_splits, parse_kinds
from flarepipe.evaluation.summary import Trials
from flarepipe.evaluation.trial import AnyModel, Outcome, run_trial
from flarepipe.evaluation.verdict import judge, wanted_models
from flarepipe.models.arrays import Tensor
from flarepipe.models.registry import ModelSettings
from flarepipe.stages.evaluate.samples import Labelled, is_paper_sample
from flarepipe.stages.progress import Progress
from flarepipe.stages.workers import run_tasks


@dataclass(frozen=True)
class _Task:
    x: Tensor
    samples: Samples
    split: Split
    name: str
    model: AnyModel
    settings: ModelSettings


class Evaluation:
    """The splits and models of one evaluation, checked before any work is done."""

    def __init__(
        self,
        data: Labelled,
        samples: Samples,
        settings: ModelSettings,
        repeats: int,
        split: str | None,
        asked: Sequence[str],
        own: Mapping[str, AnyModel] | None = None,
    ) -> None:
        self._data, self._samples, self._settings, self._own = data, samples, settings, own or {}
        names = data.column("name")
        self.names = np.arange(len(samples)).astype(str) if names is None else names
        self._notes: list[str] = []
        kinds = parse_kinds(split, samples.question.splits)
        self._splits = self._make_splits(kinds, repeats)
        if not self._splits and split is None and "random" not in kinds:
            self._splits = self._make_splits(kinds := ("random",), repeats)
        if not self._splits:
            cure = "Add flares." if "random" in kinds else "Use --split random."
            raise InputError(" ".join([*self._notes, cure]))
        self._models, lacking = choose_models(samples, asked, settings.covariates)
        self._notes += lacking
        self._asked = [name for name in asked if name in self._models] or self._models
        ours = {*self._models, *NO_IMAGE}
        if taken := [name for name in self._own if name in ours or name.startswith(f"{REFERENCE_MODEL}+")]:
            raise InputError(f"{taken[0]} is the name of one of flarepipe's models. Give yours another.")
        model = {name: value for name, value in asdict(settings).items() if name != "memory"}
        record = {"repeats": repeats, "seed": settings.seed, "split": kinds, "models": self._models}
        # As JSON gives it back, so that it compares equal to a stored one.
        self.record: dict[str, Any] = json.loads(
            json.dumps({**record, "model": model, "flarepipe": __version__})
        )

    def run(self, x: Tensor, progress: Progress, jobs: int | None, scheduler: str | None = None) -> Scores:
        """With several `jobs`, `x` is sent to each task, so it should be a handle and not an array."""
        every = [split for kind in self._splits.values() for split in kind]
        outcomes: dict[tuple[str, str, int], Outcome] = {}

        def fit(models: Sequence[str]) -> None:
            tasks = (
                _Task(x, self._samples, split, name, self._own.get(name, name), self._settings)
                for name in models
                for split in every
            )
            with progress.task("Evaluating", len(models) * len(every)) as advance:
                for task, outcome in run_tasks(_work, tasks, jobs=jobs, scheduler=scheduler):
                    outcomes[task.name, task.split.kind, task.split.repeat] = outcome
                    advance()

        for name in self._own:  # first, so that a slip in one is soon told
            fit([name])
            _refuse_if_all_failed(outcomes, [name])
        fit(self._models)  # the baselines come last, so that short tasks fill the gaps at the end
        _refuse_if_all_failed(outcomes, self._asked)
        scores = self._scores(self._models, outcomes)
        if more := wanted_models(scores):
            fit(more)
            scores = self._scores([self._models[0], *more, *self._models[1:]], outcomes)
        return replace(scores, verdict=judge(scores))

    def _make_splits(self, kinds: Sequence[str], repeats: int) -> dict[str, list[Split]]:
        splits = {}
        for kind in kinds:
            try:
                splits[kind] = make_splits(self._samples, kind, repeats, self._settings.seed)
            except ImpossibleSplit as cause:
                self._notes.append(f"The {kind} split is impossible: {cause}.")
                continue
            if (made := len(splits[kind])) < repeats:
                self._notes.append(f"The data give only {made} of the {repeats} {kind} splits asked for.")
        return splits

    def _scores(self, models: Sequence[str], outcomes: Mapping[tuple[str, str, int], Outcome]) -> Scores:
        samples, made = self._samples, self._data.provenance
        trials = Trials(samples, (*models, *self._own), self._splits, outcomes)
        return Scores(
            identity=made.identity_with(kind for model in models for kind in covariates_for(model)),
            synthetic=made.synthetic,
            samples=len(samples),
            regions=None if samples.region is None else len(np.unique(samples.region)),
            paper_sample=is_paper_sample(self._data),
            settings=self.record,
            models=tuple(trials.models),
            splits=tuple(trials.facts.values()),
            results=tuple(trials.summaries()),
            differences=tuple(trials.differences()),
            confusion=tuple(trials.confusion()),
            notes=(*self._notes, *trials.notes()),
            predictions=trials.predictions(self.names),
            task=samples.question.task,
            horizon=samples.question.horizon,
            natural_rates=made.natural_rates,
            stretches=trials.stretches(),
        )


def _work(task: _Task) -> Outcome:
    return run_trial(task.x, task.samples, task.split, task.model, task.settings)


def _refuse_if_all_failed(outcomes: Mapping[tuple[str, str, int], Outcome], asked: Sequence[str]) -> None:
    failures = [outcome.failure for key, outcome in sorted(outcomes.items()) if key[0] in asked]
    if all(failures):
        raise InputError(f"No split could be fitted with {', '.join(asked)}. {failures[0]}")
