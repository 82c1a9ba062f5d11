"""Tables in web pages and in LaTeX."""

import re
from collections.abc import Iterator
from itertools import chain, islice, pairwise

from flarepipe._errors import InputError
from flarepipe.catalog.entries import read_parts, read_rows
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.formats.content import MAX_LINE, Content
from flarepipe.catalog.table import MAX_COLUMNS, Row

_MAX_TABLES = 200  # of one page
_TAG = re.compile(r"<(?!SkyCoord|Helio)[/!a-zA-Z][^<>]*>")
_CELL = re.compile(r"<t[dh]\b([^<>]*)>", re.IGNORECASE)
_SPAN = re.compile(r"colspan=\W?(\d{1,2})", re.IGNORECASE)


def is_html(content: Content) -> bool:
    return re.match(r"<[!?a-z]", content.opening, re.IGNORECASE) is not None


def read_html(content: Content) -> FlareList:
    """Cut at tags by pattern, which forgives the unclosed ones of old pages and is quick on a wrong file."""
    text = content.text()
    tags = islice(re.finditer(r"<table\b", text, re.IGNORECASE), _MAX_TABLES)
    edges = [*(tag.start() for tag in tags), len(text)]
    if len(edges) == 1:
        raise InputError("it is a web page or XML with no table. Download the list itself, as text or CSV.")
    return read_parts({f"table {n}": _html_rows(text, *span) for n, span in enumerate(pairwise(edges), 1)})


def _html_rows(text: str, start: int, end: int) -> Iterator[Row]:
    """A row's line is its number in the table."""
    from html import unescape

    tags = re.compile(r"<tr\b|</table", re.IGNORECASE).finditer(text, start, end)
    for number, (a, b) in enumerate(pairwise(chain((tag.start() for tag in tags), [end])), 1):
        if text[a + 1] == "/":
            return
        _, *parts = _CELL.split(text[a : min(b, a + MAX_LINE)], MAX_COLUMNS + 1)
        cells = []
        for attributes, inner in zip(parts[::2], parts[1::2], strict=True):
            span = _SPAN.search(attributes)
            cells += [unescape(_TAG.sub(" ", inner)), *[""] * (int(span[1]) - 1 if span else 0)]
        yield number, cells


def is_latex(content: Content) -> bool:
    return re.search(r"\\begin\{(tabular|deluxetable|longtable)", content.opening) is not None


def read_latex(content: Content) -> FlareList:
    commands = re.compile(r"\\[a-zA-Z]+|[\\{}$]")
    return read_rows(
        (number, [commands.sub("", cell) for cell in re.split(r"(?:^| )&(?= |$)|(?<!\\)&(?![\w.]+=)", line)])
        for number, line in content.lines()
        if "&" in line and not line.startswith("%")
    )
