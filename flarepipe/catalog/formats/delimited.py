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
    headers = [line for line in comments if schema.merit(_split(line[1], separator)).is_complete]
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
    """Spaces stand inside names, part a date from its time, and hide an empty cell. This undoes all three."""
    head = list(islice(rows, HEADER_WITHIN))
    top = next((i for i, (_, cells) in enumerate(head) if _is_record(cells[:MAX_COLUMNS], schema)), None)
    if top is None:
        yield from chain(head, rows)
        return
    body = [*head[top:], *islice(rows, _LAYOUT_WITHIN * 10 // (len(head[top][1]) + 10))]
    fullest = _fullest(body)
    header: Sequence[str] = ()
    for number, cells in head[:top]:
        if names := _as_header(cells, texts.get(number, '"'), fullest, schema):
            header = names
            yield number, names
        elif len(cells) == len(fullest) or schema.merit(cells).known > 1:  # else it is a title
            yield number, cells

    # A header with too few names has one name for a date and its time.
    whole_times = len(_with_whole_times(fullest)) <= len(header) < len(fullest)
    layout = _layout(_with_whole_times(fullest) if whole_times else fullest, body, header, schema)
    places = cache(lambda forms: _places(forms, layout))
    for number, cells in chain(body, rows):
        if whole_times:
            cells = _with_whole_times(cells)
        if len(cells) < len(layout) and (found := places(tuple(map(_form, cells)))):
            cells = [cells[found[column]] if column in found else "" for column in range(len(layout))]
        yield number, cells


def _fullest(body: Sequence[Row]) -> Sequence[str]:
    """The row with the most cells, stray lines aside."""
    counts = Counter(len(cells) for _, cells in body)
    return max((cells for _, cells in body if counts[len(cells)] > len(body) / 1000), key=len)


def _as_header(cells: Sequence[str], text: str, fullest: Sequence[str], schema: Schema) -> Sequence[str]:
    """A line's names, split so that their number best fits the fullest row. Empty if it is no header."""
    splits = [cells, *(re.split(mark, text.strip()) for mark in _NAME_SEPARATORS if '"' not in text)]
    headers = [names for names in splits if schema.merit(names).is_complete]
    widths = len(fullest), len(_with_whole_times(fullest))
    return min(headers, key=lambda names: (len(names) not in widths, abs(len(names) - widths[0])), default=())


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


def _places(forms: Sequence[str], layout: Sequence[str]) -> dict[int, int]:
    """Which cell of a short row stands in which column, by their forms. Empty unless just one way fits."""

    def first_fit(forms: Iterable[str], columns: Iterator[int]) -> list[int]:
        return [next((column for column in columns if layout[column] == form), -1) for form in forms]

    columns = range(len(layout))
    from_left, from_right = first_fit(forms, iter(columns)), first_fit(reversed(forms), reversed(columns))
    is_clear = -1 not in from_left and from_left == from_right[::-1]
    return {column: cell for cell, column in enumerate(from_left)} if is_clear else {}
