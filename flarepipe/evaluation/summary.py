"""From the outcomes of single trials to means, intervals, paired differences and notes."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from flarepipe.evaluation.comparison import statistics
from flarepipe.evaluation.results import (
    REFERENCE_MODEL,
    Confusion,
    Difference,
    Predictions,
    SplitFacts,
    Summary,
    sternest,
)
from flarepipe.evaluation.samples import Samples
from flarepipe.evaluation.splits import Split, region_seen
from flarepipe.evaluation.trial import PARTS, Outcome

_NOTES_PER_MODEL = 3  # distinct messages, which may differ only in a number


@dataclass(frozen=True)
class Trials:
    """Every model on every split. `outcomes` is by model, kind and repeat; one at least succeeded."""

    samples: Samples
    models: Sequence[str]
    splits: Mapping[str, Sequence[Split]]
    outcomes: Mapping[tuple[str, str, int], Outcome]

    @cached_property
    def facts(self) -> dict[str, SplitFacts]:
        return {
            kind: SplitFacts(
                kind,
                tuple(len(split.train) for split in splits),
                tuple(len(split.test) for split in splits),
                region_seen(self.samples, splits),
            )
            for kind, splits in self.splits.items()
        }

    def summaries(self) -> Iterator[Summary]:
        for (model, kind), part, metric in product(self._pairs(), PARTS, self.samples.question.metrics):
            values = self._values(model, kind, part, metric)
            yield Summary(model, kind, part, metric, *statistics(values, self.facts[kind].test_to_train))

    def differences(self) -> Iterator[Difference]:
        for (model, kind), metric in product(self._pairs(), self.samples.question.metrics):
            if model != REFERENCE_MODEL and REFERENCE_MODEL in self.models:
                own, reference = (self._values(m, kind, "test", metric) for m in (model, REFERENCE_MODEL))
                paired = statistics(own - reference, self.facts[kind].test_to_train)
                yield Difference(model, kind, metric, *paired)

    def confusion(self) -> Iterator[Confusion]:
        a_success = next(outcome for outcome in self.outcomes.values() if not outcome.failure)
        for (model, kind), (part, event) in product(self._pairs(), a_success.counts):
            counts = [outcome.counts.get((part, event), (0, 0, 0, 0)) for outcome in self._of(model, kind)]
            tp, fn, fp, tn = map(sum, zip(*counts, strict=True))
            yield Confusion(model, kind, part, tp, fn, fp, tn, event)

    def predictions(self, names: np.ndarray) -> Predictions:
        done = [
            (model, split, outcome.test)
            for model, kind in self._pairs()
            for split, outcome in zip(self.splits[kind], self._of(model, kind), strict=True)
            if not outcome.failure
        ]
        # Text is held by reference, where a fixed width would be cut short or be copied for each row.
        labels = np.array([(model, split.kind, split.repeat) for model, split, _ in done], dtype=object)
        models, kinds, repeats = labels.T.repeat([len(split.test) for _, split, _ in done], axis=1)
        row = np.concatenate([split.test for _, split, _ in done])
        tests = [test for _, _, test in done]
        forecasts = {column: np.concatenate([test[column] for test in tests]) for column in tests[0]}
        name, y = names.astype(object)[row], self.samples.y[row]
        return Predictions(models, kinds, repeats.astype(int), row, name, y, **forecasts)

    def selection(self) -> tuple[tuple[float, ...], ...] | None:
        used = [outcome.pixels for outcome in self._fits_of_maps() if outcome.pixels is not None]
        return tuple(map(tuple, np.mean(used, axis=0).tolist())) if used else None

    def without_channels(self) -> np.ndarray:
        """(C, n) the forecasts of Tensor-GPST's test rows on all splits, each without one channel."""
        parts = [o.without_channels for o in self._fits_of_maps() if o.without_channels is not None]
        return np.hstack(parts) if parts else np.empty((0, 0))

    def stretches(self) -> tuple[str, ...]:
        return tuple(sorted({outcome.stretch for outcome in self.outcomes.values()} - {""}))

    def notes(self) -> Iterator[str]:
        for model in self.models:
            outcomes = [outcome for kind in self.splits for outcome in self._of(model, kind)]
            failures = Counter(outcome.failure for outcome in outcomes if outcome.failure)
            warnings = Counter(message for outcome in outcomes for message in outcome.warnings)
            for verb, counts in (("failed", failures), ("warned", warnings)):
                for message, count in counts.most_common(_NOTES_PER_MODEL):
                    yield f"{model} {verb} on {count} of {len(outcomes)} splits: {message}"
                if rest := counts.most_common()[_NOTES_PER_MODEL:]:
                    yield f"{model} {verb} {sum(count for _, count in rest)} more times, in other words."

    def _fits_of_maps(self) -> list[Outcome]:
        fits = self._of(REFERENCE_MODEL, sternest(self.splits)) if REFERENCE_MODEL in self.models else []
        return [outcome for outcome in fits if not outcome.failure]

    def _pairs(self) -> Iterator[tuple[str, str]]:
        return ((model, kind) for model in self.models for kind in self.splits)

    def _of(self, model: str, kind: str) -> list[Outcome]:
        return [self.outcomes[model, kind, split.repeat] for split in self.splits[kind]]

    def _values(self, model: str, kind: str, part: str, metric: str) -> np.ndarray:
        return np.array([o.scores[part][metric] if o.scores else math.nan for o in self._of(model, kind)])
