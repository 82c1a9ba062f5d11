"""Excel workbooks (.xlsx)."""

import io
import re
import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.entries import read_parts
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.formats.content import PARSED_UNSEEN, Content, check_bytes, unless_damaged
from flarepipe.catalog.table import Row

_SIGN_OF_FLARES = re.compile(rb">[ABCMX] ?(\d\d?[.,]\d+)?<|peak|Peak|PEAK")


def is_workbook(content: Content) -> bool:
    return content.data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in content.data


def read_workbook(content: Content) -> FlareList:
    from openpyxl import load_workbook

    with unless_damaged("an Excel workbook"), warnings.catch_warnings(action="ignore"):
        _check_parts(content)
        book = load_workbook(io.BytesIO(content.data), read_only=True, data_only=True, keep_links=False)
        return read_parts({f"sheet {sheet.title!r}": _rows(sheet) for sheet in book.worksheets})


def _check_parts(content: Content) -> None:
    from zipfile import ZipFile

    archive = ZipFile(io.BytesIO(content.data))
    check_bytes(size := sum(part.file_size for part in archive.infolist()))
    texts = (
        archive.read(name) if "sharedStrings" in name else archive.open(name).read(PARSED_UNSEEN)
        for name in archive.namelist()
        if "sharedStrings" in name or "worksheets/" in name
    )
    if size > PARSED_UNSEEN and not any(map(_SIGN_OF_FLARES.search, texts)):
        raise InputError("it is a workbook in which no sheet shows GOES classes or peaks. Give a flare list.")


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # programs declare them wrongly
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(value) for value in values]
        while cells and not cells[-1]:  # cells that only have a style
            cells.pop()
        yield number, cells


def _text(value: object) -> str:
    if isinstance(value, datetime):  # kept in days, so a time may fall just short of its second
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)
