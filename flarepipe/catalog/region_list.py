"""NOAA's daily reports of active regions, and what they said at any time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Self

from flarepipe.catalog.times import ONE_DAY

ROTATION = 13.2  # degrees a day, as seen from the Earth

_CROSSING_DAYS = 14  # that a region needs to cross the disk
_STAND_IN_DAYS = 2  # for which a report is used in place of later ones that are missing
# In 2010-2019 no group of this area, and this far from the west limb, was gone a day later.
_LASTING_AREA, _LASTING_LONGITUDE = 50, 70


@dataclass(frozen=True)
class ListedRegion:
    """A region without spots has an area of 0 and no classes. NaN and None are values that a list omits."""

    noaa: int
    lon: float  # Stonyhurst degrees, west positive
    lat: float
    area: float = 0.0  # millionths of a hemisphere
    spots: float = 0.0
    mcintosh: str | None = ""  # as in EKC
    hale: str | None = ""  # by initials, as in BGD for beta-gamma-delta
    noaa_chances: Sequence[float] | None = None  # of C, M and X, as NOAA issued them for the report's day

    def after(self, elapsed: timedelta) -> Self:
        """Where the Sun's rotation takes it."""
        return replace(self, lon=self.lon + ROTATION * (elapsed / ONE_DAY))


Report = Mapping[int, ListedRegion]  # by NOAA number


@dataclass(frozen=True)
class RegionList:
    """Each report stands under the midnight at which its positions hold. It describes the day before."""

    reports: Mapping[datetime, Report]
    advance: timedelta = timedelta(0)  # by which `with_early_report` has brought the reports forward

    @classmethod
    def joined(cls, lists: Iterable["RegionList"]) -> Self:
        """The first list to give a region on a day describes it."""
        reports: dict[datetime, Report] = {}
        for listed in lists:
            for day, report in listed.reports.items():
                reports[day] = {**report, **reports.get(day, {})}
        return cls(dict(sorted(reports.items())))

    def with_spotless_days(self) -> Self:
        """For a table, which has no row on a day without spots. A gap that a large group spans stays one."""
        reports = dict(self.reports)
        days = sorted(reports)
        for day, following in pairwise(days):
            if not any(map(_lasts_another_day, reports[day].values())):
                reports |= {day + n * ONE_DAY: {} for n in range(1, (following - day).days)}
        return replace(self, reports=dict(sorted(reports.items())))

    def with_early_report(self, time: datetime) -> Self:
        """For the newest data. SWPC begins the coming midnight's report early in the day, so that is used."""
        today = midnight(time)
        if max(self.reports) != today + ONE_DAY:
            return self
        reports = {
            day - ONE_DAY: {noaa: region.after(-ONE_DAY) for noaa, region in report.items()}
            for day, report in self.reports.items()
        }
        # Some regions may not have been observed yet.
        waiting = {noaa: region for noaa, region in self.reports.get(today, {}).items() if region.lon < 90}
        reports[today] = waiting | reports[today]
        return replace(self, reports=reports, advance=ONE_DAY)

    def report_day(self, time: datetime) -> datetime | None:
        """The day of the report in force at `time`, which is never a later one. None if there is none."""
        days = (midnight(time) - n * ONE_DAY for n in range(_STAND_IN_DAYS + 1))
        return next((day for day in days if day in self.reports), None)

    def at(self, time: datetime) -> list[ListedRegion] | None:
        """The regions of the report in force, at their positions then. None if the list has no report."""
        day = self.report_day(time)
        if day is None:
            return None
        return [region.after(time - day) for _, region in sorted(self.reports[day].items())]

    def find(self, noaa: int, time: datetime) -> ListedRegion | None:
        """One region as it was known at `time`. One that has dropped out of the reports has no spots."""
        current = self.report_day(time)
        if current is None:
            return None
        for day in (current - n * ONE_DAY for n in range(_CROSSING_DAYS)):
            if region := self.reports.get(day, {}).get(noaa):
                known = region if day == current else ListedRegion(noaa, region.lon, region.lat)
                return known.after(time - day)
        return None


def midnight(time: datetime) -> datetime:
    return datetime(time.year, time.month, time.day)


def _lasts_another_day(region: ListedRegion) -> bool:
    return region.lon < _LASTING_LONGITUDE and (math.isnan(region.area) or region.area >= _LASTING_AREA)
