"""Tables in FITS, HDF5 and VOTable files.

They are read as plain arrays, because astropy's `Table.read` refuses a file that holds sunpy's frames.
"""

import io
import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.files import FileContent, check_bytes, check_limit, unless_damaged
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import MAX_TABLES, Row, Tables, check_size, find_header

_BLOCK = 1000  # rows that are turned into text at a time


def read_fits(content: FileContent, schema: Schema) -> Tables | None:
    if not content.data.startswith(b"SIMPLE  ="):
        return None
    from flarepipe._fits import read_hdus  # late, like the other readers, because it loads numpy

    # astropy believes what a header declares, and makes an object for each axis, field and extension.
    with unless_damaged("a FITS file"):
        list(read_hdus(io.BytesIO(content.data)))
    from astropy.io import fits

    tables: Tables = {}
    with unless_damaged("a FITS file"), warnings.catch_warnings(action="ignore"):
        for number, hdu in enumerate(fits.open(io.BytesIO(content.data))):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and not hdu.is_image:
                check_bytes(max(hdu.size, hdu.columns.dtype.itemsize * hdu.header["NAXIS2"]))
                nulls = {column.name: column.null for column in hdu.columns}
                tables[f"extension {number}"] = _rows(hdu.data, nulls)
    if not tables:
        raise InputError(
            f"it is a FITS file with no table. Give folders of images to --from, and a {schema.noun} here."
        )
    return tables


def read_hdf5(content: FileContent, schema: Schema) -> Tables | None:
    if not content.data.startswith(b"\x89HDF"):
        return None
    import h5py

    tables: Tables = {}

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.dtype.names and item.ndim == 1:
            if item.external or item.is_virtual:
                raise InputError("its table lies in other files. Save it as CSV.")
            check_bytes(item.nbytes)
            tables[name] = _rows(item, {})
            check_limit(len(tables), MAX_TABLES, "tables")

    with unless_damaged("an HDF5 file"):
        h5py.File(io.BytesIO(content.data)).visititems(add)
    if not tables:
        raise InputError("it is an HDF5 or netCDF file with no table as astropy writes one. Save it as CSV.")
    return tables


def read_votable(content: FileContent, schema: Schema) -> Tables | None:
    if not (content.opening.startswith("<") and "<VOTABLE" in content.opening):
        return None
    from astropy.io import votable

    text = content.text()
    if re.search(r"<(\w+:)?STREAM\b[^<>]*\bhref|<!ENTITY", text):
        raise InputError("it is a VOTable whose data lie elsewhere. Save it with its data, or as CSV.")
    # astropy is slow to read a large table, so a wrong one is refused by its names and its declared size.
    fields = re.findall(r"<FIELD\b[^<>]*?\bname=\W([^\"'<>]*)", text)
    find_header([(0, fields)], schema)
    row_bytes = sum(map(int, re.findall(r"arraysize=\W(\d{1,12})", text))) + 2 * len(fields)
    check_bytes(row_bytes * max(map(int, re.findall(r"nrows=\W(\d{1,18})", text)), default=1))
    with unless_damaged("a VOTable"), warnings.catch_warnings(action="ignore"):
        tables = votable.parse(io.BytesIO(content.data), verify="ignore").iter_tables()
        arrays = [table.to_table(use_names_over_ids=True).as_array() for table in tables]
    return {f"table {number}": _rows(array, {}) for number, array in enumerate(arrays, 1)}


def _rows(table: Any, nulls: Mapping[str, object]) -> Iterator[Row]:
    """The names of a structured array, and then its rows by their numbers."""
    with unless_damaged("a binary table"):
        names = table.dtype.names
        check_size(len(names), len(names) * len(table))
        yield 0, names
        for first in range(0, len(table), _BLOCK):
            with warnings.catch_warnings(action="ignore"):
                block = table[first : first + _BLOCK]
                columns = [[_text(cell, nulls.get(name)) for cell in block[name].tolist()] for name in names]
            yield from enumerate(zip(*columns, strict=True), first + 1)


def _text(value: object, null: object) -> str:
    if isinstance(value, list):  # astropy keeps a time in FITS as two numbers that add up to a Julian date
        is_date = len(value) == 2 and all(isinstance(part, float) for part in value) and value[0] > 2e6
        return repr(sum(value)) if is_date else ""
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return "" if value is None or (null is not None and str(value) == str(null)) else str(value)
