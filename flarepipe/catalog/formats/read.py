"""Opens a table of any known format, which it tells by content."""

from collections.abc import Callable

from flarepipe._errors import InputError
from flarepipe.catalog.files import FileContent
from flarepipe.catalog.formats import binary_tables, delimited, fixed_width, json_records, markup, workbook
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import InputTable, Tables, find_header

# Each gives None for a file of another format. The first that knows the file is used.
FORMATS: tuple[Callable[[FileContent, Schema], Tables | None], ...] = (
    workbook.read_workbook,
    binary_tables.read_fits,
    binary_tables.read_hdf5,
    binary_tables.read_votable,
    json_records.read_json,
    markup.read_html,
    markup.read_latex,
    fixed_width.read_described,
    fixed_width.read_ruled,
)
_NOT_READ: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook in the old format, or with a password",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    (b"CDF\x01", b"CDF\x02"): "a netCDF file",
    b"SR\x00": "an IDL save file",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "a Python pickle",
}


def tables_in(content: FileContent, schema: Schema) -> Tables:
    for magic, what in _NOT_READ.items():
        if content.data.startswith(magic):
            raise InputError(f"it is {what}, which flarepipe does not read. Save its table as CSV.")
    if not content.opening:
        raise InputError("it is empty, or begins with nothing but blank space. Download or export it again.")
    for read in FORMATS:
        if (tables := read(content, schema)) is not None:
            return tables
    return {"": delimited.read_rows(content, schema)}


def read_table(content: FileContent, schema: Schema) -> InputTable:
    """The file's first table that has a column for each role that `schema` needs."""
    errors = []
    for rows in tables_in(content, schema).values():
        try:
            header, body = find_header(rows, schema)
            empty = InputTable.of(schema, header, [])
            for roles in map(str.split, schema.needs):
                if not any(map(empty.named, roles)):
                    raise empty.lacks(f"column for {' or '.join(roles)}", roles[0])
            return InputTable.of(schema, header, list(body))
        except InputError as error:
            errors.append(error)
    raise errors[0] if errors else InputError("it holds no rows. Download or export it again.")
