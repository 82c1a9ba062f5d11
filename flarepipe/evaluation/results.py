"""What an evaluation finds, as plain data. None stands for an undefined number."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from flarepipe.evaluation.questions import QUESTIONS, STRONG_EVENT, Question, SizeQuestion

REFERENCE_MODEL = "gpst"  # from which the differences are taken
STABLE_SHARE = 0.8  # of the fits that must use a pixel for it to be called stable


def sternest(kinds: Container[str]) -> str:
    return next(kind for kind in ("region", "time", "random") if kind in kinds)


@dataclass(frozen=True)
class Summary:
    """One score of one model over the repeats of one kind of split."""

    model: str
    split: str  # "random", "region" or "time"
    part: str  # "train" or "test"
    metric: str  # a key of the question's metrics
    mean: float | None  # of the defined values
    sd: float | None
    ci95: float | None  # half the width of the mean's 95% interval, allowing for overlapping splits
    values: tuple[float | None, ...]  # one for each repeat


@dataclass(frozen=True)
class Difference:
    """A model's test score minus Tensor-GPST's, paired by repeat."""

    model: str
    split: str
    metric: str
    mean: float | None
    sd: float | None
    ci95: float | None
    values: tuple[float | None, ...]


@dataclass(frozen=True)
class Confusion:
    """Counts summed over the repeats."""

    model: str
    split: str
    part: str
    tp: int
    fn: int
    fp: int
    tn: int
    event: str = STRONG_EVENT  # what is positive; for a chance, the title of one of EVENTS


@dataclass(frozen=True)
class SplitFacts:
    """One kind of split that could be made. Sizes are rows, one for each repeat."""

    split: str
    train_sizes: tuple[int, ...]
    test_sizes: tuple[int, ...]
    region_seen: float | None  # share of test flares whose region is in training; None with no regions

    @property
    def test_to_train(self) -> float:
        return sum(self.test_sizes) / sum(self.train_sizes)


@dataclass(frozen=True)
class Predictions:
    """Every test prediction, as columns of one length. Those of the other question are None."""

    model: np.ndarray
    split: np.ndarray
    repeat: np.ndarray
    row: np.ndarray  # of tensors.h5
    name: np.ndarray  # of that row
    y: np.ndarray
    p_m_or_above: np.ndarray
    mean: np.ndarray | None = None
    std: np.ndarray | None = None  # noise included
    p_c_or_above: np.ndarray | None = None
    p_x: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.row)

    def of(self, model: str, split: str) -> "Predictions":
        wanted = (self.model == model) & (self.split == split)
        return Predictions(
            **{name: values[wanted] for name, values in vars(self).items() if values is not None}
        )


@dataclass(frozen=True)
class Finding:
    """What one model adds to another by one score: `gain` is `model`'s less `baseline`'s, paired by split."""

    metric: str
    model: str
    score: float | None
    score_ci95: float | None
    baseline: str
    baseline_score: float | None
    baseline_ci95: float | None
    gain: float | None
    gain_ci95: float | None
    conclusion: str  # "better", "worse", "indistinguishable", or "unknown" where there is no interval


@dataclass(frozen=True)
class Verdict:
    split: str  # the kind that it rests on
    lines: tuple[str, ...]  # in plain words
    findings: tuple[Finding, ...]  # what the images add to the best forecast without them
    map_findings: tuple[Finding, ...] = ()  # what the maps add to the pooled numbers
    maps_have_skill: bool = False  # without which no pixel and no channel is named
    best_model: str | None = None


@dataclass(frozen=True)
class ChannelGain:
    """Tensor-GPST's test score, less the same without this channel."""

    channel: str
    mean: float | None
    ci95: float | None


@dataclass(frozen=True)
class Scores:
    identity: str  # of the tensors that were scored
    synthetic: bool
    samples: int
    regions: int | None
    paper_sample: bool  # whether the paper's flare table is a fair reference
    settings: dict[str, Any]  # "repeats", "seed", and under "model" the models' settings
    models: tuple[str, ...]
    splits: tuple[SplitFacts, ...]
    results: tuple[Summary, ...]
    differences: tuple[Difference, ...]
    confusion: tuple[Confusion, ...]
    notes: tuple[str, ...]  # what was impossible, what failed, and the models' warnings
    predictions: Predictions
    task: str = SizeQuestion.task
    horizon: float | None = None  # hours, where the label is the largest flare in a window
    natural_rates: bool | None = None  # whether flares are as frequent in the sample as on the Sun, if known
    stretches: tuple[str, ...] = ("none",)  # the distinct ones that the fits to images used
    selection: tuple[tuple[float, ...], ...] | None = None  # (H, W) the share of gpst's fits that use a pixel
    channel_gains: tuple[ChannelGain, ...] = ()
    verdict: Verdict | None = None  # which is drawn from all the rest

    @property
    def question(self) -> Question:
        return QUESTIONS[self.task](self.horizon)

    @property
    def main_split(self) -> str:
        """The sternest kind of split at hand. The verdict, `selection` and `channel_gains` rest on it."""
        return sternest({facts.split for facts in self.splits})

    def facts(self, split: str) -> SplitFacts:
        return next(facts for facts in self.splits if facts.split == split)

    def result(self, model: str, split: str, metric: str, part: str = "test") -> Summary:
        key = (model, split, metric, part)
        return next(row for row in self.results if (row.model, row.split, row.metric, row.part) == key)
