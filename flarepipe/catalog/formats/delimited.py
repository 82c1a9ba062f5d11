"""Tables with a separator between cells: CSV, ECSV, and what spreadsheets make of them."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import chain, islice

from flarepipe.catalog.cells import clean
from flarepipe.catalog.files import FileContent, Line
from flarepipe.catalog.schema import Schema, plain_name
from flarepipe.catalog.table import HEADER_WITHIN, MAX_COLUMNS, Row

_SEPARATORS = ",;\t| "
_DIALECTS = {mark: csv.reader([], delimiter=mark, skipinitialspace=True).dialect for mark in _SEPARATORS}
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # and not a spreadsheet's error in the first cell
_QUOTED_LINES = 50  # that one cell may span
_ENOUGH = 10  # rows of values, to tell the separator by

# For tables with spaces between the cells:
_PARTED = re.compile(r"([-/.]\d{1,4})\n(?=\d\d?:\d\d)")  # a date from its time of day
_NAME_SEPARATORS = (
    r",",
    r"\s{2,}|\t",
    # One space, but not that of "GOES class", "Peak time" or "Region (if known)".
    r"(?i)(?<!goes|noaa|tive|-ray)\s+(?!time\b|\(|[^()]{0,30}\))",
)
_FORM = re.compile(
    r"(?P<time>.*\d:\d\d.*)|(?P<number>[-+]?[\d.,]+(?:[eE][-+]?\d+)?)|(?P<date>\d+[-/.]\w+[-/.]\d+)"
    r"|(?P<position>[NS]\d+[EW]\d+\S*)"
)
_LAYOUT_WITHIN = 20_000  # rows


def read_rows(content: FileContent, schema: Schema) -> Iterator[Row]:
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
    fits = {}
    for separator in _SEPARATORS:
        fits[separator] = _fit([*comments, *head], separator, schema)
        if fits[separator][:2] == (True, _ENOUGH):  # none can do better
            break
    separator = max(fits, key=fits.__getitem__)
    # numpy and astropy may write the header as a comment, and a first column may be named "#".
    headers = [line for line in comments if schema.merit(_split(line[1], separator))[0]]
    head = headers[-1:] + head
    rows = _rows(chain(head, lines), separator, schema)
    return _lined_up(rows, dict(head), schema) if separator == " " else rows


def _is_record(cells: Sequence[str], schema: Schema) -> bool:
    return schema.is_record([clean(cell) for cell in cells])


def _fit(lines: list[Line], separator: str, schema: Schema) -> tuple[bool, int, bool, int]:
    """To rank separators by: a whole header with values, rows of values, a whole header, known names."""
    records, headed, names = 0, False, 0
    for _, cells in _rows((line for line in lines if separator in line[1]), separator, schema):
        if len(cells) > MAX_COLUMNS:
            continue
        whole, known = schema.merit(cells)
        if _is_record(cells, schema):
            records += 1
            if records == _ENOUGH:
                break
        elif whole or not records:
            # A space splits titles and names too: it needs a whole header, and yields to a mark with one.
            headed |= whole and separator != " "
            names = max(names, known if whole or separator != " " else 0)
    return headed and records > 0, records, headed, names


def _rows(lines: Iterable[Line], separator: str, schema: Schema) -> Iterator[Row]:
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
                if all(_is_record(_split(text, separator), schema) for text in (later, line)):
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


def _lined_up(rows: Iterator[Row], texts: dict[int, str], schema: Schema) -> Iterator[Row]:
    """Spaces hide an empty cell, part a date from its time, and stand inside names. This undoes all three."""
    head = list(islice(rows, HEADER_WITHIN))
    top = next((i for i, (_, cells) in enumerate(head) if _is_record(cells[:MAX_COLUMNS], schema)), None)
    if top is None:
        yield from chain(head, rows)
        return
    body = [*head[top:], *islice(rows, _LAYOUT_WITHIN * 10 // (len(head[top][1]) + 10))]
    lengths = Counter(len(cells) for _, cells in body)
    length = max(length for length, count in lengths.items() if count > len(body) / 1000)  # of no stray line
    fullest = next(cells for _, cells in body if len(cells) == length)
    widths = length, len(_with_whole_times(fullest))
    header: Sequence[str] = ()
    for number, cells in head[:top]:
        text = texts.get(number, '"').strip()
        splits = [cells, *(re.split(mark, text) for mark in _NAME_SEPARATORS if '"' not in text)]
        if whole := [names for names in splits if schema.merit(names)[0]]:
            header = min(whole, key=lambda names: (len(names) not in widths, abs(len(names) - length)))
            yield number, header
        elif len(cells) == length or schema.merit(cells)[1] > 1:  # else it is a title
            yield number, cells
    whole_times = widths[1] <= len(header) < length
    layout = _layout(_with_whole_times(fullest) if whole_times else fullest, body, header, schema)
    places = cache(lambda forms: _places(forms, layout))
    for number, cells in chain(body, rows):
        if whole_times:
            cells = _with_whole_times(cells)
        if len(cells) < len(layout) and (found := places(tuple(map(_form, cells)))):
            cells = ["" if place is None else cells[place] for place in found]
        yield number, cells


def _with_whole_times(cells: Sequence[str]) -> list[str]:
    return _PARTED.sub(r"\1 ", "\n".join(cells)).split("\n")


@lru_cache(maxsize=2**16)
def _form(cell: str) -> str:
    match = _FORM.fullmatch(cell[:100])
    return str(match.lastgroup) if match else "word"


def _layout(fullest: Sequence[str], body: list[Row], header: Sequence[str], schema: Schema) -> list[str]:
    """The form of each column. A listing may have no row with both a position and the number that follows."""
    layout = list(map(_form, fullest))
    if header and len(header) <= len(layout):
        return layout
    if layout[-1] == "position":
        return [*layout, "number"]
    last = len(layout) - 1
    is_named = bool(header) and plain_name(header[last]) in schema.known.get("position", ())
    is_seen = any(_form(cells[last]) == "position" for _, cells in body if len(cells) > last)
    if layout[last] == "number" and (is_named or is_seen):
        layout.insert(last, "position")
    return layout


def _places(forms: Sequence[str], layout: Sequence[str]) -> list[int | None]:
    """For each column, which cell of a short row has its form. Empty unless just one way fits."""

    def first_fit(forms: Sequence[str], layout: Sequence[str]) -> list[bool]:
        left, filled = deque(forms), []
        for form in layout:
            filled.append(bool(left) and left[0] == form)
            if filled[-1]:
                left.popleft()
        return [] if left else filled

    filled = first_fit(forms, layout)
    if filled != first_fit(forms[::-1], layout[::-1])[::-1]:
        return []
    numbers = iter(range(len(forms)))
    return [next(numbers) if is_filled else None for is_filled in filled]
