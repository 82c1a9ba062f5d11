"""Opens a flare list of any known format, which it tells by content."""

from collections.abc import Callable
from pathlib import Path

from flarepipe._errors import InputError
from flarepipe.catalog.entries import require_flares
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.formats import (
    binary_tables,
    delimited,
    fixed_width,
    json_records,
    markup,
    noaa_text,
    workbook,
)
from flarepipe.catalog.formats.content import MAX_BYTES, Content, check_bytes, unpacked

# How to know each format, and its reader. The first that fits is used.
FORMATS: tuple[tuple[Callable[[Content], bool], Callable[[Content], FlareList]], ...] = (
    (workbook.is_workbook, workbook.read_workbook),
    (binary_tables.is_fits, binary_tables.read_fits),
    (binary_tables.is_hdf5, binary_tables.read_hdf5),
    (binary_tables.is_votable, binary_tables.read_votable),
    (json_records.is_json, json_records.read_json),
    (markup.is_html, markup.read_html),
    (markup.is_latex, markup.read_latex),
    (noaa_text.is_ngdc, noaa_text.read_ngdc),
    (noaa_text.is_swpc, noaa_text.read_swpc),
    (noaa_text.is_listing, noaa_text.read_listing),
    (fixed_width.is_fixed_width, fixed_width.read_fixed_width),
    (lambda content: True, delimited.read_delimited),
)
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old format, or with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"SR\x00": "an IDL save file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}


def read_flare_list(path: Path) -> FlareList:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            data = file.read(MAX_BYTES + 1) if size <= MAX_BYTES else b""
    except OSError as error:
        cause = "it is a folder" if path.is_dir() else error.strerror
        raise InputError(f"Cannot read the flare list {path}: {cause}. Give the path of a file.") from error
    found = parse_flare_list(data, str(path), size=size)
    if not found.flares:
        found.cautions.append("it holds no flare")
    return found


def parse_flare_list(data: bytes, name: str, need_flares: bool = True, size: int = 0) -> FlareList:
    """Raises InputError unless the list is understood. `need_flares` also refuses one of bad rows only."""
    try:
        check_bytes(max(size, len(data)))
        found = _parse(Content(data if workbook.is_workbook(Content(data)) else unpacked(data)))
        if need_flares:
            require_flares(found)
    except InputError as error:
        raise InputError(f"Cannot use the flare list {name}: {error}") from None
    return found


def _parse(content: Content) -> FlareList:
    for magic, what in _NOT_READ.items():
        if content.data.startswith(magic):
            raise InputError(f"it is {what}, which flarepipe does not read. Save its table as CSV.")
    if not content.opening:
        raise InputError("it is empty, or begins with nothing but blank space. Download or export it again.")
    return next(read for fits, read in FORMATS if fits(content))(content)
