"""From the outcomes of single trials to means, intervals, paired differences and notes."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from flarepipe.evaluation.metrics import METRICS, p_m_or_above
from flarepipe.evaluation.results import REFERENCE_MODEL, Confusion, Difference, Predictions, Summary
from flarepipe.evaluation.splits import Split
from flarepipe.evaluation.trial import PARTS, Outcome

Statistics = tuple[float | None, float | None, float | None, tuple[float | None, ...]]

_NOTES_PER_MODEL = 3  # distinct messages, which may differ only in a number


def statistics(values: np.ndarray, test_to_train: float) -> Statistics:
    """Mean, sd and the half-width of the mean's 95% interval over the defined values; and all the values.

    Splits of one sample overlap, so their scores are not independent. Nadeau and Bengio (2003) allow for
    that by taking (1/k + n_test/n_train) sd² as the variance of the mean of k scores.
    """
    defined = values[np.isfinite(values)]
    k = len(defined)
    listed = tuple(float(value) if math.isfinite(value) else None for value in values)
    if k < 2:
        return float(defined[0]) if k else None, None, None, listed
    sd = float(defined.std(ddof=1))
    return (
        float(defined.mean()),
        sd,
        float(stdtrit(k - 1, 0.975)) * sd * math.sqrt(1 / k + test_to_train),
        listed,
    )


@dataclass(frozen=True)
class Trials:
    """Every model on every split. `outcomes` is by model, kind of split and repeat."""

    models: Sequence[str]
    splits: Mapping[str, Sequence[Split]]
    outcomes: Mapping[tuple[str, str, int], Outcome]

    def summaries(self) -> Iterator[Summary]:
        for model, kind in self._pairs():
            for part in PARTS:
                for metric in METRICS:
                    values = self._values(model, kind, part, metric)
                    yield Summary(model, kind, part, metric, *statistics(values, self._ratio(kind)))

    def differences(self) -> Iterator[Difference]:
        for model, kind in self._pairs():
            if model != REFERENCE_MODEL and REFERENCE_MODEL in self.models:
                for metric in METRICS:
                    own, reference = (self._values(m, kind, "test", metric) for m in (model, REFERENCE_MODEL))
                    yield Difference(model, kind, metric, *statistics(own - reference, self._ratio(kind)))

    def confusion(self) -> Iterator[Confusion]:
        for model, kind in self._pairs():
            for part in PARTS:
                counts = [outcome.counts.get(part, (0, 0, 0, 0)) for outcome in self._of(model, kind)]
                yield Confusion(model, kind, part, *map(sum, zip(*counts, strict=True)))

    def predictions(self, y: np.ndarray, names: np.ndarray) -> Predictions:
        """Needs one trial at least that did not fail."""
        pieces = [
            np.broadcast_arrays(model, kind, split.repeat, split.test, outcome.test.mean, outcome.test.std)
            for model, kind in self._pairs()
            for split, outcome in zip(self.splits[kind], self._of(model, kind), strict=True)
            if outcome.test is not None
        ]
        models, kinds, repeat, row, mean, std = map(np.concatenate, zip(*pieces, strict=True))
        named = names.astype(object)[row]  # references, where fixed-width text would be copied for each row
        return Predictions(models, kinds, repeat, row, named, y[row], mean, std, p_m_or_above(mean, std))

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

    def _pairs(self) -> Iterator[tuple[str, str]]:
        return ((model, kind) for model in self.models for kind in self.splits)

    def _of(self, model: str, kind: str) -> list[Outcome]:
        return [self.outcomes[model, kind, split.repeat] for split in self.splits[kind]]

    def _values(self, model: str, kind: str, part: str, metric: str) -> np.ndarray:
        return np.array([o.scores[part][metric] if o.scores else math.nan for o in self._of(model, kind)])

    def _ratio(self, kind: str) -> float:
        return sum(len(s.test) for s in self.splits[kind]) / sum(len(s.train) for s in self.splits[kind])
