from datetime import datetime

import pytest
from astropy.time import Time

from flarepipe.catalog.times import parse_time, tai_of_utc, utc_of_tai
from tests.catalog.lists import read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2013-03-01", "2013-03-01 00:00"),
        (" 2013-03-01T13:00+01:00 ", "2013-03-01 12:00"),
        ("2013.03.01_12:00:00_TAI", "2013-03-01 11:59:25"),
        ("2013.03.01_12:00_TAI", "2013-03-01 11:59:25"),
        ("2013.03.01_12:00:00.340_TAI", "2013-03-01 11:59:25.34"),
        ("2013-03-01T12:00:00.34Z", "2013-03-01 12:00:00.34"),
        ("2012-06-30T23:59:60Z", "2012-07-01 00:00"),
        ("10-Jan-2014 12:00:00.500", "2014-01-10 12:00:00.5"),
        ("13/01/2014", "2014-01-13 00:00"),
    ],
)
def test_one_time(text, expected):
    assert parse_time(text) == datetime.fromisoformat(expected)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "soon",
        "12:00",
        "2014",
        "02/01/2014",
        "201402",
        "15-02-11",
        "2014-02-30",
        "2014-01-01 25:00",
        "-4712.01.01_12:00:00_TAI",
    ],
)
def test_what_is_no_time_or_is_in_doubt(text):
    assert parse_time(text) is None


@pytest.mark.parametrize("text", ["2010-05-01 00:00", "2016-12-31 23:59:59", "2017-01-01 00:00:01"])
def test_tai_is_astropys(text):
    utc = datetime.fromisoformat(text)
    assert tai_of_utc(utc) == Time(utc).tai.to_datetime()
    assert utc_of_tai(tai_of_utc(utc)) == utc


@pytest.mark.parametrize(
    ("content", "peaks"),
    [
        ("peak,class\n2013.03.01_00:00:00_TAI,C1.0", ["2013-02-28 23:59:25"]),
        ("date,peak,class\n991231,2350,C1.0\n101,15,C1.0", ["1999-12-31 23:50:00", "2000-01-01 00:15:00"]),
        ("date,peak,class\n300113,100,C1.0\n010213,100,C1.0", ["2013-01-30 01:00:00", "2013-02-01 01:00:00"]),
    ],
)
def test_columns_of_times(content, peaks):
    assert [str(flare.peak_time) for flare in read(content).flares] == peaks
