"""What an evaluation finds, as plain data. None stands for an undefined number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

REFERENCE_MODEL = "gpst"  # from which the differences are taken

# On the label y = log10(flux) + 5.5.
STRONG = 0.0  # the paper's threshold, midway between the largest B and the smallest M
M_OR_ABOVE = 0.5


@dataclass(frozen=True)
class Summary:
    """One score of one model over the repeats of one kind of split."""

    model: str
    split: str  # "random", "region" or "time"
    part: str  # "train" or "test"
    metric: str  # a key of evaluation._metrics.METRICS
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
    """Counts summed over the repeats. Positive is y >= 0, for labels and for predictions."""

    model: str
    split: str
    part: str
    tp: int
    fn: int
    fp: int
    tn: int


@dataclass(frozen=True)
class SplitFacts:
    """One kind of split that could be made. Sizes are rows, one for each repeat."""

    split: str
    train_sizes: tuple[int, ...]
    test_sizes: tuple[int, ...]
    region_seen: float | None  # share of test flares whose region is in training; None with no regions


@dataclass(frozen=True)
class Predictions:
    """Every test prediction, as columns of one length."""

    model: np.ndarray
    split: np.ndarray
    repeat: np.ndarray
    row: np.ndarray  # of tensors.h5
    name: np.ndarray  # of that row
    y: np.ndarray
    mean: np.ndarray
    std: np.ndarray  # noise included
    p_m_or_above: np.ndarray

    def __len__(self) -> int:
        return len(self.row)

    def of(self, model: str, split: str) -> "Predictions":
        wanted = (self.model == model) & (self.split == split)
        return Predictions(**{name: column[wanted] for name, column in vars(self).items()})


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

    def result(self, model: str, split: str, metric: str, part: str = "test") -> Summary:
        key = (model, split, metric, part)
        return next(row for row in self.results if (row.model, row.split, row.metric, row.part) == key)
