"""HEK tables as astropy and openpyxl write them."""

import json
from datetime import datetime, time

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.time import Time
from openpyxl import Workbook
from sunpy.coordinates import HeliographicStonyhurst, Helioprojective

from flarepipe import FlarepipeError
from flarepipe.catalog.read import read_flare_list
from tests.catalog.lists import brief, skipped

TEXT = "csv basic tab rdb commented_header fixed_width fixed_width_two_line rst ipac html latex aastex"
FORMATS = [*(f"ascii.{name}" for name in TEXT.split()), "jsviewer"]
TYPED = ["ascii.ecsv", "ascii.mrt", "fits", "hdf5"]  # which cannot hold a column of objects
COLUMNS = ["event_starttime", "event_peaktime", "fl_goescls", "ar_noaanum", "frm_name"]
FLARES = [("2012-03-17 04:05", "M1.5", 11434, -12, 20), ("2012-03-18 23:50", "C2.0", None, None, None)]

pytestmark = pytest.mark.filterwarnings("ignore")


def saved(table, path, form, **options):
    table.write(
        path,
        format=form,
        overwrite=True,
        **({"path": "hek", "serialize_meta": True} if form == "hdf5" else {}),
        **options,
    )
    return read_flare_list(path)


def rounded(flares):
    return [(*row[:3], *(angle and round(angle) for angle in row[3:])) for row in brief(flares)]


@pytest.fixture(scope="module")
def made_up():
    """With the types that sunpy gives. The last two rows are another author's."""
    peaks = Time(["2012-03-17 04:05", "2012-03-18 23:50", "2012-03-17 04:06", "2012-03-19 01:00"])
    lon, lat = [0.0, 0, -12, 30], [0.0, 0, 20, 5]
    hgs = SkyCoord(lon * u.deg, lat * u.deg, frame=HeliographicStonyhurst(obstime=peaks))
    hpc = hgs.transform_to(Helioprojective(observer="earth", obstime=peaks))
    each = np.empty(4, object)
    for row, place in enumerate([hgs[0], hpc[1], hpc[2], hgs[3]]):
        each[row] = place
    return Table(
        {
            "event_starttime": peaks - 5 * u.min,
            "event_peaktime": peaks,
            "fl_goescls": MaskedColumn(["M1.5", "C2.0", "M1.6", ""], mask=[0, 0, 0, 1]),
            "ar_noaanum": MaskedColumn([11434, 11111, 0, 0], mask=[0, 1, 0, 1]),
            "frm_name": ["SWPC", "SWPC", "SSW Latest Events", "Flare Detective"],
            **{"hgs_x": lon, "hgs_y": lat, "hpc_coord": hpc, "event_coord": each},
        }
    )


@pytest.mark.parametrize("form", FORMATS + TYPED)
def test_every_format_gives_the_same_flares(made_up, tmp_path, form):
    for place in (["hgs_x", "hgs_y"], ["hpc_coord"], *([["event_coord"]] if form in FORMATS else [])):
        found = saved(made_up[COLUMNS + place], tmp_path / "list", form)
        assert rounded(found.flares) == FLARES, place
        assert [reason for _, reason in skipped(found)] == ["no GOES class"]


@pytest.mark.parametrize("form", ["ascii.ecsv", "fits", "hdf5"])
def test_masks_and_julian_dates_in_columns_of_their_own(made_up, tmp_path, form):
    table = made_up[[*COLUMNS, "hgs_x", "hgs_y"]]
    table["event_peaktime"][1] = np.ma.masked
    methods = {MaskedColumn: "data_mask", **({Time: "jd1_jd2"} if form == "ascii.ecsv" else {})}
    found = saved(table, tmp_path / "list", form, serialize_method=methods)
    assert brief(found.flares) == FLARES[:1]


@pytest.mark.parametrize("encoding", ["tabledata", "binary2"])
def test_votable(made_up, tmp_path, encoding):
    table = made_up[[*COLUMNS, "hgs_x", "hgs_y"]]
    for name in COLUMNS[:2]:
        table[name] = table[name].isot
    assert brief(saved(table, tmp_path / "list", "votable", tabledata_format=encoding).flares) == FLARES


def test_sunpys_own_table_of_a_recorded_reply(data, tmp_path):
    from sunpy.net.hek import HEKTable

    reply = data / "responses" / "hek_client_0.json"
    rows = json.loads(reply.read_text("latin-1"), strict=False)["result"]
    table = HEKTable._from_search(Table(rows[6:14]))
    expected = [("2011-08-09 07:23", "C1.4", 11263, 69, 15), ("2011-08-09 08:05", "X6.9", 11263, 69, 17)]
    assert brief(read_flare_list(reply).flares) == expected
    for part, forms in [
        (table[[*COLUMNS, "event_coord"]], FORMATS),
        (table[[*COLUMNS, "hpc_x", "hpc_y"]], TYPED),
        (table.raw, ["votable", "ascii.ecsv", "ascii.ipac", "ascii.fixed_width", "ascii.html"]),
    ]:
        for form in forms:
            assert rounded(saved(part, tmp_path / "list", form).flares) == expected, form


def test_a_workbook_with_notes_and_a_sheet_for_each_day(tmp_path):
    book = Workbook()
    book.active.append(["These flares are made up", 1])
    for rows in (
        [
            ["Flares"],
            [],
            ["Peak", "Class", "NOAA", "Location"],
            [datetime(2012, 3, 17, 4, 4, 59, 999000), "M1.5", 11434.0, "N20E12"],
        ],
        [["Date", "Max", "Class"], [datetime(2012, 3, 18), time(23, 50), "C2.0"]],
        [["Peak", "Class"], ["03/04/2012 10:00", "C1.0"]],
    ):
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "list")
    found = read_flare_list(tmp_path / "list")
    assert brief(found.flares) == FLARES
    assert "no flare list in sheet 'Sheet'" in found.summary()
    assert "sheet 'Sheet3' is left out: the order of day and month is ambiguous" in found.warnings()[0]


def test_an_image_is_no_list(tmp_path):
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(np.zeros((4, 4)))]).writeto(tmp_path / "image")
    with pytest.raises(FlarepipeError, match=r"no table\. Give folders of images to --from"):
        read_flare_list(tmp_path / "image")
