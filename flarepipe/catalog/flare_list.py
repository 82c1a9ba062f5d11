"""What was read from one flare list, and what its user should be told."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

from flarepipe._text import counted
from flarepipe.catalog.cells import Problem, by_outcome
from flarepipe.catalog.flare import Flare


@dataclass
class FlareList:
    """Each row of the list is a flare, a repeat or a skipped problem."""

    kind: str
    flares: list[Flare] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)  # of single rows
    notes: list[str] = field(default_factory=list)
    table_warnings: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)  # for each table, which column gave each role
    periods: list[list[datetime]] = field(default_factory=list)  # for each file, times that it tells of
    corrected: int = 0  # times that were moved by a day or dropped
    repeats: int = 0  # rows that list one of `flares` again
    guessed_scales: int = 0  # flares whose flux scale only their date tells
    regions_until: datetime | None = None  # the last peak in those of its files that give flares a region

    @classmethod
    def joined(cls, lists: Sequence[Self]) -> Self:
        """The parts of one file, folder or download."""
        kinds = dict.fromkeys(found.kind for found in lists if found.flares)
        whole = cls(" and ".join(kinds) or lists[0].kind)
        for found in lists:
            whole.flares += found.flares
            whole.problems += found.problems
            whole.periods += found.periods
            whole.corrected += found.corrected
            whole.repeats += found.repeats
            whole.guessed_scales += found.guessed_scales
            whole.notes += found.notes
            whole.table_warnings += found.table_warnings
            whole.columns += found.columns
        whole.regions_until = max(filter(None, (found.regions_until for found in lists)), default=None)
        return whole

    def summary(self) -> str:
        counts = [
            f"{self.kind} with {counted(len(self.flares), 'flare')}",
            f"{sum(flare.noaa is not None for flare in self.flares):,} with a region",
            f"{sum(flare.lon is not None for flare in self.flares):,} with a position",
        ]
        if self.corrected:
            counts.append(f"{counted(self.corrected, 'time')} corrected")
        columns, notes = list(dict.fromkeys(self.columns)), list(dict.fromkeys(self.notes))
        return "; ".join([", ".join(counts), *columns[:3], *notes[:6]])

    def warnings(self) -> list[str]:
        return [*by_outcome(self.problems), *dict.fromkeys(self.table_warnings)]
