"""Calibration tables as users hold them, as rows of text."""

from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path
from typing import Any

from flarepipe.archive._calibration_tables import POINTING_KEYS, RESPONSE_KEYS, tidy_rows
from flarepipe.archive.source import Table


def pointing_rows(table: Any) -> Table:
    return _rows(table, POINTING_KEYS)


def response_rows(table: Any) -> Table:
    return _rows(table, RESPONSE_KEYS)


def text_of(content: bytes) -> str:
    """A table's text, also as Windows saves it."""
    return content.decode("utf-16" if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig")


def _rows(table: Any, keys: tuple[str, ...]) -> Table:
    """`table` is astropy's, as aiapy gives it, or the path of a text file. Raises ValueError or OSError."""
    from astropy.io import ascii
    from astropy.table import Table as AstropyTable
    from astropy.time import Time

    if not isinstance(table, AstropyTable):
        lines = text_of(Path(table).expanduser().read_bytes()).splitlines()  # astropy would fetch a URL
        table = ascii.read(lines, format="csv" if "," in "".join(lines[:1]) else "basic", guess=False)
    columns = {}
    for key in set(keys) & set(table.colnames):
        column = table[key]
        columns[key] = (column.utc.isot if isinstance(column, Time) else column.value).tolist()
    rows = tidy_rows(
        (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)), keys
    )
    if not any(value for row in rows for key, value in row.items() if key not in ("T_START", "T_STOP")):
        raise ValueError(f"it has no rows with JSOC's columns {', '.join(keys[:4])} and so on")
    return rows
