"""AIA's calibration tables as rows of text, whether from JSOC, from SolarSoft or from aiapy."""

from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._offline import astropy_offline
from flarepipe.archive.keywords import number_of, utc_of
from flarepipe.catalog.files import MAX_BYTES, FileContent, check_bytes
from flarepipe.catalog.formats.read import read_table
from flarepipe.catalog.schema import Schema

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


def tidy_rows(rows: Iterable[Mapping[str, object]], keys: Sequence[str]) -> Rows:
    """With these columns only. Rows that lack what every use needs are dropped."""
    table = ({key: _cell(key, row.get(key)) for key in keys} for row in rows)
    return [row for row in table if all(row.get(key) != "" for key in _NEEDED)]


def rows_of_file(file: IO[bytes], keys: Sequence[str]) -> Rows:
    """Of a table in any form that a flare list may have. Raises ValueError."""
    content = file.read(MAX_BYTES + 1)
    check_bytes(len(content))
    schema = Schema("calibration table", {key: key for key in keys}, needs=())
    table = read_table(FileContent(content), schema)
    columns = {key: table.cells(key) for key in keys}
    columns |= {key: list(map(str, table.times(key))) for key in ("T_START", "T_STOP")}
    return _rows_of(columns, len(table.lines), keys)


@astropy_offline()
def rows_of_table(table: Any, keys: Sequence[str]) -> Rows:
    """Of an astropy Table, as aiapy gives it. Raises ValueError."""
    from astropy.time import Time

    columns = {}
    for key in set(keys) & set(table.colnames):
        column = table[key]
        columns[key] = (column.utc.isot if isinstance(column, Time) else column.value).tolist()
    return _rows_of(columns, len(table), keys)


def _rows_of(columns: Mapping[str, Sequence[object]], length: int, keys: Sequence[str]) -> Rows:
    rows = tidy_rows(({key: cells[row] for key, cells in columns.items()} for row in range(length)), keys)
    if not any(row[key] for row in rows for key in keys if key not in ("T_START", "T_STOP")):
        raise ValueError(f"it has no rows with JSOC's columns {', '.join(keys[:4])} and so on")
    return rows


def _cell(key: str, value: object) -> str:
    if key in ("DATE", "T_START", "T_STOP"):
        time = utc_of(value)
        return time.isoformat() if time else ""
    text = str(value).strip()
    return text if key == "WAVE_STR" or number_of(text) is not None else ""
