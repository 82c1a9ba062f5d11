"""What is wrong with single cells and rows of a user's table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Outcome = Literal["rows skipped", "cells taken as unknown", "times corrected", "rows kept"]


@dataclass(frozen=True)
class Unusable:
    """Stands for a value that a cell does not give."""

    reason: str  # a short fixed phrase, to count by
    text: str = ""


@dataclass(frozen=True)
class Problem:
    line: int
    reason: str
    text: str = ""
    outcome: Outcome = "rows skipped"
    file: str = ""  # within a folder or tar

    def __str__(self) -> str:
        place = f"line {self.line} of {self.file}" if self.file else f"line {self.line}"
        return f"{place}: {self.text[:60]!r}" if self.text else place


def by_reason(problems: Sequence[Problem]) -> str:
    """Each reason with its count and first case."""
    texts = []
    for reason, count in Counter(problem.reason for problem in problems).most_common():
        first = min((p for p in problems if p.reason == reason), key=lambda p: (p.file, p.line))
        texts.append(f"{count:,} {reason} ({'first in ' if count > 1 else ''}{first})")
    return "; ".join(texts)


def by_outcome(problems: Sequence[Problem]) -> list[str]:
    """A warning for each outcome."""
    outcomes = dict.fromkeys(problem.outcome for problem in problems)
    return [f"{outcome}: {by_reason([p for p in problems if p.outcome == outcome])}" for outcome in outcomes]
