"""Rows of text under a header: what every format of table is turned into."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import chain, dropwhile, islice
from operator import itemgetter
from typing import Self

from flarepipe._errors import InputError
from flarepipe.catalog.cells import clean, number, number_or_none
from flarepipe.catalog.classes import is_class
from flarepipe.catalog.files import check_limit
from flarepipe.catalog.schema import Schema, listing, plain_name, words_of
from flarepipe.catalog.times import is_date, is_dated_time, read_times

MAX_COLUMNS = 2_000
MAX_CELLS = 30_000_000
MAX_TABLES = 200  # of one file
HEADER_WITHIN = 100  # rows, comments aside

Row = tuple[int, Sequence[str]]  # the number of a line or record, and its cells
Tables = dict[str, Iterable[Row]]  # a file's sheets or tables by name, not yet read

_SAMPLE = 100  # cells that tell what a column holds
_UNIT_ROWS = 3  # at most, under a header
_USEFUL_WORDS = {
    "time",
    "date",
    "peak",
    "class",
    "flux",
    "intensity",
    "noaa",
    "region",
    "hpc",
    "hgs",
    "x",
    "y",
}
_USEFUL_WORDS |= {"lon", "lat", "longitude", "latitude", "location", "position"}
_USEFUL_CELL = re.compile(r".*\d:\d\d.*|\d+([-/.])\w+\1\d+|[ABCMX]\d+\.\d+|[NS]\d+[EW]\d+.*")


class OtherTableError(InputError):
    """Rows that are nothing like the table wanted, as against such a table with a fault."""


@dataclass(frozen=True)
class InputTable:
    """Columns are given by their numbers, from 0, and found by the roles of `schema`."""

    schema: Schema
    header: Sequence[str]  # empty names where the file has no header
    lines: Sequence[int]
    rows: Sequence[Sequence[str]]
    used: list[tuple[str, int]] = field(default_factory=list)  # roles and columns, as `use` records them

    @classmethod
    def of(cls, schema: Schema, header: Sequence[str], rows: Sequence[Row]) -> Self:
        return cls(schema, header, list(map(itemgetter(0), rows)), list(map(itemgetter(1), rows)))

    @cached_property
    def names(self) -> list[str]:
        return [plain_name(name) for name in self.header]

    @cached_property
    def chosen(self) -> dict[str, list[int]]:
        return self.schema.chosen(self.header)

    @cached_property
    def free(self) -> list[int]:
        """The columns to which the user has given no role."""
        return [i for i in range(len(self.header)) if [i] not in self.chosen.values()]

    def named(self, role: str) -> list[int]:
        """The column that the user chose for the role, or else those with a name for it, best first."""
        if role in self.chosen:
            return self.chosen[role]
        known = self.schema.known[role]
        columns = [i for i in self.free if self.names[i] in known]
        return sorted(columns, key=lambda i: known.index(self.names[i]))

    def has_known_name(self, i: int) -> bool:
        return self.schema.merit([self.header[i]])[1] > 0

    def first(self, role: str) -> int | None:
        return next(iter(self.named(role)), None)

    def cells(self, role: str) -> list[str]:
        """Clean text, which is empty where the value is unknown or no column has the role."""
        return list(map(clean, self.column(self.first(role))))

    def numbers(self, role: str) -> list[float | None]:
        return list(map(number_or_none, self.cells(role)))

    def times(self, role: str) -> list[datetime | None]:
        """A date alone is its midnight. Raises InputError if the order of day and month is in doubt."""
        [times], _ = read_times([self.column(self.first(role))], self.lines)
        return times

    def use(self, **columns: int | None) -> None:
        """Record which column gave each role, where more than its name decided."""
        self.used.extend((role, i) for role, i in columns.items() if i is not None)

    def describe(self) -> str:
        """Which column gave each role, as `--column` would say it, and the likely columns that gave none."""
        used = self.used or [(role, i) for role in self.schema.names for i in self.named(role)[:1]]
        text = "columns " + ", ".join(f"{role}={self.title(i)}" for role, i in used)
        others = sorted(set(range(len(self.header))) - {i for _, i in used})
        unused = [self.title(i) for i in others if self._looks_useful(i)]
        return f"{text}; not used: {listing(unused, 30)}" if unused else text

    def _looks_useful(self, i: int) -> bool:
        """Like a time, size, region or position, by its name or by its first values."""
        cells = list(islice(filter(None, map(clean, self.spread.column(i))), 3))
        is_named = words_of(self.header[i]) & _USEFUL_WORDS or self.has_known_name(i)
        return bool(cells and (is_named or all(map(_USEFUL_CELL.fullmatch, cells))))

    def lacks(self, what: str, role: str) -> InputError:
        names = listing(list(filter(None, self.header))) or f"1 to {len(self.header)}, with no header"
        return InputError(f"it has no {what} (its columns: {names}). Name it with --column {role}=NAME.")

    def title(self, *columns: int) -> str:
        return " and ".join(self.header[i][:80] or f"column {i + 1}" for i in columns)

    def only(self, rows: Sequence[int]) -> Self:
        """`rows` rise."""
        if len(rows) == len(self.rows):
            return self
        return replace(self, lines=[self.lines[i] for i in rows], rows=[self.rows[i] for i in rows])

    def overlong(self) -> list[int]:
        """The rows with more cells than the header has names. A stray separator may have moved any cell."""
        width = len(self.header)
        return [i for i, row in enumerate(self.rows) if len(row) > width and any(map(clean, row[width:]))]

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
        """Whether most of the column's values pass the test."""
        cells = self.sample(i)
        return 2 * sum(map(bool, map(test, cells))) > len(cells)

    def holding(self, test: Callable[[str], object]) -> list[int]:
        return [i for i in self.free if self.holds(i, test)]

    @property
    def step(self) -> int:
        return len(self.rows) // (5 * _SAMPLE) + 1

    @cached_property
    def spread(self) -> Self:
        """A few hundred rows from all over the table, `step` apart."""
        return self.only(range(0, len(self.rows), self.step))


def _sum(one: str, other: str) -> str:
    try:
        return repr(number(one) + number(other))
    except ValueError:
        return ""


def check_size(columns: int, cells: int = 0) -> None:
    cure = "Give a table with only the columns that matter."
    check_limit(columns, MAX_COLUMNS, "columns or keys", cure)
    check_limit(cells, MAX_CELLS, "cells", cure)


def find_header(rows: Iterable[Row], schema: Schema) -> tuple[list[str], Iterator[Row]]:
    """The row above the values that names the most columns, and the rows below it, which are not yet read."""
    rows = _within_limits(rows)
    head = list(islice(rows, HEADER_WITHIN))
    top = _header_row([cells for _, cells in head], schema)
    if top is None:
        width = max(len(cells) for _, cells in head)
        below_title = dropwhile(lambda row: 2 * len(row[1]) < width and not schema.is_record(row[1]), head)
        return [""] * width, chain(below_title, rows)
    written = head[top][1]
    header = [clean(cell) for cell in written]
    body = head[top + 1 :]
    body[:_UNIT_ROWS] = dropwhile(lambda row: _is_units(row[1]), body[:_UNIT_ROWS])
    if _has_unnamed_index(InputTable.of(schema, header, body)):
        header.insert(0, "")
    # Joined files repeat their header.
    return header, (row for row in chain(body, rows) if row[1] != written)


def _header_row(head: Sequence[Sequence[str]], schema: Schema) -> int | None:
    top, best, above = None, (False, 0), list[str]()
    for index, written in enumerate(head):
        cells = [clean(cell) for cell in written]
        merit = schema.merit(cells)
        # A title may hold a date too, but is short and stands just above a whole header.
        below = head[index + 1 : index + 4]
        is_title = any(schema.merit(row)[0] and len(row) > sum(map(bool, cells)) for row in below)
        if schema.is_record(cells) and not is_title:
            if top is not None and (best[0] or 2 * len(head[top]) >= len(cells)):
                return top
            has_unknown_names = len(above) == len(cells) and not any(map(_is_date_or_time, above))
            return index - 1 if has_unknown_names else None
        if len(cells) > 1 and merit > best:
            top, best = index, merit
        above = cells
    if best >= (False, 2):
        return top
    needs = [either.split()[0] for either in schema.needs]
    first = listing([clean(cell) for cell in head[0]], 6) if head else ""
    raise OtherTableError(
        f"it is not a {schema.noun}: none of its first {HEADER_WITHIN} rows names or holds a "
        f"{' and a '.join(needs)} (it begins {first!r}). If it is one, name its columns with "
        f"{' '.join(f'--column {role}=NAME' for role in needs)}."
    )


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


def _has_unnamed_index(table: InputTable) -> bool:
    """R and pandas may write a first column of row numbers that the header does not name."""
    if 2 * sum(len(cells) > len(table.header) for cells in table.rows) <= len(table.rows):
        return False

    def matches(table: InputTable) -> int:
        tests = {"class": is_class, "peak": is_dated_time, "start": is_dated_time, "time": _is_date_or_time}
        roles = tests.keys() & table.schema.names.keys()
        return sum(table.holds(i, tests[role]) for role in roles for i in table.named(role))

    return matches(replace(table, header=["", *table.header])) > matches(table)


def _is_date_or_time(text: str) -> bool:
    return is_date(text) or is_dated_time(text)


def _is_units(cells: Sequence[str]) -> bool:
    """Or types, or dashes."""
    return not any(text[:1].isdigit() or is_class(text) or is_dated_time(text) for text in map(clean, cells))
