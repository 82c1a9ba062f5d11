"""Flare lists that are tables: HEK, sunpy, SSW and NCEI exports, and what spreadsheets make of them."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.classes import is_class
from flarepipe.catalog.entries import Entry, FlareList, Problem, is_blank
from flarepipe.catalog.formats._columns import (
    Columns,
    Row,
    columns_by_content,
    columns_by_name,
    is_dated_time,
    plain_name,
)
from flarepipe.catalog.formats.times import date_order, is_serial

_SEPARATORS = ",;\t| "
_HEADER_WITHIN = 100  # rows, comments aside
_TIMES = ("peak", "start", "end", "date")


def read_table(lines: Sequence[str]) -> FlareList:
    separator = max(_SEPARATORS, key=lambda separator: _fit(lines, separator))
    rows = list(_rows(lines, separator))
    top = _header_index(rows)
    if top is not None:
        header = rows[top][1]
        body = [row for row in rows[top + 1 :] if row[1] != header]  # joined files repeat their header
        return _read(header, _without_index(header, body))
    if not any(_looks_like_flare(cells) for _, cells in rows):
        if rows and "HARPNUM" in " ".join(rows[0][1]).upper():
            raise InputError("it is a table of HARPs, with no flare classes or times. Give a flare list.")
        raise InputError(
            "it is not a flare list: no header or row holds a GOES class and a time. Give an NGDC or SWPC "
            "report, or a CSV file with the columns peak_time, goes_class and noaa."
        )
    columns = columns_by_content(rows)
    found = _flares("table without a header", rows, columns, width=max(columns.values()) + 1, strict=False)
    found.notes.append(", ".join(f"column {i + 1} read as {role}" for role, i in columns.items()))
    return found


def read_records(records: Sequence[Mapping[str, Any]]) -> FlareList:
    """Events as HEK's JSON gives them. A record's line is its number."""
    if not records:
        return FlareList("HEK reply")
    header = list(dict.fromkeys(name for record in records for name in record))
    rows = [
        (number, [str(record.get(name, "")).strip() for name in header])
        for number, record in enumerate(records, 1)
    ]
    return _read(header, rows)


def _rows(lines: Sequence[str], separator: str) -> Iterator[Row]:
    """Rows that hold something. A quoted cell may span lines, unless its quote is never closed."""
    start = 0
    while start < len(lines):
        number, line = start + 1, lines[start].strip(" ")
        start += 1
        if line.startswith("#"):
            line = line.lstrip("# ")  # numpy writes its header as a comment
            if not _is_header(_split([line], separator)):
                continue
        block = [line]
        if line.count('"') % 2:
            for extra, later in enumerate(lines[start : start + 50], 1):
                if _looks_like_flare(_split([later], separator)) and _looks_like_flare(
                    _split(block, separator)
                ):
                    break
                if later.count('"') % 2:
                    block, start = [line, *lines[start : start + extra]], start + extra
                    break
        if any(cells := _split(block, separator)):
            yield number, cells


def _split(block: Sequence[str], separator: str) -> list[str]:
    try:
        cells = next(csv.reader([" ".join(block)], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [block[0][:100]]
    # Spreadsheets keep a cell as text by ="..." or a leading apostrophe.
    return [" ".join(cell.split()).removeprefix("=").strip("\"' ") for cell in cells]


def _is_header(cells: Sequence[str]) -> bool:
    return len(cells) > 1 and "peak" in (columns := columns_by_name(cells)) and _has_size(columns)


def _has_size(columns: Columns) -> bool:
    return "goes_class" in columns or "flux" in columns


def _looks_like_flare(cells: Sequence[str]) -> bool:
    return any(map(is_class, cells)) and any(map(is_dated_time, cells))


def _fit(lines: Sequence[str], separator: str) -> tuple[int, int]:
    """How well `separator` splits the first rows: into flares, and into known names."""
    rows = [cells for _, cells in islice(_rows(lines, separator), _HEADER_WITHIN)]
    names = max((len(columns_by_name(cells)) for cells in rows), default=0)
    if separator == " ":  # splits titles and names too, so it must earn its place with flares
        return sum(map(_looks_like_flare, rows)), -1
    return sum(map(_looks_like_flare, rows)), names


def _header_index(rows: Sequence[Row]) -> int | None:
    """The row above the flares that names the most columns, and two at least."""
    best, most = None, (False, 1)
    for index, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
        if _looks_like_flare(cells):
            break
        if (merit := (_is_header(cells), len(columns_by_name(cells)))) > most:
            best, most = index, merit
    return best


def _without_index(header: Sequence[str], rows: list[Row]) -> list[Row]:
    """R and pandas may write a first column of row numbers that the header does not name."""
    columns = columns_by_name(header)

    def matches(shift: int) -> int:
        return sum(
            test(cells[columns[role] + shift])
            for role, test in (("goes_class", is_class), ("peak", is_dated_time))
            for _, cells in rows[:_HEADER_WITHIN]
            if role in columns and columns[role] + shift < len(cells)
        )

    longer = 2 * sum(len(cells) > len(header) for _, cells in rows) > len(rows)
    return [(line, cells[1:]) for line, cells in rows] if longer and matches(1) > matches(0) else rows


def _read(header: Sequence[str], rows: Sequence[Row]) -> FlareList:
    columns = columns_by_name(header)
    shown = ", ".join(name for name in header[:12] if name) + (", ..." if len(header) > 12 else "")
    if "peak" not in columns:
        raise InputError(
            f"it has no column of peak times (its columns: {shown[:300]}), and images are timed from the "
            "peak. Export it again with event_peaktime, or name the peak's column peak_time."
        )
    if not _has_size(columns):
        raise InputError(
            f"it has no column of GOES classes (its columns: {shown[:300]}). "
            "Export it again with fl_goescls, or name the classes' column goes_class."
        )
    names = set(map(plain_name, header))
    if "xrsbirrad" in names:
        return _flares("NCEI science-quality report", rows, columns, len(header), scale="science")
    kind = "HEK export" if "flgoescls" in names else "SSW export" if "gpeak" in names else "table"
    return _flares(kind, rows, columns, len(header))


def _flares(
    kind: str, rows: Sequence[Row], columns: Columns, width: int, *, strict: bool = True, scale: str = ""
) -> FlareList:
    found = FlareList(kind)
    if "region" not in columns:
        found.notes.append("no column of regions was recognised (name it noaa)")
    records = []
    for line, cells in rows:
        if strict and any(cells[width:]):  # a stray separator, which may have moved any cell
            found.problems.append(Problem(line, "more cells than the header has names", ",".join(cells)))
        else:
            records.append((line, {role: cells[i] for role, i in columns.items() if i < len(cells)}))
    times = [(line, record[role]) for line, record in records for role in _TIMES if role in record]
    order, note = date_order(times)
    if note:
        found.notes.append(note)
    if any(is_serial(text) for _, text in times):
        found.notes.append("numbers in time columns read as a spreadsheet's days since 1899-12-30")
    # Where HEK has a flare from several authors, SWPC's entry is the one to stand.
    for line, record in sorted(records, key=lambda item: item[1].get("author", "SWPC") != "SWPC"):
        found.add(_entry(line, {"scale": scale, **record}), order)
    return found


def _entry(line: int, record: dict[str, str]) -> Entry:
    record.pop("author", None)
    spare = [(record.pop("xrs_lon", ""), record.pop("xrs_lat", ""))]
    coordinates = record.pop("coord1", ""), record.pop("coord2", "")
    if "HGS" in record.pop("coordsys", "").upper():
        spare.append(coordinates)
    for lon, lat in spare:
        if is_blank(record.get("lon", "")) or is_blank(record.get("lat", "")):
            record.update(lon=lon, lat=lat)
    return Entry(line, **record)
