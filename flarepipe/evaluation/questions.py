"""The two questions that samples can be made for: the size of a flare, and the chance of one.

Each knows its wording, its scores, its baselines and its output. Files name it by `task` and `horizon`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

REGION_MEAN, LAST_FLARE = "region-mean", "last-flare"
TRAINING_RATE, PERSISTENCE = "training-rate", "persistence"

# On the label y = log10(flux) + 5.5.
STRONG = 0.0  # the paper's threshold, midway between the largest B and the smallest M
C_OR_ABOVE, M_OR_ABOVE = -0.5, 0.5


class Event(NamedTuple):
    """What a forecast is scored against."""

    title: str
    least: float  # the label from which it has happened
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
SIZE_HEADLINE = ("rmse", "r2", "msll", "tss")  # those of the paper's table
EVENT_METRICS = {  # of one event; the name takes its suffix
    "auc": "AUC",
    "brier_skill": "Brier skill",
    "reliability": "reliability",
    "tss": "TSS",
    "hss": "HSS",
    "threshold": "threshold",
}


ScoreColumn = tuple[str, str, str]  # a kind of split, a metric, and the column's title


@dataclass(frozen=True)
class Question(ABC):
    horizon: float | None = None  # hours, where the label is the largest flare in a window

    task: ClassVar[str]  # its name in files
    subject: ClassVar[str]
    metrics: ClassVar[Mapping[str, str]]  # name in JSON and CSV -> name for people
    headline: ClassVar[Mapping[str, tuple[str, ...]]]  # the main metrics, by the event that they score
    further: ClassVar[tuple[str, Mapping[str, str]]]  # the title of a table of the rest, and its columns
    plotted: ClassVar[Mapping[str, str]]  # the metrics of the report's figure, with their axis labels
    judged_by: ClassVar[Mapping[str, Event]]  # the metrics of the verdict, with what each scores
    legend: ClassVar[str]  # of the tables of scores
    baselines: ClassVar[tuple[str, ...]]  # cheap, so always run; the last is a constant forecast
    splits: ClassVar[tuple[str, ...]]  # the default kinds
    strata: ClassVar[tuple[float, float]]  # the labels at which its scores cut, and so do the splits
    columns: ClassVar[tuple[str, ...]]  # of a forecast in predictions.csv
    has_quiet: ClassVar[bool]  # whether samples need not flare, so that their rate of flaring matters

    @abstractmethod
    def __str__(self) -> str:
        """What is answered, and what is not."""

    @property
    @abstractmethod
    def brief(self) -> str:
        """What is answered."""

    @abstractmethod
    def short_tables(self, splits: Sequence[str]) -> dict[str, list[ScoreColumn]]:
        """The few scores that fit 80 columns, by the kind of split in each table's title."""

    def observed(self, metric: str, y: Any) -> Any:
        """What the forecasts behind one of `judged_by` aim at, for an array of labels."""
        return y

    @property
    def title(self) -> str:
        """What a file of samples is for."""
        subject = self.subject.replace(" if ", ", if ")
        return f"{subject} within {self.horizon:g} h" if self.horizon else subject

    @property
    def within(self) -> str:
        return f" in the next {self.horizon:g} h" if self.horizon else ""


class SizeQuestion(Question):
    task = "size"
    subject = "the size of a flare if one occurs"
    metrics = SIZE_METRICS
    headline: ClassVar = {"": SIZE_HEADLINE}
    further = (
        "More test scores",
        {k: name for k, name in SIZE_METRICS.items() if k not in SIZE_HEADLINE},
    )
    plotted: ClassVar = {
        "rmse": "RMSE (lower is better)",
        "r2": "R²",
        "msll": "MSLL (lower is better)",
        "tss": "TSS",
    }
    judged_by: ClassVar = {"r2": Event("", STRONG, "", "mean")}
    legend = "TSS divides flares at y = 0, which is class C3.2. Lower is better for RMSE and MSLL."
    baselines = ("summary", "history", "sharp", "spots", LAST_FLARE, REGION_MEAN, "mean")
    splits = ("random", "region")
    strata = (STRONG, M_OR_ABOVE)
    columns = ("mean", "std", "p_m_or_above")
    has_quiet = False

    def __str__(self) -> str:
        flare = f"the largest flare{self.within}" if self.horizon else "a flare"
        return f"the size of {flare} if one occurs, not the chance that one occurs"

    @property
    def brief(self) -> str:
        return f"the size of a flare{self.within} if one occurs"

    def short_tables(self, splits: Sequence[str]) -> dict[str, list[ScoreColumn]]:
        first, *others = splits
        metrics = ("r2", "rmse", "msll", "tss") if len(others) < 2 else ("r2", "rmse", "tss")
        columns = [(first, metric, self.metrics[metric]) for metric in metrics]
        return {first: columns + [(kind, "r2", f"{kind} R²") for kind in others]}


class ChanceQuestion(Question):
    task = "chance"
    subject = "the chance of a flare"
    metrics: ClassVar = {key + event.suffix: name for event in EVENTS for key, name in EVENT_METRICS.items()}
    headline: ClassVar = {
        event.title: tuple(key + event.suffix for key in ("auc", "brier_skill", "reliability", "tss", "hss"))
        for event in EVENTS
    }
    further = "Chances above which a flare is called", {f"threshold{e.suffix}": e.title for e in EVENTS}
    plotted: ClassVar = {
        key + event.suffix: f"{EVENT_METRICS[key]}, {event.title}"
        for event in EVENTS
        for key in ("auc", "brier_skill")
    }
    judged_by: ClassVar = {f"brier_skill{event.suffix}": event for event in EVENTS}
    legend = "TSS and HSS are at a threshold chosen on training rows. Lower is better for reliability."
    baselines = ("history", "sharp", "spots", PERSISTENCE, TRAINING_RATE)
    splits = ("region", "time")
    strata = (C_OR_ABOVE, M_OR_ABOVE)
    columns = ("p_c_or_above", "p_m_or_above", "p_x")
    has_quiet = True

    def __str__(self) -> str:
        return f"{self.brief}, not the size of one"

    def observed(self, metric: str, y: Any) -> Any:
        return 1.0 * (y >= self.judged_by[metric].least)

    @property
    def brief(self) -> str:
        return f"{self.subject}{self.within}"

    def short_tables(self, splits: Sequence[str]) -> dict[str, list[ScoreColumn]]:
        keys = ("auc", "brier_skill")
        titles = {key + e.suffix: f"{e.title}\n{EVENT_METRICS[key]}" for e in EVENTS for key in keys}
        return {kind: [(kind, metric, title) for metric, title in titles.items()] for kind in splits}


QUESTIONS: dict[str, type[Question]] = {"size": SizeQuestion, "chance": ChanceQuestion}  # by task
