"""Excel workbooks (.xlsx)."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.files import PARSED_UNSEEN, FileContent, check_bytes, check_limit, unless_damaged
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import HEADER_WITHIN, MAX_TABLES, Row, Tables

_MAX_ROWS = 1_048_576  # Excel's own limit
_MAX_ROW_BYTES = 2**20
_MAX_EMPTY = 300_000  # rows and cells that hold only a format
_MAX_TEXTS = 500_000
_MAX_STYLES = 100_000  # XML elements
_CURE = "Copy the table into a new workbook, or save it as CSV."


def read_workbook(content: FileContent, schema: Schema) -> Tables | None:
    if not content.is_workbook:
        return None
    with unless_damaged("an Excel workbook"), warnings.catch_warnings(action="ignore"):
        _check_parts(content, schema)
        from openpyxl import load_workbook

        book = load_workbook(io.BytesIO(content.data), read_only=True, data_only=True, keep_links=False)
        return {f"sheet {sheet.title!r}": _rows(sheet) for sheet in book.worksheets}


def _check_parts(content: FileContent, schema: Schema) -> None:
    """openpyxl makes an object for each XML element, and a small file can unpack into millions."""
    from zipfile import ZipFile

    archive = ZipFile(io.BytesIO(content.data))
    size = sum(part.file_size for part in archive.infolist())
    check_bytes(size)
    check_limit(sum("worksheets/sheet" in name for name in archive.namelist()), MAX_TABLES, "sheets", _CURE)
    seen, empty = size <= PARSED_UNSEEN, 0
    for name in archive.namelist():
        with archive.open(name) as part:
            xml = b""
            if name.endswith((".xml", ".rels")):
                xml = part.read(archive.getinfo(name).file_size)
        if "sharedStrings" in name:
            check_limit(xml.count(b"<si"), _MAX_TEXTS, "different texts", _CURE)
        elif "worksheets/" in name:
            # A value accounts for its cell and for a row or an empty cell beside it.
            empty += sum(map(xml.count, (b"<row", b"<c ", b"<c>", b"<c/")))
            empty -= 2 * (xml.count(b"</v>") + xml.count(b"</is>"))
            check_limit(empty, _MAX_EMPTY, "empty rows and cells with a format", _CURE)
            check_limit(xml.count(b"<row"), _MAX_ROWS, "rows", _CURE)
            starts = [0, *(row.start() for row in re.finditer(rb"<row|</sheetData", xml))]
            check_limit(
                max(b - a for a, b in pairwise([*starts, 0])), _MAX_ROW_BYTES, "bytes in a row", _CURE
            )
        else:
            if name.endswith(("styles.xml", "workbook.xml")):
                check_limit(xml.count(b"<"), _MAX_STYLES, "styles or names", _CURE)
            continue
        shown = xml if "sharedStrings" in name else xml[:PARSED_UNSEEN]
        seen = seen or re.search(schema.telltale.encode(), shown) is not None
    if not seen:
        raise InputError(f"it is a workbook in which no sheet shows a {schema.noun}. {_CURE}")


def _rows(sheet: Any) -> Iterator[Row]:
    with unless_damaged("an Excel workbook"):
        sheet.reset_dimensions()  # programs declare them wrongly
        # Each row is padded up to its last cell with a format, so only the table's own columns are asked for.
        head = sheet.iter_rows(max_row=HEADER_WITHIN, values_only=True)
        width = max((len(_cells(values)) for values in head), default=0) or HEADER_WITHIN
        for number, values in enumerate(sheet.iter_rows(max_col=width, values_only=True), 1):
            check_limit(number, _MAX_ROWS, "rows", _CURE)
            if values.count(None) < width:
                yield number, _cells(values)


def _cells(values: tuple[object, ...]) -> list[str]:
    cells = [_text(value) for value in values]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(value: object) -> str:
    if isinstance(value, datetime):  # kept in days, so a time may fall just short of its second
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)
