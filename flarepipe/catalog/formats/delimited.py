"""Tables with a separator between cells: CSV, ECSV, and what spreadsheets make of them."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from flarepipe.catalog.columns import header_merit
from flarepipe.catalog.entries import read_rows
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.formats.content import Content
from flarepipe.catalog.table import HEADER_WITHIN, MAX_COLUMNS, Row, looks_like_flare

_SEPARATORS = ",;\t| "
_DIALECTS = {mark: csv.reader([], delimiter=mark, skipinitialspace=True).dialect for mark in _SEPARATORS}
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # and not a spreadsheet's error in the first cell
_PARTED = re.compile(r"([-/.]\d{1,4})\n(?=\d\d?:\d\d)")
_QUOTED_LINES = 50  # that one cell may span
_ENOUGH = 10  # flares, to tell the separator by

Line = tuple[int, str]


def read_delimited(content: Content) -> FlareList:
    lines = content.lines()
    comments: deque[Line] = deque(maxlen=10)
    head: list[Line] = []
    for number, line in lines:
        if _COMMENT.match(line):
            if not head:
                comments.append((number, line.lstrip("# ")))
        elif line.strip():
            head.append((number, line))
            if len(head) == HEADER_WITHIN or sum(len(line) for _, line in head) > 200_000:
                break
    separator = max(_SEPARATORS, key=lambda separator: _fit([*comments, *head], separator))
    # numpy and astropy may write the header as a comment, and a first column may be named "#".
    headers = [line for line in comments if header_merit(_split(line[1], separator))[0]]
    rows = _rows(chain(headers[-1:], head, lines), separator)
    return read_rows(_with_whole_times(rows) if separator == " " else rows)


def _with_whole_times(rows: Iterable[Row]) -> Iterator[Row]:
    """Joins each date and time that a space has parted, where that makes a row as long as the header."""
    width = 0
    for count, (number, cells) in enumerate(rows):
        if not width and count < HEADER_WITHIN and header_merit(cells[:MAX_COLUMNS])[0]:
            width = len(cells)
        joined = _PARTED.sub(r"\1 ", "\n".join(cells)).split("\n") if 0 < width < len(cells) else cells
        yield number, joined if len(joined) == width else cells


def _fit(lines: list[Line], separator: str) -> tuple[int, bool, int]:
    """How well `separator` splits the first rows: into flares, under a whole header, into known names."""
    flares, headed, names = 0, False, 0
    for _, cells in _rows((line for line in lines if separator in line[1]), separator):
        if len(cells) > MAX_COLUMNS:
            continue
        if looks_like_flare(cells):
            flares += 1
            if flares == _ENOUGH:
                break
        elif not flares:
            whole, known = header_merit(cells)
            # A space splits titles and names too: it needs a whole header, and yields to a mark with one.
            headed |= whole and separator != " "
            names = max(names, known if whole or separator != " " else 0)
    return flares, headed, names


def _rows(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """A quoted cell may span lines, unless its quote is never closed."""
    lines = iter(lines)
    ahead: deque[Line] = deque()
    while item := ahead.popleft() if ahead else next(lines, None):
        number, line = item
        if "#" in line and _COMMENT.match(line):
            continue
        if line.count('"') % 2:
            ahead += islice(lines, _QUOTED_LINES - len(ahead))
            for count, (_, later) in enumerate(ahead, 1):
                if looks_like_flare(_split(later, separator)) and looks_like_flare(_split(line, separator)):
                    break
                if later.count('"') % 2:
                    line = " ".join([line, *(ahead.popleft()[1] for _ in range(count))])
                    break
        yield number, _split(line, separator)


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line.strip(" ")], _DIALECTS[separator]), [])
    except csv.Error:
        return [line[:100]]
