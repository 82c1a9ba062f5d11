"""Wrong and oversized files are refused by a stated limit, before they are read through."""

import gzip
import io
import json
import zipfile
from datetime import datetime, timedelta

import h5py
import pytest
from astropy.io import fits
from openpyxl import Workbook

from flarepipe import FlarepipeError
from flarepipe.catalog import entries, files
from flarepipe.catalog.columns import FLARE_LIST
from flarepipe.catalog.formats import workbook as workbook_format
from flarepipe.catalog.table import find_header
from tests.catalog.lists import read
from tests.catalog.test_folders import tar

LIST = b"peak,class\n2012-03-17 04:05,M1.5\n"
FIELDS = (
    '<FIELD name="peak" datatype="char" arraysize="*"/><FIELD name="class" datatype="char" arraysize="*"/>'
)


def zipped(**parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return file.getvalue()


def declared_hdf5():
    with h5py.File(file := io.BytesIO(), "w") as made:
        made.create_dataset("flares", (10**10,), [("peak", "S20"), ("class", "S4")], chunks=True)
    return file.getvalue()


def workbook(rows="", styles=""):
    sheet = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    return zipped(**{"xl/workbook.xml": "", "xl/styles.xml": styles, "xl/worksheets/sheet1.xml": sheet})


def fits_list(tables=1, **cards):
    header = fits.BinTableHDU.from_columns([fits.Column("peak", "20A")]).header
    header.update(cards)
    return (fits.PrimaryHDU().header.tostring() + header.tostring() * tables).encode()


WRONG = {
    "large": (bytes(2**20 + 1), "more than 1 MB"),
    "gzip": (gzip.compress(bytes(2**21)), "more than 1 MB"),
    "zip": (zipped(a=bytes(2**21)), "more than 1 MB"),
    "workbook": (zipped(**{"xl/workbook.xml": bytes(2**21)}), "more than 1 MB"),
    "HDF5": (declared_hdf5(), "more than 1 MB"),
    "VOTable": (f'<VOTABLE><TABLE nrows="9000000000">{FIELDS}', "more than 1 MB"),
    "VOTable elsewhere": (f'<VOTABLE>{FIELDS}<STREAM href="other.bin"/>', "data lie elsewhere"),
    "two lists": (zipped(a=LIST, b=LIST), "zip archive of 2 files"),
    "one line": ("x" * 200_000, "limit of 100,000 characters"),
    "columns": ("a," * 3000, "2,000 columns"),
    "keys": (json.dumps([{f"key{n}": 1} for n in range(15_000)]), "2,000 columns or keys"),
    "keys of one object": (json.dumps({f"key{n}": 1 for n in range(15_000)}), "2,000 columns or keys"),
    "depth": ("[" * 100_000, "JSON is broken"),
    "axes": (fits_list(NAXIS=10**9), "axes, and the limit is 999"),
    "fields": (fits_list(TFIELDS=10**9), "fields, and the limit is 999"),
    "tables": (fits_list(tables=101), "limit of 100 HDUs"),
    "styles": (workbook(styles="<xf/>" * 100_001), "100,000 styles"),
    "formats": (workbook("<c/>" * 2000), "empty rows and cells"),
    "name in a tar": (tar({"a" * 200_000: LIST}), "characters in the name"),
}


@pytest.mark.parametrize("kind", WRONG)
def test_a_limit_is_named(kind, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 2**20)
    monkeypatch.setattr(workbook_format, "_MAX_EMPTY", 1000)
    monkeypatch.setattr(workbook_format, "_MAX_MB", 1)
    data, cause = WRONG[kind]
    with pytest.raises(FlarepipeError, match=cause):
        read(data)


def test_the_limit_on_keys_spares_json_that_is_keyed_by_record():
    peaks = [datetime(2012, 1, 1) + timedelta(hours=3 * n) for n in range(2500)]
    records = {n: {"peak_time": peak.isoformat(), "goes_class": "M1.0"} for n, peak in enumerate(peaks)}
    assert [flare.peak_time for flare in read(json.dumps(records)).flares] == peaks


def test_a_large_file_must_show_a_flare_before_it_is_parsed():
    with pytest.raises(FlarepipeError, match="no sheet shows a flare list"):
        read(zipped(**{"xl/workbook.xml": "", "xl/worksheets/sheet1.xml": "<v>1</v>" * 2**19}))
    with pytest.raises(FlarepipeError, match="JSON, but no flare list"):
        read("[" + '{"name": "Pikes Peak"}, broken' * 2**17)
    assert (
        len(
            read(json.dumps([{"max_time": "2012-03-17 04:05", "max_class": "M1.5", "x": "x" * 2**21}])).flares
        )
        == 1
    )


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (workbook("<row>" + "<c><v>1</v></c>" * 80_000 + "</row>"), "bytes in a row"),
        (b"<table>" + b"<tr>" * 500_001, "500,000 rows of HTML"),
        (tar({f"{n}.csv": LIST for n in range(11)}), "more than 10 files"),
    ],
    ids=["cells in a row", "HTML", "tar"],
)
def test_a_limit_on_what_is_repeated(data, cause, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILES", 10)
    with pytest.raises(FlarepipeError, match=cause):
        read(data)


def test_a_workbook_is_read_beside_formats_in_its_last_column_but_not_past_excels_last_row():
    book = Workbook()
    for number, row in enumerate([["peak", "class"], *[["2012-03-17 04:05", "M1.5"]] * 150], 1):
        book.active.append(row)
        book.active[f"XFD{number}"].number_format = "0.0"
    book.save(file := io.BytesIO())
    assert len(read(file.getvalue()).flares) == 150
    with zipfile.ZipFile(file) as archive:
        parts = {
            name: archive.read(name).replace(b'r="151"', b'r="2000000000"') for name in archive.namelist()
        }
    with pytest.raises(FlarepipeError, match="1,048,576 rows"):
        read(zipped(**parts))


def test_a_zip_of_one_list_is_read():
    assert read(zipped(a=LIST)).flares == read(LIST).flares


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("a,b", "1,2", "not a flare list"),
        ("time,flux", "2012-03-17 04:05,1e-6", "no column of peak times"),
        ("peak,class", "noon,large", "none of its first 200 rows"),
    ],
)
def test_a_wrong_table_is_refused_by_its_first_rows(header, row, cause, monkeypatch):
    monkeypatch.setattr(entries, "FLARE_WITHIN", 200)
    rows = iter(enumerate([header.split(",")] + [row.split(",")] * 1000))
    with pytest.raises(FlarepipeError, match=cause):
        entries.read_entries(FLARE_LIST, *find_header(rows, FLARE_LIST))
    assert len(list(rows)) > 600


def test_a_sound_list_is_read_past_its_first_rows(monkeypatch):
    monkeypatch.setattr(entries, "FLARE_WITHIN", 200)
    assert len(read(LIST + b"2012-03-17 05:05,M1.5\n" * 999).flares) == 1000
