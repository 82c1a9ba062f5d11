"""What was read from one flare list, and what its user should be told."""

import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self

from flarepipe._text import counted
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.table import InputTable

Outcome = Literal["rows skipped", "cells taken as unknown", "times corrected", "rows kept"]


@dataclass(frozen=True)
class Problem:
    line: int
    reason: str  # a short fixed phrase, to count by
    text: str = ""
    outcome: Outcome = "rows skipped"
    file: str = ""  # within a folder or tar

    def __str__(self) -> str:
        place = f"line {self.line} of {self.file}" if self.file else f"line {self.line}"
        return f"{place}: {self.text[:60]!r}" if self.text else place


class ColumnReader(NamedTuple):
    """One way to get a row's region, or a row's position."""

    columns: dict[str, int]  # by role
    read: Callable[[int, datetime], Any]  # is given the row's number and its peak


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
        for name in ("notes", "table_warnings", "columns"):
            getattr(whole, name).extend(dict.fromkeys(item for one in lists for item in getattr(one, name)))
        return whole

    def compare(self, table: InputTable, used: str, other: dict[str, int], clashes: Sequence[bool]) -> None:
        """Two authors disagree on one flare in eight. Where most rows do, a column is not what it seems."""
        if 2 * sum(clashes) > len(clashes):
            cure = " ".join(
                "--column " + shlex.quote(f"{role}={table.title(i)}") for role, i in other.items()
            )
            self.table_warnings.append(
                f"most rows of {used} disagree with {table.title(*other.values())}. "
                f"The first is preferred; {cure} takes the other"
            )

    def summary(self) -> str:
        counts = [
            f"{self.kind} with {counted(len(self.flares), 'flare')}",
            f"{sum(flare.noaa is not None for flare in self.flares):,} with a region",
            f"{sum(flare.lon is not None for flare in self.flares):,} with a position",
        ]
        if self.corrected:
            counts.append(f"{counted(self.corrected, 'time')} corrected")
        return "; ".join([", ".join(counts), *self.columns[:3], *self.notes[:6]])

    def warnings(self) -> list[str]:
        outcomes = dict.fromkeys(problem.outcome for problem in self.problems)
        return [f"{outcome}: {self.problem_counts(outcome)}" for outcome in outcomes] + self.table_warnings

    def problem_counts(self, outcome: Outcome = "rows skipped") -> str:
        """Each reason with its count and first case."""
        problems = [problem for problem in self.problems if problem.outcome == outcome]
        texts = []
        for reason, count in Counter(problem.reason for problem in problems).most_common():
            first = min((p for p in problems if p.reason == reason), key=lambda p: (p.file, p.line))
            texts.append(f"{count:,} {reason} ({'first in ' if count > 1 else ''}{first})")
        return "; ".join(texts)
