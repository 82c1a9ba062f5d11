"""CSV that a spreadsheet opens safely."""

import csv
import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TextIO

from flarepipe.store.files import atomic


def write_csv(file: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """None and NaN are empty, times are ISO 8601, and text that would be a formula gets an apostrophe."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def save_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """`write_csv` to a UTF-8 file, atomically."""
    with atomic(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, header, rows)


def _cell(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat()
    text = "" if value is None else str(value).replace("\r", " ")
    try:
        number = float(text)
    except ValueError:
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return "" if math.isnan(number) and not isinstance(value, str) else text
