"""From labelled images to scores, for the command and for `flarepipe.evaluate` alike. It writes nothing."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from flarepipe import __version__
from flarepipe._errors import InputError
from flarepipe.evaluation.comparison import best_without_images, gain_over
from flarepipe.evaluation.lineup import FROM_LABELS, choose_models, covariates_for, uses_images, with_images
from flarepipe.evaluation.results import REFERENCE_MODEL, ChannelGain, Scores
from flarepipe.evaluation.samples import Samples
from flarepipe.evaluation.splits import ImpossibleSplit, Split, make_splits, parse_kinds
from flarepipe.evaluation.summary import Trials
from flarepipe.evaluation.trial import AnyModel, Outcome, Trial, shares_images
from flarepipe.evaluation.verdict import judge
from flarepipe.models.arrays import Tensor
from flarepipe.models.names import ModelSettings, has_maps
from flarepipe.stages.progress import Progress
from flarepipe.stages.samples import Labelled, is_paper_sample
from flarepipe.stages.workers import run_tasks


@dataclass(frozen=True)
class _Task:
    x: Tensor
    samples: Samples
    split: Split
    models: Mapping[str, AnyModel]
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
        if self._own and not samples.has_images:
            raise InputError(
                "Your own models are given the images, and these samples have none. "
                "Fit yours to data.covariates yourself, or give data with images."
            )
        reserved = {*samples.question.baselines, *FROM_LABELS, "mean"} - {"spots"}
        if taken := [name for name in self._own if name in reserved or has_maps(name)]:
            raise InputError(f"{taken[0]} is the name of one of flarepipe's models. Give yours another.")
        self._models = [name for name in self._models if name not in self._own]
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

        def fit(groups: Sequence[Sequence[str]], title: str, quick: bool = False) -> None:
            """The models of a group are one task on each split."""
            tasks = []
            for group in filter(None, groups):
                models = {name: self._own.get(name, name) for name in group}
                tasks += [_Task(x, self._samples, split, models, self._settings) for split in every]
            done = run_tasks(_work, tasks, len(tasks), jobs=jobs, scheduler=scheduler, often_quick=quick)
            with progress.task(title, len(tasks)) as advance, closing(done):
                for task, found in done:
                    for name, outcome in found.items():
                        outcomes[name, task.split.kind, task.split.repeat] = outcome
                    advance()

        for name in self._own:  # first, so that a slip in one is soon told
            fit([[name]], f"Evaluating {name}")
            _refuse_if_all_failed(outcomes, [name])
        # The best forecast without images decides which model with images it must be compared with.
        plain = [name for name in self._models if not uses_images(name)]
        fit([plain], "Evaluating without images", quick=True)
        models = self._with_partners(self._scores(plain, outcomes))
        rest = [name for name in models if name not in plain]
        apart = [[name] for name in rest if not shares_images(name)]
        fit([list(filter(shares_images, rest)), *apart], "Evaluating with images")
        _refuse_if_all_failed(outcomes, self._asked)
        scores = self._scores(models, outcomes)
        return replace(scores, verdict=judge(scores, self._samples.region))

    def _with_partners(self, plain: Scores) -> list[str]:
        """The models to run, with those that add the images to the best forecasts without them."""
        models = list(self._models)
        for metric in plain.question.judged_by if REFERENCE_MODEL in models else ():
            best = best_without_images(plain, metric)
            partner = with_images(best.model) if best else None
            if partner and partner not in models and set(covariates_for(partner)) <= set(plain.models):
                models.insert(sum(map(has_maps, models)), partner)
        return models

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
        scores = Scores(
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
            selection=trials.selection(),
        )
        gains = (
            ChannelGain(channel, *gain_over(scores, REFERENCE_MODEL, forecasts, samples.region))
            for channel, forecasts in zip(self._data.channels, trials.without_channels(), strict=False)
        )
        return replace(scores, channel_gains=tuple(gains))


def _work(task: _Task) -> dict[str, Outcome]:
    return Trial(task.x, task.samples, task.split, task.settings).run(task.models)


def _refuse_if_all_failed(outcomes: Mapping[tuple[str, str, int], Outcome], asked: Sequence[str]) -> None:
    failures = [outcome.failure for key, outcome in sorted(outcomes.items()) if key[0] in asked]
    if all(failures):
        raise InputError(f"No split could be fitted with {', '.join(asked)}. {failures[0]}")
