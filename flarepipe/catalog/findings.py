"""What was read from one flare list, and what its user should be told."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, Self

from flarepipe.catalog.flare import Flare

Outcome = Literal["rows skipped", "cells taken as unknown", "times in doubt"]


@dataclass(frozen=True)
class Problem:
    line: int
    reason: str  # a short fixed phrase, to count by
    text: str = ""
    outcome: Outcome = "rows skipped"


@dataclass
class FlareList:
    """Each row of the list is a flare, a repeat or a skipped problem."""

    kind: str
    flares: list[Flare] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)  # notes that change how the list should be read
    region_columns: list[str] = field(default_factory=list)  # those that gave any
    position_columns: list[str] = field(default_factory=list)
    mended: int = 0  # times that were moved by a day or dropped
    repeats: int = 0  # rows in which another author lists one of `flares`

    @classmethod
    def joined(cls, lists: Sequence[Self]) -> Self:
        """The parts of one file or download."""
        whole = cls(
            " and ".join(dict.fromkeys(found.kind for found in lists if found.flares)) or lists[0].kind
        )
        for found in lists:
            whole.flares += found.flares
            whole.problems += found.problems
            whole.mended += found.mended
            whole.repeats += found.repeats
            for name in ("notes", "cautions", "region_columns", "position_columns"):
                texts = getattr(whole, name)
                texts += [text for text in getattr(found, name) if text not in texts]
        return whole

    def doubt(self, line: int, reason: str, text: str) -> None:
        self.problems.append(Problem(line, reason, text, "times in doubt"))

    def summary(self) -> str:
        def having(count: int, what: str, columns: list[str]) -> str:
            source = f"from {', '.join(columns)}" if columns else "no column gives one"
            return f"{count:,} with a {what} ({source})"

        parts = [
            f"{self.kind} with {len(self.flares):,} flare{'s' * (len(self.flares) != 1)}",
            having(sum(flare.noaa is not None for flare in self.flares), "region", self.region_columns),
            having(sum(flare.lon is not None for flare in self.flares), "position", self.position_columns),
            f"{self.mended:,} time{'s' * (self.mended != 1)} mended",
        ]
        return "; ".join([", ".join(parts), *self.notes])

    def warnings(self) -> list[str]:
        outcomes = dict.fromkeys(problem.outcome for problem in self.problems)
        return [f"{outcome}: {self.problem_counts(outcome)}" for outcome in outcomes] + self.cautions

    def problem_counts(self, outcome: Outcome = "rows skipped") -> str:
        """Each reason with its count and first case."""
        problems = [problem for problem in self.problems if problem.outcome == outcome]
        first = {problem.reason: problem for problem in sorted(problems, key=lambda p: -p.line)}
        return "; ".join(
            f"{count:,} {reason} ({'first in ' if count > 1 else ''}line {first[reason].line}"
            + (f": {first[reason].text[:60]!r})" if first[reason].text else ")")
            for reason, count in Counter(problem.reason for problem in problems).most_common()
        )
