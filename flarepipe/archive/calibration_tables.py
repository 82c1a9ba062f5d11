"""AIA's calibration tables as rows of text, whether from JSOC, from SolarSoft or from aiapy."""

import csv
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._offline import astropy_offline
from flarepipe.archive.keywords import number_of, utc_of

Rows = list[dict[str, str]]  # times are in ISO UTC, and a missing value is empty

RESPONSE_KEYS = (
    *("DATE", "T_START", "T_STOP", "VER_NUM", "WAVE_STR", "WAVELNTH", "EPERDN", "DNPERPHT"),
    *("EFF_AREA", "EFF_WVLN", "EFFA_P1", "EFFA_P2", "EFFA_P3"),
)
POINTING_KEYS = (
    *("T_START", "T_STOP"),
    *(f"A_{w:03d}_{key}" for w in AIA_WAVELENGTHS.values() for key in ("X0", "Y0", "IMSCALE", "INSTROT")),
)
_NEEDED = ("T_START", "T_STOP", "VER_NUM", "EFF_AREA")
_MAX_BYTES = 2**26  # the pointing of the whole mission takes about 30 MB


def tidy_rows(rows: Iterable[Mapping[str, object]], keys: Sequence[str]) -> Rows:
    """With these columns only. Rows that lack what every use needs are dropped."""
    table = ({key: _cell(key, row.get(key)) for key in keys} for row in rows)
    return [row for row in table if all(row.get(key) != "" for key in _NEEDED)]


def rows_of_file(file: IO[bytes], keys: Sequence[str]) -> Rows:
    """Of a text table, with commas, semicolons or spaces between its columns. Raises ValueError."""
    content = file.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise ValueError(f"it is over the limit of {_MAX_BYTES // 2**20} MiB for a table")
    encoding = "utf-16" if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
    lines = content.decode(encoding, "replace").upper().replace("\t", " ").splitlines()
    first = next((n for n, line in enumerate(lines) if "T_START" in line and "T_STOP" in line), len(lines))
    delimiter = next((mark for mark in ",;" if mark in "".join(lines[first : first + 1])), " ")
    table = csv.DictReader(map(str.strip, lines[first:]), delimiter=delimiter, skipinitialspace=True)
    try:
        return _not_empty(tidy_rows((row for row in table if None not in row.values()), keys), keys)
    except csv.Error as error:
        raise ValueError(str(error)) from None


@astropy_offline()
def rows_of_table(table: Any, keys: Sequence[str]) -> Rows:
    """Of an astropy Table, as aiapy gives it. Raises ValueError."""
    from astropy.time import Time

    columns = {}
    for key in set(keys) & set(table.colnames):
        column = table[key]
        columns[key] = (column.utc.isot if isinstance(column, Time) else column.value).tolist()
    rows = ({key: cells[row] for key, cells in columns.items()} for row in range(len(table)))
    return _not_empty(tidy_rows(rows, keys), keys)


def _not_empty(rows: Rows, keys: Sequence[str]) -> Rows:
    if not any(row[key] for row in rows for key in keys if key not in ("T_START", "T_STOP")):
        raise ValueError(f"it has no rows with JSOC's columns {', '.join(keys[:4])} and so on")
    return rows


def _cell(key: str, value: object) -> str:
    if key in ("DATE", "T_START", "T_STOP"):
        time = utc_of(value)
        return time.isoformat() if time else ""
    text = str(value).strip()
    return text if key == "WAVE_STR" or number_of(text) is not None else ""
