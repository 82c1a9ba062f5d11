"""Rows of text under a header: what every format of table is turned into."""

import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import chain, dropwhile, islice
from operator import itemgetter, ne
from typing import Any, Self, TypeVar

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Outcome, Problem, clean, number_or_none
from flarepipe.catalog.classes import is_class
from flarepipe.catalog.files import check_limit
from flarepipe.catalog.schema import Merit, Schema, listing, plain_name
from flarepipe.catalog.times import has_date, is_dated_time, is_time, read_times

MAX_COLUMNS = 2_000
MAX_CELLS = 30_000_000
MAX_TABLES = 200  # of one file
HEADER_WITHIN = 100  # rows, comments aside

Item = TypeVar("Item")
Row = tuple[int, Sequence[str]]  # the number of a line or record, and its cells
Tables = dict[str, Iterable[Row]]  # a file's sheets or tables by name, not yet read

_SAMPLE = 100  # cells that tell what a column holds
_UNIT_ROWS = 3  # at most, under a header
_USEFUL_WORDS = {"time", "date", "peak", "class", "flux", "intensity", "noaa", "region", "location"}
_USEFUL_WORDS |= {"position", "hpc", "hgs", "x", "y", "lon", "lat", "longitude", "latitude"}
_USEFUL_CELL = re.compile(r".*\d:\d\d.*|\d+([-/.])\w+\1\d+|[ABCMX]\d+\.\d+|[NS]\d+[EW]\d+.*")


class OtherTableError(InputError):
    """Rows that are nothing like the table wanted, as against such a table with a fault."""


@dataclass(frozen=True, eq=False)
class Column:
    """It prints as its title. A column that the table lacks is false, and has empty cells."""

    header: Sequence[str]  # of the whole table, like the rows
    rows: Sequence[Sequence[str]]
    index: int | None

    def __bool__(self) -> bool:
        return self.index is not None

    def __str__(self) -> str:
        return self.title[:80] or f"column {(self.index or 0) + 1}"

    @property
    def title(self) -> str:
        return "" if self.index is None else self.header[self.index]

    @cached_property
    def name(self) -> str:
        return plain_name(self.title)

    @property
    def words(self) -> set[str]:
        return set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", self.title).lower()))

    def cells(self) -> list[str]:
        """As written. astropy keeps a mask, and half of a Julian date, in another column."""
        if self.index is None:
            return [""] * len(self.rows)
        try:
            cells = list(map(itemgetter(self.index), self.rows))
        except IndexError:
            cells = [row[self.index] if self.index < len(row) else "" for row in self.rows]
        for mask in {f"{self.title}.mask", f"{self.title.removesuffix('.jd1')}.mask"} & set(self.header):
            masked = replace(self, index=self.header.index(mask)).cells()
            cells = ["" if hidden == "True" else cell for cell, hidden in zip(cells, masked, strict=True)]
        if self.title.endswith(".jd1") and (rest := f"{self.title[:-1]}2") in self.header:
            return list(map(_sum, cells, replace(self, index=self.header.index(rest)).cells()))
        return cells

    @cached_property
    def spread(self) -> list[str]:
        """The cells of a few hundred rows from all over the table."""
        return replace(self, rows=thinned(self.rows)).cells()

    @cached_property
    def sample(self) -> list[str]:
        """Clean cells that are not blank, from all over the column."""
        cells = [cell for cell in self.spread if cell.strip()] or list(filter(None, self.cells()))
        return list(filter(None, map(clean, thinned(cells, _SAMPLE))))

    def holds(self, test: Callable[[str], object]) -> bool:
        """Whether most of its values pass the test."""
        return most([bool(test(text)) for text in self.sample])


# A source of regions or positions: its columns by role, and the value for a row's number and peak.
ColumnReader = tuple[Mapping[str, Column], Callable[[int, datetime], Any]]


@dataclass(frozen=True)
class InputTable:
    """Its columns are found by the roles of `schema`. It gathers what its user should be told."""

    schema: Schema
    header: Sequence[str]  # empty names where the file has no header
    lines: Sequence[int]
    rows: Sequence[Sequence[str]]
    used: list[tuple[str, Column]] = field(default_factory=list)  # with their roles
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    @classmethod
    def of(cls, schema: Schema, header: Sequence[str], rows: Sequence[Row]) -> Self:
        return cls(schema, header, list(map(itemgetter(0), rows)), list(map(itemgetter(1), rows)))

    @cached_property
    def columns(self) -> list[Column]:
        return [Column(self.header, self.rows, index) for index in range(len(self.header))]

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def chosen(self) -> dict[str, list[Column]]:
        return {role: [self.columns[i] for i in own] for role, own in self.schema.chosen(self.header).items()}

    @cached_property
    def free(self) -> list[Column]:
        """The columns to which the user has given no role."""
        return [column for column in self.columns if [column] not in self.chosen.values()]

    @property
    def absent(self) -> Column:
        return Column(self.header, self.rows, None)

    def named(self, role: str) -> list[Column]:
        """The column that the user chose for the role, or else those with a name for it, best first."""
        if role in self.chosen:
            return self.chosen[role]
        known = self.schema.known.get(role, [])
        columns = [column for column in self.free if column.name in known]
        return sorted(columns, key=lambda column: known.index(column.name))

    def first(self, role: str) -> Column:
        return next(iter(self.named(role)), self.absent)

    def holding(self, test: Callable[[str], object]) -> list[Column]:
        return [column for column in self.free if column.holds(test)]

    def cells(self, role: str) -> list[str]:
        """Clean text, which is empty where the value is unknown or no column has the role."""
        return list(map(clean, self.first(role).cells()))

    def numbers(self, role: str) -> list[float | None]:
        return list(map(number_or_none, self.cells(role)))

    def times(self, role: str) -> list[datetime | None]:
        """A date alone is its midnight. Raises InputError if the order of day and month is in doubt."""
        column = self.first(role)
        [times], _ = read_times([self.joined_dates(column) or column.cells()], self.lines)
        return times

    def joined_dates(self, days: Column) -> list[str]:
        """Whole dates, if the column holds only the day, and two others hold the year and the month."""
        year, month = self.first("year"), self.first("month")
        if not (year and month and days.holds(re.compile(r"\d\d?(\.0)?").fullmatch)):
            return []
        rows = zip(year.cells(), month.cells(), days.cells(), strict=True)
        return ["-".join(clean(cell).removesuffix(".0") for cell in row) for row in rows]

    def only(self, rows: Sequence[int]) -> Self:
        return replace(self, lines=[self.lines[i] for i in rows], rows=[self.rows[i] for i in rows])

    def overlong(self) -> set[int]:
        """The rows with more cells than the header has names. A stray separator may have moved any cell."""
        width = len(self.header)
        return {i for i, row in enumerate(self.rows) if len(row) > width and any(map(clean, row[width:]))}

    def without_overlong(self) -> Self:
        overlong = self.overlong() if any(self.header) else set()
        for i in sorted(overlong):
            self.report(i, "more cells than the header has names", ",".join(self.rows[i]))
        return self.only([i for i in range(len(self.rows)) if i not in overlong]) if overlong else self

    def report(self, row: int, reason: str, text: str, outcome: Outcome = "rows skipped") -> None:
        self.problems.append(Problem(self.lines[row], reason, text, outcome))

    def compare(self, used: Iterable[Column], other: Mapping[str, Column], clashes: Sequence[bool]) -> None:
        """Two authors disagree on one flare in eight. Where most rows do, a column is not what it seems."""
        if most(clashes):
            cure = " ".join("--column " + shlex.quote(f"{role}={column}") for role, column in other.items())
            self.warnings.append(
                f"most rows of {titles(used)} disagree with {titles(other.values())}. "
                f"The first is preferred; {cure} takes the other"
            )

    def warn_of_namesakes(self, role: str, used: Column) -> None:
        """Names count without their brackets, so "flux (0.5-4 A)" may have been taken for "flux (1-8 A)"."""
        for other in self.named(role):
            is_namesake = other.name == used.name and other.title != used.title
            if is_namesake and other.holds(is_time) == used.holds(is_time) and not other.holds(str.isdecimal):
                self.compare([used], {role: other}, list(map(ne, used.sample, other.sample)))

    def use(self, **columns: Column) -> None:
        """Record which column gave each role, where more than its name decided."""
        self.used.extend(pair for pair in columns.items() if pair not in self.used)

    def describe(self) -> str:
        """Which column gave each role, as `--column` would say it, and the likely columns that gave none."""
        used = self.used or [(role, self.first(role)) for role in self.schema.names]
        text = "columns " + ", ".join(f"{role}={column}" for role, column in used if column)
        taken = {column for _, column in used}
        unused = [str(column) for column in self.columns if column not in taken and self._is_likely(column)]
        return f"{text}; not used: {listing(unused, 30)}" if unused else text

    def _is_likely(self, column: Column) -> bool:
        """Like a time, size, region or position, by its name or by its first values."""
        cells = list(islice(filter(None, map(clean, column.spread)), 3))
        is_named = column.words & _USEFUL_WORDS or self.schema.knows(column.title)
        return bool(cells and (is_named or all(map(_USEFUL_CELL.fullmatch, cells))))

    def lacks(self, what: str, role: str) -> InputError:
        names = listing(list(filter(None, self.header))) or f"1 to {len(self.header)}, with no header"
        if mistyped := self.schema.not_found(role):
            names += f"; none is called {mistyped[0]}"
        return InputError(f"it has no {what} (its columns: {names}). Name it with --column {role}=NAME.")


def titles(columns: Iterable[Column]) -> str:
    return " and ".join(map(str, columns))


def most(cases: Sequence[bool]) -> bool:
    return 2 * sum(cases) > len(cases)


def thinned(items: Sequence[Item], count: int = 5 * _SAMPLE) -> Sequence[Item]:
    """At most `count` of them, evenly apart."""
    return items[:: len(items) // count + 1]


def _sum(one: str, other: str) -> str:
    a, b = number_or_none(one), number_or_none(other)
    return "" if a is None or b is None else repr(a + b)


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
    """Which of the first rows is the header. None if the values have no header."""
    first = next((i for i in range(len(head)) if _begins_values(head[i : i + 4], schema)), None)
    above = [list(map(clean, row)) for row in head[:first]]
    merits = [schema.merit(cells if len(cells) > 1 else []) for cells in above]
    is_complete, known = best = max(merits, default=Merit(False, 0))
    if first is not None:
        width = len(head[first])
        if is_complete or (known and 2 * len(above[merits.index(best)]) >= width):
            return merits.index(best)
        has_unknown_names = above and len(above[-1]) == width and not any(map(has_date, above[-1]))
        return first - 1 if has_unknown_names else None
    if is_complete or known > 1:  # a header without values
        return merits.index(best)
    needs = [either.split()[0] for either in schema.needs]
    opening = listing(above[0], 6) if above else ""
    raise OtherTableError(
        f"it is not a {schema.noun}: none of its first {HEADER_WITHIN} rows names or holds a "
        f"{' and a '.join(needs)} (it begins {opening!r}). If it is one, name its columns with "
        f"{' '.join(f'--column {role}=NAME' for role in needs)}."
    )


def _begins_values(rows: Sequence[Sequence[str]], schema: Schema) -> bool:
    """Of the first row. A title may hold a date too, but is short and stands just above a complete header."""
    cells = list(map(clean, rows[0]))
    headers = (row for row in rows[1:] if schema.merit(row).is_complete)
    return schema.is_record(cells) and all(len(row) <= sum(map(bool, cells)) for row in headers)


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
    if not most([len(cells) > len(table.header) for cells in table.rows]):
        return False

    def matches(table: InputTable) -> int:
        tests = {"class": is_class, "peak": is_dated_time, "start": is_dated_time, "time": has_date}
        return sum(column.holds(test) for role, test in tests.items() for column in table.named(role))

    return matches(replace(table, header=["", *table.header])) > matches(table)


def _is_units(cells: Sequence[str]) -> bool:
    """Or types, or dashes."""
    return not any(text[:1].isdigit() or is_class(text) or is_dated_time(text) for text in map(clean, cells))
