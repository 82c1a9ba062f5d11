"""What an evaluation finds, as plain data. None stands for an undefined number."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

REFERENCE_MODEL = "gpst"  # from which the differences are taken
REGION_MEAN, LAST_FLARE = "region-mean", "last-flare"  # baselines of a size
TRAINING_RATE, PERSISTENCE = "training-rate", "persistence"  # and of a chance

# On the label y = log10(flux) + 5.5.
STRONG = 0.0  # the paper's threshold, midway between the largest B and the smallest M
C_OR_ABOVE, M_OR_ABOVE = -0.5, 0.5

SIZE, CHANCE = "size", "chance"  # the two tasks
QUESTIONS = {SIZE: "the size of a flare if one occurs", CHANCE: "the chance of a flare"}


def question(task: str, horizon: float | None) -> str:
    """Which of the two questions is answered, and which is not."""
    within = f" in the next {horizon:g} h" if horizon else ""
    if task == CHANCE:
        return f"the chance of a flare{within}, not the size of one"
    flare = f"the largest flare{within}" if within else "a flare"
    return f"the size of {flare} if one occurs, not the chance that one occurs"


class Event(NamedTuple):
    """What a chance is the chance of."""

    title: str
    least: float  # label
    suffix: str  # of its scores' names
    column: str  # of Predictions


EVENTS = (
    Event("C or above", C_OR_ABOVE, "_c", "p_c_or_above"),
    Event("M or above", M_OR_ABOVE, "", "p_m_or_above"),
)
STRONG_EVENT = "y >= 0"

# Name in JSON and CSV -> name for people.
SIZE_METRICS = {
    "rmse": "RMSE",
    "r2": "R²",
    "msll": "MSLL",
    "tss": "TSS",
    "corr2": "squared correlation",
    "log_loss": "log loss",
    "coverage": "95% coverage",
    "hss": "HSS",
    "auc": "AUC",
    "brier_skill": "Brier skill",
}
EVENT_METRICS = {  # of one event; the name takes its suffix
    "auc": "AUC",
    "brier_skill": "Brier skill",
    "reliability": "reliability",
    "tss": "TSS",
    "hss": "HSS",
    "threshold": "threshold",
}
METRICS = {
    SIZE: SIZE_METRICS,
    CHANCE: {key + event.suffix: name for event in EVENTS for key, name in EVENT_METRICS.items()},
}


@dataclass(frozen=True)
class Summary:
    """One score of one model over the repeats of one kind of split."""

    model: str
    split: str  # "random", "region" or "time"
    part: str  # "train" or "test"
    metric: str  # a key of the task's METRICS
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
    """Every test prediction, as columns of one length. Those of the other task are None."""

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
    """What the images are worth by one score: `gain` is `model`'s less `baseline`'s, paired by split."""

    metric: str
    model: str
    score: float | None
    score_ci95: float | None
    baseline: str  # the best forecast with no image
    baseline_score: float | None
    baseline_ci95: float | None
    gain: float | None
    gain_ci95: float | None
    conclusion: str  # "better", "worse", "indistinguishable", or "unknown" where there is no interval


@dataclass(frozen=True)
class Verdict:
    split: str  # the kind that it rests on
    lines: tuple[str, ...]  # in plain words
    findings: tuple[Finding, ...]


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
    task: str = SIZE
    horizon: float | None = None  # hours, where the label is the largest flare in a window
    natural_rates: bool | None = None  # whether flares are as frequent in the sample as on the Sun, if known
    stretches: tuple[str, ...] = ("none",)  # the distinct ones that the fits to images used
    verdict: Verdict | None = None  # None in scores of version 1

    @property
    def metrics(self) -> dict[str, str]:
        return METRICS[self.task]

    def facts(self, split: str) -> SplitFacts:
        return next(facts for facts in self.splits if facts.split == split)

    def result(self, model: str, split: str, metric: str, part: str = "test") -> Summary:
        key = (model, split, metric, part)
        return next(row for row in self.results if (row.model, row.split, row.metric, row.part) == key)
