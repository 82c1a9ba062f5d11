import csv
import doctest
import io

import astropy.units as u
import pytest
from astropy.table import QTable, Table

import flarepipe
from flarepipe.api import flares
from tests.support import succeeds


@pytest.fixture
def lists(tmp_path):
    (tmp_path / "a.csv").write_text("peak,class,noaa\n2014-01-02 10:00,M2.4,1944\n2014-01-01 10:00,C1.0,0\n")
    (tmp_path / "b.csv").write_text("peak,class,loc\n2014-01-02 10:00,M2.4,N10E30\n")
    return [tmp_path / "a.csv", str(tmp_path / "b.csv")]


def test_the_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(flares, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert (failed, tried) == (0, 3)


@pytest.mark.parametrize("scale", [None, "science"])
def test_the_table_is_the_commands_and_reads_back(lists, tmp_path, scale):
    table = flarepipe.read_flares(lists, flux_scale=scale)
    printed = succeeds("catalog", *lists, *(["--flux-scale", scale] if scale else [])).stdout
    rows = list(csv.DictReader(io.StringIO(printed)))
    assert table.colnames == list(rows[0])
    assert table["peak_time"].isot.tolist() == [row["peak_time"] for row in rows]
    assert table["flux"].tolist() == pytest.approx([float(row["flux"]) for row in rows], rel=1e-5)
    assert (table["noaa"].tolist(), table["lon"].tolist()) == ([None, 11944], [None, -30])
    table.write(tmp_path / "saved.fits")
    assert succeeds("catalog", tmp_path / "saved.fits").stdout == printed


def test_a_skipped_row_warns_and_an_empty_list_has_the_columns(tmp_path):
    (tmp_path / "list").write_text("peak,class\n2014-01-02 10:00,M2.4\n2014-01-03 10:00,large\n")
    with pytest.warns(UserWarning, match="1 unreadable GOES class"):
        assert len(flarepipe.read_flares(str(tmp_path / "list"))) == 1
    (tmp_path / "list").write_text("peak,class\n")
    with pytest.warns(UserWarning, match="holds no flare"):
        table = flarepipe.read_flares(tmp_path / "list")
    assert (len(table), len(table.colnames)) == (0, 6)


@pytest.mark.parametrize("form", ["Table", "QTable", "TAI", "DataFrame", "indexed", "zoned"])
def test_a_table_in_memory_gives_what_its_file_does(lists, form):
    expected = flarepipe.read_flares(lists)
    given = QTable(expected) if form == "QTable" else expected.copy()
    if form == "TAI":
        given["peak_time"] = given["peak_time"].tai
        given["peak_time"].format = "gps"
    elif "Table" not in form:
        given = expected.to_pandas()
        if form == "zoned":
            given["peak_time"] = given["peak_time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
        given = given.set_index("peak_time") if form == "indexed" else given
    before = str(given)
    assert flarepipe.read_flares(given).pformat() == expected.pformat()
    assert flarepipe.read_flares([given, lists[0]]).pformat() == expected.pformat()
    assert str(given) == before


def test_columns_overrule_the_guess_and_units_count():
    given = Table(
        {"t": ["2014-01-02 10:00"], "f": [2.4e-2] * u.mW / u.m**2, "lon": [0.5] * u.rad, "lat": [0] * u.deg}
    )
    with pytest.raises(flarepipe.FlarepipeError, match=r"columns=\{'peak': 'NAME'\}"):
        flarepipe.read_flares(given)
    (row,) = flarepipe.read_flares(given, columns={"peak": "t", "flux": "f", "scale": "science"})
    assert (row["goes_class"], row["flux_scale"], round(row["lon"])) == ("M2.4", "science", 29)
    with pytest.raises(flarepipe.FlarepipeError, match="Give a dict"):
        flarepipe.read_flares(given, columns=["t"])


@pytest.mark.parametrize("paths", ["absent.csv", [], 5, [None], {"peak_time": []}])
def test_what_is_no_list_is_refused(paths):
    with pytest.raises(flarepipe.FlarepipeError, match="flare list"):
        flarepipe.read_flares(paths)
