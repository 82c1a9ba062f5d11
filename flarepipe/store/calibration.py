"""calibration/*.csv: AIA's response and pointing tables, under JSOC's keyword names.

The last column, FORMAT_VERSION, keeps the files plain CSV and lets them carry a version.
"""

import csv
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

from flarepipe.store.csv import save_csv
from flarepipe.store.files import check_version, reading

FORMAT_VERSION = 1
_VERSION_KEY = "FORMAT_VERSION"


def read_table(path: Path) -> list[dict[str, str]] | None:
    """The rows as text, with a missing value empty; None when there is no such table."""
    if not path.exists():
        return None
    with reading(path, "fetch"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        for row in rows:
            if None in row or None in row.values():
                raise ValueError("a row is longer or shorter than the header")
            check_version(path, int(row.pop(_VERSION_KEY, FORMAT_VERSION)), FORMAT_VERSION)
            datetime.fromisoformat(row["T_START"])
            datetime.fromisoformat(row["T_STOP"])
    return rows or None


def write_table(path: Path, rows: Sequence[Mapping[str, str]]) -> None:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    save_csv(path, [*keys, _VERSION_KEY], ([*map(row.get, keys), FORMAT_VERSION] for row in rows))
