"""What `predict` is asked for, and the input that it gathers for the model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np

from flarepipe._errors import InputError
from flarepipe._text import utc_now
from flarepipe.catalog.region_list import ONE_DAY
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.catalog.times import parse_time
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.predict.forecasts import SkippedRegion, Subject
from flarepipe.store.workdir import Workdir

NO_IMAGE = np.zeros((0, 0, 0), np.float32)

_FIRST_YEAR = 1975  # of GOES


@dataclass(frozen=True)
class Request:
    """The named region, or else every region on the disk."""

    workdir: Workdir
    options: FetchOptions  # where the input comes from
    times: Sequence[datetime]  # none stands for the latest data
    noaa: int | None = None
    harp: int | None = None
    nrt: bool = False
    tolerance: float | None = None
    uses_kept_lists: bool = True  # those of the work folder

    @property
    def kept_in(self) -> Workdir | None:
        return self.workdir if self.uses_kept_lists else None

    @cached_property
    def choices(self) -> ColumnChoices:
        return ColumnChoices(self.options.columns)


@dataclass(frozen=True)
class RegionInput:
    subject: Subject
    time: datetime  # of the forecast
    numbers: Sequence[int]  # NOAA's
    x: np.ndarray
    sharp: Mapping[str, float] = field(default_factory=dict)


@dataclass
class Observed:
    """The regions at one forecast time."""

    time: datetime
    inputs: list[RegionInput] = field(default_factory=list)
    left_out: list[SkippedRegion] = field(default_factory=list)
    frame_times: list[datetime] = field(default_factory=list)
    max_longitude: float | None = None  # beyond which regions are left out
    failure: str = ""  # why the regions are not known, and the cure


def parse_times(time: str, until: str | None) -> list[datetime]:
    """--time, and the same time of each day up to the date of --until. Empty for `latest`."""
    if time.strip().lower() == "latest":
        if until:
            raise InputError("--until counts days from a date, not from latest. Give --time that date.")
        return []
    first = _parse(time, "--time", ", or give latest")
    last = _parse(until, "--until", "") if until else first
    if last.date() < first.date():
        raise InputError(f"--until {until} is before --time {time}. Swap them.")
    return [first + day * ONE_DAY for day in range((last.date() - first.date()).days + 1)]


def _parse(text: str, flag: str, alternative: str) -> datetime:
    time = parse_time(text)
    if time is None:
        raise InputError(f"{flag} {text} is not a time. Write it in UTC, as 2017-09-06T11:00{alternative}.")
    if not _FIRST_YEAR <= time.year <= utc_now().year + 1:
        raise InputError(f"There are no observations of {time.year}. Give {flag} a time up to now.")
    return time
