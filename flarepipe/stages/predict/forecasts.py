"""What `predict` answers: a row for each region or sample, and what the rows mean."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self, TextIO

import numpy as np
from scipy.special import ndtri

from flarepipe.catalog.classes import class_of, flux_of_label
from flarepipe.evaluation.metrics import p_m_or_above
from flarepipe.evaluation.questions import ChanceQuestion, Question
from flarepipe.store.csv import write_csv
from flarepipe.store.model import StoredModel

CHANCES = ChanceQuestion.columns


@dataclass(kw_only=True)
class Subject:
    """What a forecast is of, and its caveats."""

    name: str
    harp: int | None
    noaa: str  # a comma list
    time: str  # of the magnetogram, ISO UTC
    synthetic: bool
    forecast_time: str
    unfamiliar: bool = False  # unlike the training samples
    missing: str = ""  # the kinds of covariates that it lacks, a comma list
    stand_in: str = ""  # the frames that are not the first choice, and why


@dataclass(kw_only=True)
class Size(Subject):
    goes_class: str  # at the predictive mean of the label
    class_low: str  # the 95% interval
    class_high: str
    p_m_or_above: float  # if a flare occurs
    mean: float  # of the label, log10(flux) + 5.5
    std: float

    @classmethod
    def of(cls, subject: Subject, values: Sequence[float]) -> Self:
        mean, std = values
        reach = ndtri(0.975) * std
        return cls(
            **asdict(subject),
            goes_class=_class(mean),
            class_low=_class(mean - reach),
            class_high=_class(mean + reach),
            p_m_or_above=float(p_m_or_above(np.array(mean), np.array(std))),
            mean=mean,
            std=std,
        )


@dataclass(kw_only=True)
class Chance(Subject):
    p_c_or_above: float
    p_m_or_above: float
    p_x: float
    rank: int | None = None  # among the regions on the disk, by P(M or above)

    @classmethod
    def of(cls, subject: Subject, values: Sequence[float]) -> Self:
        c, m, x = values
        return cls(**asdict(subject), p_c_or_above=c, p_m_or_above=m, p_x=x)


_FIRST = ("name", "harp", "noaa", "time")  # the columns of the answer come between these two
_LAST = ("synthetic", "forecast_time", "unfamiliar", "missing", "stand_in")


def answer_type(question: Question) -> type[Size | Chance]:
    return Chance if isinstance(question, ChanceQuestion) else Size


def _class(label: float) -> str:
    """Beyond these ends a class means nothing, and the label would overflow."""
    return "<A1.0" if label < -2.5 else ">X99" if label > 3.495 else class_of(flux_of_label(label))


@dataclass(frozen=True)
class SkippedRegion:
    harp: int | None
    noaa: str
    name: str
    reason: str
    detail: str


@dataclass
class Forecasts:
    model: StoredModel
    predictions: list[Any]  # all Size, or all Chance
    left_out: list[SkippedRegion] = field(default_factory=list)
    whole_disk: dict[str, Any] | None = None
    age_minutes: float | None = None  # of the oldest frame, where the newest were asked for

    @property
    def meaning(self) -> str:
        return f"This is {self.model.question}."

    def rank_the_disk(self, max_longitude: float) -> None:
        """For the chances of every region: put the likeliest first, and add the chance of any."""
        self.predictions.sort(key=lambda row: -row.p_m_or_above)
        for rank, row in enumerate(self.predictions, 1):
            row.rank = rank
        left_out = ", ".join(region.name for region in self.left_out)
        self.whole_disk = {
            **{key: 1 - math.prod(1 - getattr(row, key) for row in self.predictions) for key in CHANCES},
            "assumes": "The whole-disk chance assumes that regions flare independently, and that only those "
            "listed can flare. It omits regions beyond "
            f"{max_longitude:g}° from the central meridian, behind the limb or yet to "
            f"emerge, so it errs low.{f' Left out here: {left_out}.' if left_out else ''}",
        }

    def document(self) -> dict[str, Any]:
        return {
            "meaning": self.meaning,
            "task": self.model.question.task,
            "horizon": self.model.question.horizon,
            "flux_scale": self.model.provenance.flux_scale,
            "natural_rates": self.model.provenance.natural_rates,
            "age_minutes": self.age_minutes,
            "predictions": [{key: getattr(row, key) for key in self._columns()} for row in self.predictions],
            "whole_disk": self.whole_disk,
            "left_out": [asdict(row) for row in self.left_out],
        }

    def write_csv(self, file: TextIO) -> None:
        """What holds for all rows is repeated in each."""
        shared = {"task": self.model.question.task, "horizon": self.model.question.horizon}
        if self.whole_disk:
            shared |= {f"whole_disk_{key}": self.whole_disk[key] for key in CHANCES}
        columns = self._columns()
        rows = ([*(getattr(row, key) for key in columns), *shared.values()] for row in self.predictions)
        write_csv(file, (*columns, *shared), rows)

    def _columns(self) -> tuple[str, ...]:
        names = (column.name for column in fields(answer_type(self.model.question)))
        return (*_FIRST, *(name for name in names if name not in _FIRST + _LAST), *_LAST)
