"""What `predict` answers: a row for each region or sample, and what the rows mean."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from flarepipe._text import in_words, utc_now
from flarepipe.catalog.classes import class_of, flux_of_label
from flarepipe.catalog.region_list import ListedRegion
from flarepipe.evaluation.questions import M_OR_ABOVE
from flarepipe.store.model import StoredModel

_NOAA_HORIZON = 24  # hours


@dataclass(kw_only=True)
class Subject:
    """What a forecast is of, and its caveats."""

    name: str
    harp: int | None
    noaa: str  # a comma list
    time: str  # of the magnetogram if there is one, ISO UTC
    synthetic: bool = False
    forecast_time: str
    unfamiliar: bool = False  # unlike the training samples
    missing: str = ""  # the kinds of covariates that it lacks, a comma list
    stand_in: str = ""  # the frames that are not the first choice, and why
    lon: float | None = None  # by NOAA's report, in Stonyhurst degrees
    lat: float | None = None
    area: float | None = None  # of its spots, in millionths of a hemisphere

    @property
    def place(self) -> str:
        """As NOAA writes it, such as N16W54."""
        if self.lon is None or self.lat is None:
            return ""
        return f"{'SN'[self.lat >= 0]}{abs(self.lat):02.0f}{'EW'[self.lon >= 0]}{abs(self.lon):02.0f}"

    def add_report(self, regions: Sequence[ListedRegion], horizon: float | None) -> None:
        """Take what NOAA reports of its regions, which may be several for a patch."""
        if regions:
            largest = max(regions, key=lambda region: region.area)
            area = sum(region.area for region in regions)
            self.lon, self.lat = round(largest.lon, 1), largest.lat
            self.area = None if math.isnan(area) else area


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
        margin = NormalDist().inv_cdf(0.975) * std
        return cls(
            **vars(subject),
            goes_class=_class(mean),
            class_low=_class(mean - margin),
            class_high=_class(mean + margin),
            p_m_or_above=NormalDist().cdf((mean - M_OR_ABOVE) / std),
            mean=mean,
            std=std,
        )


@dataclass
class ClassChances:
    p_c_or_above: float
    p_m_or_above: float
    p_x: float

    @property
    def chances(self) -> tuple[float, float, float]:
        return self.p_c_or_above, self.p_m_or_above, self.p_x


@dataclass
class DiskChance(ClassChances):
    scope: str  # "whole disk" or "listed regions"
    assumes: str


@dataclass(kw_only=True)
class Chance(ClassChances, Subject):
    rank: int | None = None  # among the regions on the disk, by P(M or above)
    noaa_p_c_or_above: float | None = None  # what NOAA's forecasters issued
    noaa_p_m_or_above: float | None = None
    noaa_p_x: float | None = None

    @classmethod
    def of(cls, subject: Subject, values: Sequence[float]) -> Self:
        c, m, x = values
        return cls(c, m, x, **vars(subject))

    def add_report(self, regions: Sequence[ListedRegion], horizon: float | None) -> None:
        super().add_report(regions, horizon)
        issued = [region.noaa_chances for region in regions if region.noaa_chances]
        if issued and horizon == _NOAA_HORIZON:
            combined = _chance_of_any(issued).round(4).tolist()
            self.noaa_p_c_or_above, self.noaa_p_m_or_above, self.noaa_p_x = combined


ANSWERS: dict[str, type[Size] | type[Chance]] = {"size": Size, "chance": Chance}  # by the question's task


def _class(label: float) -> str:
    """Beyond these ends a class means nothing, and the label would overflow."""
    return "<A1.0" if label < -2.5 else ">X99" if label > 3.495 else class_of(flux_of_label(label))


def _chance_of_any(regions: Sequence[Sequence[float]]) -> np.ndarray:
    """From the chances of C, M and X in each of some independent regions, those in any of them."""
    total = np.zeros(3)
    largest_first = np.sort(np.reshape(regions, (-1, 3)), axis=0)[::-1]
    for chances in largest_first:  # in this order, round-off never takes the total below a region's chance
        total += (1 - total) * chances
    return total


def sharp_number(harp: int | None) -> int | None:
    return None if harp is None or harp < 0 else harp


def describe_stand_ins(reasons: Mapping[str, str]) -> str:
    """From each channel's reason for a stand-in frame, which is empty if it has none."""
    return "; ".join(
        f"{', '.join(channel for channel in reasons if reasons[channel] == reason)}: {reason}"
        for reason in dict.fromkeys(filter(None, reasons.values()))
    )


@dataclass(frozen=True)
class SkippedRegion:
    harp: int | None
    noaa: str
    name: str
    reason: str
    detail: str


@dataclass(frozen=True)
class InputTimes:
    """How recent the inputs of a forecast are. None stands for an input that it does not have."""

    oldest_frame: datetime | None = None
    region_report: datetime | None = None  # the midnight at which its positions hold
    last_flare: datetime | None = None
    flare_regions_until: datetime | None = None  # after which the list gives no flare a region


@dataclass
class Forecasts:
    """Those of one time, or of the samples of a file."""

    model: StoredModel
    predictions: list[Any]  # all Size, or all Chance
    left_out: list[SkippedRegion] = field(default_factory=list)
    time: datetime | None = None
    inputs: InputTimes = InputTimes()
    is_latest: bool = False  # whether the newest data were asked for
    whole_disk: DiskChance | None = None

    def add_the_disk(self, fitted: np.ndarray, max_longitude: float | None) -> None:
        """Rank the regions, and add the chance of any flare. `fitted` is the whole-disk model's, or NaN."""
        rows = self.predictions
        rows.sort(key=lambda row: -row.p_m_or_above)
        for rank, row in enumerate(rows, 1):
            row.rank = rank
        if np.isnan(fitted[0]):
            chances, scope = _chance_of_any([row.chances for row in rows]), "listed regions"
            beyond = f"beyond {max_longitude:g}° from the central meridian, " if max_longitude else ""
            assumes = (
                "The chance for the listed regions assumes that they flare independently. It is less than "
                f"that of the whole disk, since it omits regions {beyond}behind the limb or yet to emerge."
            )
            if self.left_out:
                assumes += f" Left out here: {', '.join(region.name for region in self.left_out)}."
        else:
            # A region without its history has only an average chance, and many of those would add up.
            together = _chance_of_any([row.chances for row in rows if "history" not in row.missing])
            chances, scope = np.max([fitted, together, *(row.chances for row in rows)], axis=0), "whole disk"
            assumes = "The whole-disk chance comes from the flares of the whole Sun, limbs included."
        c, m, x = chances.tolist()
        self.whole_disk = DiskChance(c, m, x, scope, assumes)

    @property
    def age_minutes(self) -> float | None:
        """Of the images, or else of the older list, where the newest data were asked for."""
        inputs = self.inputs
        times = [inputs.oldest_frame] if inputs.oldest_frame else [inputs.region_report, inputs.last_flare]
        if not (self.is_latest and any(times)):
            return None
        return max(round((utc_now() - min(filter(None, times))) / timedelta(minutes=1), 1), 0)

    def notes(self, is_one_of_many: bool = False) -> list[str]:
        """What a reader must know beside the numbers."""
        notes = [f"This is {self.model.question}."]
        if self.time and not is_one_of_many:
            notes += self._notes_on_times(self.time)
        if not self.model.channels:
            notes.append(f"The model uses no images, only {in_words(self.model.covariate_names)}.")
        if self.whole_disk:
            notes.append(self.whole_disk.assumes)
        if self.model.provenance.flux_scale == "operational":
            notes.append("Classes are on the operational scale, used until 2019; its M1.0 is today's M1.4.")
        if any(row.synthetic for row in self.predictions):
            notes.append("The model or the images are synthetic.")
        if self.is_latest or (self.time and not self.model.channels):
            notes.append(
                "This is no official warning; NOAA's are at swpc.noaa.gov. flarepipe was tested on recorded "
                "replies, and not against the live services."
            )
        return notes

    def _notes_on_times(self, time: datetime) -> Iterator[str]:
        def dated(then: datetime) -> str:
            hours = (utc_now() - then) / timedelta(hours=1)
            age = f"{hours:.1f} hours" if hours < 48 else f"{hours // 24:.0f} days"
            return f"{then:%Y-%m-%d %H:%M} UTC" + (f", {age} ago" if self.is_latest else "")

        inputs, report = self.inputs, self.inputs.region_report
        if self.model.question.horizon:
            yield f"The forecast runs from {time:%Y-%m-%d %H:%M} UTC."
        if inputs.oldest_frame and self.is_latest:
            yield f"The newest near-real-time images are {self.age_minutes:.0f} minutes old."
        if report and report > time:
            yield f"The regions are from NOAA's unfinished report, begun {dated(report - timedelta(days=1))}."
        elif report:
            yield f"The regions are from NOAA's report of {dated(report)}."
        if any(isinstance(row, Chance) and row.noaa_p_x is not None for row in self.predictions):
            yield f"NOAA's own chances are for the day {report:%Y-%m-%d}."
        if inputs.last_flare:
            yield f"The list's last flare: {dated(inputs.last_flare)}."
        if until := inputs.flare_regions_until:
            is_shared = any("history" not in row.missing for row in self.predictions)
            effect = "they are shared among the active regions" if is_shared else "no region has a history"
            yield f"Flares after {until:%Y-%m-%d %H:%M} UTC are listed without a region, so {effect}."

    def document(self) -> dict[str, Any]:
        """For JSON."""
        return {
            "meaning": f"This is {self.model.question}.",
            "task": self.model.question.task,
            "horizon": self.model.question.horizon,
            "flux_scale": self.model.provenance.flux_scale,
            "natural_rates": self.model.provenance.natural_rates,
            "forecast_time": _iso(self.time),
            "age_minutes": self.age_minutes,
            "inputs": {name: _iso(time) for name, time in vars(self.inputs).items()},
            "predictions": list(map(vars, self.predictions)),
            "whole_disk": vars(self.whole_disk) if self.whole_disk else None,
            "left_out": list(map(vars, self.left_out)),
            "notes": self.notes(),
        }


def _iso(time: datetime | None) -> str | None:
    return time.isoformat(timespec="seconds") if time else None
