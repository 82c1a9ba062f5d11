"""The text of one cell, whatever program wrote it, and what is wrong with cells and rows."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

Outcome = Literal["rows skipped", "cells taken as unknown", "times corrected", "rows kept"]

_BLANK = re.compile(
    r"[-/?*. ]*|nan|nat|<?n/?a>?|#n/a|none|null|missing|unk(nown)?|-9999*(\.0*)?", re.IGNORECASE
)
_TYPOGRAPHY = str.maketrans({"\ufeff": "", "\u200b": "", "−": "-", "–": "-", "—": "-", "‐": "-"})
_UNIT = re.compile(r" ?(°|deg(rees?)?|arcsec|W ?/ ?m\^?2)$")
_LONGEST = 1000  # characters; no cell that matters is longer


@lru_cache(maxsize=4096)  # a column repeats its values
def clean(cell: str) -> str:
    """Without padding, quotes and typography, and empty for any spelling of "unknown"."""
    cell = cell.strip()[:_LONGEST]
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    # Spreadsheets keep a cell as text by ="..." or a leading apostrophe, and pandas writes bytes as b'...'.
    cell = " ".join(cell.split()).removeprefix("=").removeprefix("b'").strip("\"' \0\x1a")
    return "" if _BLANK.fullmatch(cell) else cell


def number(text: str) -> float:
    """With a decimal point or comma, and with or without a unit of angle or flux."""
    return float(_UNIT.sub("", text).replace(",", "."))


def number_or_none(text: str) -> float | None:
    try:
        value = number(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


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
