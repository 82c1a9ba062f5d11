"""AIA's calibration tables as rows of text, whether from JSOC or from SolarSoft."""

from collections.abc import Iterable, Mapping, Sequence

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe.archive.keywords import number_of, utc_of
from flarepipe.archive.source import Table

RESPONSE_KEYS = (
    *("DATE", "T_START", "T_STOP", "VER_NUM", "WAVE_STR", "WAVELNTH", "EPERDN", "DNPERPHT"),
    *("EFF_AREA", "EFF_WVLN", "EFFA_P1", "EFFA_P2", "EFFA_P3"),
)
POINTING_KEYS = (
    *("T_START", "T_STOP"),
    *(f"A_{w:03d}_{key}" for w in AIA_WAVELENGTHS.values() for key in ("X0", "Y0", "IMSCALE", "INSTROT")),
)
_NEEDED = ("T_START", "T_STOP", "VER_NUM", "EFF_AREA")


def tidy_rows(rows: Iterable[Mapping[str, object]], keys: Sequence[str]) -> Table:
    """Times in ISO UTC and missing values empty. Rows that lack what every use needs are dropped."""
    table = ({key: _cell(key, row.get(key)) for key in keys} for row in rows)
    return [row for row in table if all(row.get(key) != "" for key in _NEEDED)]


def read_solarsoft_response(text: str) -> Table:
    """The rows of an aia_V*_response_table.txt."""
    names, *lines = (line.split() for line in text.strip().splitlines() or [""])
    table = tidy_rows((dict(zip(names, line, strict=True)) for line in lines if line), RESPONSE_KEYS)
    if not table:
        raise ValueError("it is not a response table")
    return table


def _cell(key: str, value: object) -> str:
    if key in ("DATE", "T_START", "T_STOP"):
        time = utc_of(value)
        return time.isoformat() if time else ""
    text = str(value).strip()
    return text if key == "WAVE_STR" or number_of(text) is not None else ""
