"""Tables in web pages and in LaTeX."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

from flarepipe._errors import InputError
from flarepipe.catalog.files import MAX_LINE, FileContent, check_limit
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import MAX_COLUMNS, MAX_TABLES, Row, Tables

_MAX_PAGE_MB = 100
_MAX_PAGE_ROWS = 500_000
_ROW = re.compile(r"<tr\b|</table", re.IGNORECASE)
_CELL = re.compile(r"<t[dh]\b([^<>]*)>", re.IGNORECASE)
_SPAN = re.compile(r"colspan=\W?(\d{1,2})", re.IGNORECASE)
_TAG = re.compile(r"<(?!SkyCoord|Helio)[/!a-zA-Z][^<>]*>")  # astropy may leave sunpy's frames unescaped
_LATEX_COMMAND = re.compile(r"\\[a-zA-Z]+|[\\{}$]")
_LATEX_SEPARATOR = re.compile(r"(?:^| )&(?= |$)|(?<!\\)&(?![\w.]+=)")  # and not the & of a web address


def read_html(content: FileContent, schema: Schema) -> Tables | None:
    """Cut at tags by pattern. `html.parser` is several times slower, and astropy needs bs4."""
    if not re.match(r"<[!?a-z]", content.opening, re.IGNORECASE):
        return None
    check_limit(len(content.data) // 2**20, _MAX_PAGE_MB, "MB of HTML", "Save its table as CSV.")
    text = content.text()
    check_limit(sum(map(text.count, ("<tr", "<TR", "<Tr"))), _MAX_PAGE_ROWS, "rows of HTML")
    tags = islice(re.finditer(r"<table\b", text, re.IGNORECASE), MAX_TABLES)
    edges = [*(tag.start() for tag in tags), len(text)]
    if len(edges) == 1:
        raise InputError(f"it is a web page or XML with no table. Download the {schema.noun} itself.")
    return {f"table {n}": _html_rows(text, start, end) for n, (start, end) in enumerate(pairwise(edges), 1)}


def _html_rows(text: str, start: int, end: int) -> Iterator[Row]:
    """A row's line is its number in the table."""
    from html import unescape

    edges = chain((tag.start() for tag in _ROW.finditer(text, start, end)), [end])
    for number, (first, last) in enumerate(pairwise(edges), 1):
        if text.startswith("</", first):
            return
        _, *parts = _CELL.split(text[first : min(last, first + MAX_LINE)], MAX_COLUMNS + 1)
        cells = []
        for attributes, inner in zip(parts[::2], parts[1::2], strict=True):
            cells.append(unescape(_TAG.sub(" ", inner)))
            if span := _SPAN.search(attributes):
                cells += [""] * (int(span[1]) - 1)
        yield number, cells


def read_latex(content: FileContent, schema: Schema) -> Tables | None:
    if not re.search(r"\\begin\{(tabular|deluxetable|longtable)", content.opening):
        return None
    rows = (
        (number, [_LATEX_COMMAND.sub("", cell) for cell in _LATEX_SEPARATOR.split(line)])
        for number, line in content.lines()
        if "&" in line and not line.startswith("%")
    )
    return {"": rows}
