"""Rows of text under a header: what every format of flare list is turned into."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from itertools import chain, dropwhile, islice
from operator import itemgetter
from typing import Any, Self

from flarepipe._errors import InputError
from flarepipe.catalog.cells import clean, number
from flarepipe.catalog.classes import is_class
from flarepipe.catalog.columns import header_merit, named, plain_name
from flarepipe.catalog.times import is_dated_time

MAX_COLUMNS = 2_000
MAX_CELLS = 30_000_000
HEADER_WITHIN = 100  # rows, comments aside

Row = tuple[int, Sequence[str]]  # the number of a line or record, and its cells

_SAMPLE = 100  # cells that tell what a column holds
_UNIT_ROWS = 3  # at most, under a header


@dataclass(frozen=True)
class Table:
    header: Sequence[str]  # empty names where the file has no header
    lines: Sequence[int]
    rows: Sequence[Sequence[str]]

    @classmethod
    def of(cls, header: Sequence[str], rows: Sequence[Row]) -> Self:
        return cls(header, list(map(itemgetter(0), rows)), list(map(itemgetter(1), rows)))

    @cached_property
    def names(self) -> list[str]:
        return [plain_name(name) for name in self.header]

    def named(self, role: str) -> list[int]:
        return named(self.names, role)

    def first(self, role: str) -> int | None:
        return next(iter(self.named(role)), None)

    def title(self, *columns: int) -> str:
        return " and ".join(self.header[i][:80] or f"column {i + 1}" for i in columns)

    def listing(self) -> str:
        shown = ", ".join(name for name in self.header[:12] if name)[:300]
        return shown + (", ..." if len(self.header) > 12 else "")

    def only(self, rows: Sequence[int]) -> Self:
        """`rows` rise."""
        if len(rows) == len(self.rows):
            return self
        return replace(self, lines=[self.lines[i] for i in rows], rows=[self.rows[i] for i in rows])

    def column(self, i: int | None) -> list[str]:
        """The cells as written. astropy keeps a mask, and half of a Julian date, in another column."""
        if i is None:
            return [""] * len(self.rows)
        try:
            cells = list(map(itemgetter(i), self.rows))
        except IndexError:
            cells = [row[i] if i < len(row) else "" for row in self.rows]
        name = self.header[i]
        for mask in {f"{name}.mask", f"{name.removesuffix('.jd1')}.mask"}.intersection(self.header):
            masked = self.column(self.header.index(mask))
            cells = ["" if hidden == "True" else cell for cell, hidden in zip(cells, masked, strict=True)]
        if name.endswith(".jd1") and (rest := f"{name[:-1]}2") in self.header:
            return list(map(_sum, cells, self.column(self.header.index(rest))))
        return cells

    def sample(self, i: int) -> list[str]:
        """Clean cells that are not blank, from all over the column."""
        cells = [cell for cell in self.spread.column(i) if cell.strip()] or list(filter(None, self.column(i)))
        return list(filter(None, map(clean, cells[:: len(cells) // _SAMPLE + 1])))

    def holds(self, i: int, test: Callable[[str], object]) -> bool:
        cells = self.sample(i)
        return 2 * sum(map(bool, map(test, cells))) > len(cells)

    def holding(self, test: Callable[[str], object]) -> list[int]:
        return [i for i in range(len(self.header)) if self.holds(i, test)]

    @property
    def step(self) -> int:
        return len(self.rows) // (5 * _SAMPLE) + 1

    @cached_property
    def spread(self) -> Self:
        """A few hundred rows from all over the table, `step` apart."""
        return self.only(range(0, len(self.rows), self.step))


# The title of some columns, and what they give for each row of a table with these peaks.
Source = tuple[str, Callable[[Table, Sequence[datetime]], Sequence[Any]]]


def _sum(one: str, other: str) -> str:
    try:
        return repr(number(one) + number(other))
    except ValueError:
        return ""


class NoFlareListError(InputError):
    """Rows that are nothing like a flare list, as against a list with a fault."""


def check_size(columns: int, cells: int = 0) -> None:
    if columns > MAX_COLUMNS or cells > MAX_CELLS:
        limit = f"{MAX_COLUMNS:,} columns or keys" if columns > MAX_COLUMNS else f"{MAX_CELLS:,} cells"
        raise InputError(
            f"it has more than {limit}, which is the limit. "
            "Give a table with a row for each flare and only the columns that matter."
        )


def looks_like_flare(cells: Sequence[str]) -> bool:
    cells = [clean(cell) for cell in cells]
    return any(map(is_class, cells)) and any(map(is_dated_time, cells))


def find_header(rows: Iterable[Row]) -> tuple[list[str], Iterator[Row]]:
    """The row above the flares that names the most columns, and the rows below it, which are not yet read."""
    rows = _within_limits(rows)
    head = list(islice(rows, HEADER_WITHIN))
    top, best = None, (False, 0)
    for index, (_, cells) in enumerate(head):
        if looks_like_flare(cells):
            if top is None and index and len(head[index - 1][1]) == len(cells):
                top = None if any(is_dated_time(clean(cell)) for cell in head[index - 1][1]) else index - 1
            break
        if len(cells) > 1 and (merit := header_merit([clean(cell) for cell in cells])) > best:
            top, best = index, merit
    else:
        if best < (False, 2):
            raise NoFlareListError(_no_flare_list(head))
    if top is None:
        return [""] * max(len(cells) for _, cells in head), chain(head, rows)
    written = head[top][1]
    header = [clean(cell) for cell in written]
    body = head[top + 1 :]
    body[:_UNIT_ROWS] = dropwhile(lambda row: _is_units(row[1]), body[:_UNIT_ROWS])
    if _has_unnamed_index(Table.of(header, body)):
        header.insert(0, "")
    # Joined files repeat their header.
    return header, (row for row in chain(body, rows) if row[1] != written)


def _within_limits(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that hold something."""
    cells = 0
    for row in rows:
        width = len(row[1])
        cells += width
        if width > MAX_COLUMNS or cells > MAX_CELLS:
            check_size(width, cells)
        if "".join(row[1]).strip(" \t\0\x1a\"'\xa0"):
            yield row


def _no_flare_list(head: Sequence[Row]) -> str:
    if head and "HARPNUM" in " ".join(head[0][1]).upper():
        return "it is a table of HARPs, with no flare classes or times. Give a flare list."
    return (
        f"it is not a flare list: no header or row of its first {HEADER_WITHIN} holds a GOES class and a "
        "time. Give an NGDC or SWPC report, or a table with the columns peak_time, goes_class and noaa."
    )


def _has_unnamed_index(table: Table) -> bool:
    """R and pandas may write a first column of row numbers that the header does not name."""
    if 2 * sum(len(cells) > len(table.header) for cells in table.rows) <= len(table.rows):
        return False

    def matches(table: Table) -> int:
        tests = {"class": is_class, "peak": is_dated_time, "start": is_dated_time}
        return sum(table.holds(i, test) for role, test in tests.items() for i in table.named(role))

    return matches(replace(table, header=["", *table.header])) > matches(table)


def _is_units(cells: Sequence[str]) -> bool:
    """Or types, or dashes."""
    return not any(text[:1].isdigit() or is_class(text) or is_dated_time(text) for text in map(clean, cells))
