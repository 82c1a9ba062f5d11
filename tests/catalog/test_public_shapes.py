"""Made-up rows with the quirks of tables that people have published."""

import math
from datetime import datetime

import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.read_regions import read_region_list
from flarepipe.catalog.region_list import ListedRegion
from flarepipe.catalog.times import parse_time
from tests.catalog.lists import brief, read, skipped
from tests.standin.swpc import summary

PEAK = "2012-03-17 04:05"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2011-046T01:56", datetime(2011, 2, 15, 1, 56)),
        ("2012-366", datetime(2012, 12, 31)),
        ("2011-366", None),
        ("2011-000", None),
    ],
)
def test_a_day_of_the_year(text, expected):
    assert parse_time(text) == expected


def test_a_list_by_day_of_the_year():
    assert brief(read("peak,class\n2012-077T04:05:00,M1.5").flares) == [(PEAK, "M1.5", None, None, None)]


def test_idl_writes_a_region_with_many_zeros():
    rows = (f"{PEAK},M1.5,{cell}" for cell in ("11434.00000000000", "0.000000000000000", "11.000"))
    found = read("\n".join(["peak,class,noaa_ar", *rows]))
    assert ([flare.noaa for flare in found.flares], found.warnings()) == ([11434, None, 11000], [])


def test_an_end_that_repeats_the_start_is_not_taken_for_the_peak():
    rows = (f"2014-03-1{day} 04:00,2014-03-1{day} 04:20,2014-03-1{day} 04:00,M1.5" for day in range(4))
    found = read("\n".join(["start,peak,end,class", *rows]))
    assert {(flare.peak_time.minute, flare.end_time) for flare in found.flares} == {(20, None)}


def test_classes_are_found_among_letters_without_a_number():
    found = read(f"peak_UTC,class_at_that_time\n{PEAK},A\n{PEAK},A\n{PEAK},C2.5")
    assert [flare.goes_class for flare in found.flares] == ["C2.5"]
    assert skipped(found) == [(2, "GOES class with no number"), (3, "GOES class with no number")]


def test_letters_alone_are_refused_for_that_reason():
    with pytest.raises(FlarepipeError, match="2 GOES class with no number"):
        read(f"peak,class\n{PEAK},C\n{PEAK},M")


def test_arcseconds_under_an_unclear_name_are_offered():
    content = f"peak,class,map_xcen,map_ycen\n{PEAK},M1.5,-412,60"
    (warning,) = read(content).warnings()
    assert "map_xcen and map_ycen" in warning and "--column x=NAME --column y=NAME" in warning
    assert read(content, "x=map_xcen", "y=map_ycen").flares[0].lon == pytest.approx(-25, abs=1)


def test_stixs_own_arcseconds_are_not_those_seen_from_earth():
    assert read(f"peak,class,CFL_X_arcsec,CFL_Y_arcsec\n{PEAK},M1.5,-412,60").flares[0].lon is None


def test_a_refusal_shows_a_column_far_to_the_right():
    names = [f"n{number}" for number in range(20)]
    with pytest.raises(FlarepipeError, match="n19, when"):
        read(",".join(["class", *names, "when"]) + f"\nM1.5{',0' * 20},{PEAK}")


def test_a_daily_report_of_1997_has_a_heading_without_marks():
    found = read(
        "Prepared by NOAA\n0502 UT 07 Nov 1997\n\nEDITED EVENTS for 1997 Nov 04\n\n"
        "Event     Begin    Max       End  Obs  Q  Type  Loc/Frq   Particulars       Reg#\n\n"
        "1230 +     0410   0415      0420  GO9  5   XRA  1-8A      C3.1    1.0E-03   8100\n"
    )
    assert (brief(found.flares), found.warnings()) == ([("1997-11-04 04:15", "C3.1", 8100, None, None)], [])


def test_regions_dated_in_three_columns_and_plages():
    listed, _, warnings = read_region_list(
        b"year,month,day,noaa,lon,lat,area,mcintosh,spots,hale\n"
        b"2014,3,9,12002,-40,-18,120,Dso,7,Beta\n2014,3,9,11998,35,9,,None,,Plage\n"
    )
    assert warnings == []
    assert listed.reports == {
        datetime(2014, 3, 9): {
            12002: ListedRegion(12002, -40, -18, 120, 7, "DSO", "B"),
            11998: ListedRegion(11998, 35, 9),
        }
    }


def test_a_table_of_regions_says_what_it_lacks():
    listed, line, _ = read_region_list(b"date,noaa,location,area,groups\n2014-03-09,12002,S18E40,120,7")
    assert math.isnan(listed.reports[datetime(2014, 3, 9)][12002].spots)
    assert "no spots or mcintosh or hale, which --column" in line


@pytest.mark.parametrize(("sign", "count"), [(abs, 1), (lambda lon: -lon, 1), (int, 0)])
def test_regions_that_move_east_are_warned_of(sign, count):
    rows = (f"2014-03-{10 + day},12002,{sign(13 * day - 78)},18" for day in range(13))
    *_, warnings = read_region_list("\n".join(["time,noaa,lon,lat", *rows]).encode())
    assert ["move east" in warning for warning in warnings] == [True] * count


def test_a_time_with_a_wide_colon():
    assert parse_time("2011-02-15 01：56") == datetime(2011, 2, 15, 1, 56)


def test_a_summary_pasted_without_its_first_lines():
    whole = summary(datetime(2014, 1, 7), ["1944 S09E01 101 1480 Fkc 19 118 Beta-Gamma-Delta"])
    text = b"SRS Number 7 Issued at 0030Z on 07 Jan 2014\n" + whole.split(b"\n", 2)[2]
    assert read_region_list(text, "pasted")[0] == read_region_list(whole, "whole")[0]
