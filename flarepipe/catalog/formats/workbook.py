"""Excel workbooks (.xlsx)."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice, pairwise
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.files import PARSED_UNSEEN, FileContent, check_limit, unless_damaged
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import HEADER_WITHIN, MAX_TABLES, Row, Tables

_MAX_MB = 128  # unpacked
_MAX_ROWS = 1_048_576  # Excel's own limit
_MAX_ROW_BYTES = 2**20
_MAX_TEXTS = 500_000
_MAX_STYLES = 100_000  # XML tags
_MAX_EMPTY = 400_000  # XML tags of the sheets, beyond those that their values need
_TAGS_OF_A_VALUE = 10  # at most: those of its cell, formula and row
_CURE = "Copy the table into a new workbook, or save it as CSV."


def read_workbook(content: FileContent, schema: Schema) -> Tables | None:
    if not content.is_workbook:
        return None
    warnings.filterwarnings("ignore", module="openpyxl")  # they are about features that no table needs
    with unless_damaged("an Excel workbook"):
        _check_parts(content, schema)
        from openpyxl import load_workbook

        book = load_workbook(io.BytesIO(content.data), read_only=True, data_only=True, keep_links=False)
        return {f"sheet {sheet.title!r}": _rows(sheet) for sheet in book.worksheets}


def _check_parts(content: FileContent, schema: Schema) -> None:
    """openpyxl makes an object for each XML element, and a small file can unpack into millions."""
    from zipfile import ZipFile

    archive = ZipFile(io.BytesIO(content.data))
    size = sum(part.file_size for part in archive.infolist())
    check_limit(size // 2**20, _MAX_MB, "MB of XML", _CURE)
    seen, empty = size <= PARSED_UNSEEN, 0
    for part in archive.infolist():
        name = part.filename
        xml = archive.open(part).read(part.file_size if name.endswith(".xml") else 0)
        if name.endswith(("styles.xml", "workbook.xml")):
            check_limit(xml.count(b"<"), _MAX_STYLES, "styles or names", _CURE)
            check_limit(xml.count(b"<sheet "), MAX_TABLES, "sheets", _CURE)
        elif "sharedStrings" in name:
            check_limit(max(xml.count(b"<si"), xml.count(b"<t")), _MAX_TEXTS, "different texts", _CURE)
            seen = seen or bool(re.search(schema.telltale.encode(), xml))
        elif "worksheets/" in name:
            empty += xml.count(b"<") - _TAGS_OF_A_VALUE * (xml.count(b"</v>") + xml.count(b"</t>"))
            check_limit(empty, _MAX_EMPTY, "empty rows and cells with a format", _CURE)
            edges = [row.start() for row in islice(re.finditer(rb"<row|</sheetData", xml), _MAX_ROWS)]
            longest = max((end - start for start, end in pairwise(edges)), default=0)
            check_limit(longest, _MAX_ROW_BYTES, "bytes in a row", _CURE)
            seen = seen or bool(re.search(schema.telltale.encode(), xml[:PARSED_UNSEEN]))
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
