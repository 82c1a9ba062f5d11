"""Made-up lists in the forms that services write and that spreadsheets re-save."""

import gzip
import random
from datetime import datetime, timedelta

import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.read import read_flare_list
from tests.catalog.lists import brief, ncei_report, read, skipped

TABLE = """peak_time,goes_class,noaa,lon,lat,remark
2012-03-17 04:05,M1.5,11434,-12.5,20,café
2012-11-02 23:50,X10.0,11600,,,
"""
FLARES = [("2012-03-17 04:05", "M1.5", 11434, -12.5, 20), ("2012-11-02 23:50", "X10.0", 11600, None, None)]
HEADER, FIRST, SECOND = TABLE.splitlines()

RESAVED = {
    **{name: TABLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: TABLE.encode(name) for name in ("cp1252", "mac-roman")},
    "windows": TABLE.replace("\n", "\r\n") + "\x1a",
    "old mac": TABLE.replace("\n", "\r"),
    "tabs": TABLE.replace(",", "\t"),
    "bars": TABLE.replace(",", " | "),
    "decimal commas": "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
    "title": f"Flares by class, region and date\n,,,,,\n\n{TABLE},,,,,\n",
    "comments": f"# made by hand\n# {HEADER}\n{FIRST}\n# later\n{SECOND}\n",
    "joined": f"{HEADER}\n{FIRST}\n{HEADER}\n{SECOND}\n",
    "index": f"{HEADER}\n0,{FIRST}\n1,{SECOND}\n",
    "trailing separators": f"{HEADER}\n{FIRST},\n{SECOND},\n",
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in TABLE.splitlines()),
    "cell of two lines": TABLE.replace("café", '"two\nlines"'),
    "quote left open": TABLE.replace("café", '"open').replace(",,,", ',,,"too'),
    "names": TABLE.replace(HEADER, "Peak Time (UTC),Flare Class,Active Region,Longitude [deg],Latitude,"),
    "typography": TABLE.replace("-12.5", "−12.5°").replace("M1.5", "m\xa01.5").replace("11434", "１１４３４"),
    "region styles": TABLE.replace("11434", '"11,434"').replace("11600", "1.1600E+04"),
    "short regions": TABLE.replace("11434", "AR 1434").replace("11600", "1600.0"),
    "kept as text": TABLE.replace("11434", '="11434"').replace("11600", "'11600"),
    "flux for class": TABLE.replace("goes_class", "flux").replace("M1.5", "1.5e-5").replace("X10.0", "0.001"),
    "ecsv": "# %ECSV 1.0\nevent_peaktime fl_goescls ar_noaanum hgs_x hgs_y\n"
    '"2012-03-17 04:05:00.000" M1.5 11434 -12.5 20\n"2012-11-02 23:50:00.000" X10 11600 0 0\n',
    "sunpy": "event_date,start_time,peak_time,end_time,goes_class,goes_location,noaa_active_region\n"
    '2012-03-17,0400,405,0410,M1.5,"(-12.5, 20)",11434\n2012-11-02,23:40,23:50,00:10,X10,"(0, 0)",11600\n',
    "gzip": gzip.compress(TABLE.encode()),
    "markdown": "| "
    + f"{HEADER}\n-,-,-,-,-,-\n{FIRST}\n{SECOND} |".replace(",", " | ").replace("\n", " |\n| "),
    "units": f"{HEADER}\nUTC,,,deg,deg,\n{FIRST}\n{SECOND}\n",
    "errors in the first column": f"n,{HEADER}\n#N/A,{FIRST}\n#DIV/0!,{SECOND}\n",
    "row numbers under #": f"#,{HEADER}\n1,{FIRST}\n2,{SECOND}\n",
    "no header": "7;2012-03-17 04:00;2012-03-17 04:30;2012-03-17 04:05;M1.5;(-12.5, 20);1434\n"
    "8;2012-11-02 23:40;2012-11-03 00:10;2012-11-02 23:50;X10;(0, 0);11600\n",
}


@pytest.mark.parametrize("form", RESAVED)
def test_a_resaved_table_gives_the_same_flares(form):
    found = read(RESAVED[form])
    assert brief(found.flares) == FLARES
    assert not found.problems


def test_tabs_are_preferred_to_the_spaces_inside_names():
    rows = [
        "Flare ID,Start Time,Peak Time,End Time,Class Type,Source Location,Active Region,Note",
        "a,2012-03-17T04:00,2012-03-17T04:05,2012-03-17T04:30,M1.5,N20E12,11434,seen from two satellites",
    ]
    found = read("\n".join(rows).replace(",", "\t"))
    assert brief(found.flares) == [("2012-03-17 04:05", "M1.5", 11434, -12, 20)]


def peaks(*times):
    return read("peak;class\n" + "".join(f"{time};C1.0\n" for time in times))


@pytest.mark.parametrize(
    "style",
    [
        *(
            "%Y-%m-%dT%H:%M:%S.000Z",
            "%Y/%m/%d %H:%M",
            "%Y.%m.%d_%H:%M:%S_UTC",
            "%Y%m%dT%H%M%S",
            "%Y%m%d %H%M",
        ),
        *("%m/%d/%y %H:%M", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y %H:%M", "%d.%m.%y %H:%M", "%y/%m/%d %H:%M"),
        *(
            "%d-%b-%Y %H:%M:%S",
            "%d-%b-%y %H:%M",
            "%B %d, %Y %I:%M %p",
            "%a, %d %b %Y %H:%M GMT",
            "%Y %b %d %H:%M",
        ),
    ],
)
def test_date_spellings(style):
    rng = random.Random(style)
    times = [datetime(2011, 1, 1) + timedelta(minutes=rng.randrange(2 * 10**6)) for _ in range(100)]
    times += [datetime(2012, 2, 29, 0, 0), datetime(2012, 2, 29, 12, 0)]
    assert [f.peak_time for f in peaks(*(time.strftime(style) for time in times)).flares] == times


@pytest.mark.parametrize(
    "text",
    [
        "2012-03-17T06:05:00+02:00",
        "2012-03-16 23:05-0500",
        "40985.170139",
        "2456003.670139",
        "1331957100000",
        "17 March 2012 at 04:05",
    ],
)
def test_zones_and_spreadsheet_days_become_utc(text):
    assert peaks(text).flares[0].peak_time == datetime(2012, 3, 17, 4, 5)


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        (["03/03/2012 10:00", "03/04/2012 10:00"], "'03/04/2012' in line 3 may be 2012-03-04 or 2012-04-03"),
        (["3.4.12 10:00"], "may be 2012-03-04 or 2012-04-03"),
        (["13/04/2012 10:00", "14/04/2012 10:00", "04/15/2012 10:00"], "'04/15/2012' in line 4 is not"),
        (["14/01/07 10:00", "14/01/09 10:00"], "may be 2007-01-14 or 2014-01-07"),
    ],
)
def test_an_ambiguous_day_and_month_is_an_error(times, cause):
    with pytest.raises(FlarepipeError, match="ambiguous") as error:
        peaks(*times)
    assert cause in str(error.value)
    assert "YYYY-MM-DD" in str(error.value)


def test_peaks_that_are_all_at_midnight_get_a_warning():
    (warning,) = peaks(*(f"2012-03-0{day} 00:00:00" for day in range(1, 9))).warnings()
    assert "dates without a time of day" in warning


def test_one_date_settles_the_order_of_all():
    found = peaks("03/04/2012 10:00", "13/04/2012 10:00", "33/33/2012 10:00")
    assert [f"{flare.peak_time:%m-%d}" for flare in found.flares] == ["04-03", "04-13"]
    assert "day/month/year" in " ".join(found.notes)
    assert [problem.line for problem in found.problems] == [4]


def test_bad_rows_are_counted_with_their_lines():
    found = read(
        """start_time,peak_time,end_time,class,noaa,lon,lat
,2012-03-17 04:05,,M1.5,11434,10,20
,,,M1.5,11434,,
,2012-03-17,,M1.5,11434,,
,2012-02-30 04:05,,M1.5,11434,,
,2012-03-17 05:05,,,11434,,
,2012-03-17 06:05,,Q1.0,11434,,
,2012-03-17 07:05,,M1,5,11434,10,20
2012-03-17 13:00,2012-03-17 00:00,2012-03-17 13:20,M1.5,11434,,
,2012-03-17 08:05,,C1.0,1.14E+04,10,120
"""
    )
    assert skipped(found) == [
        (8, "more cells than the header has names"),
        (3, "no peak time"),
        (4, "unreadable peak time"),
        (5, "unreadable peak time"),
        (6, "no GOES class"),
        (7, "unreadable GOES class"),
        (9, "peak before start"),
    ]
    assert "2 unreadable peak time (first in line 4: '2012-03-17')" in found.warnings()[0]
    assert [problem.reason for problem in found.problems if problem.outcome != "rows skipped"] == [
        "unreadable region",
        "unreadable position",
    ]
    assert brief(found.flares)[1:] == [("2012-03-17 08:05", "C1.0", None, None, None)]


@pytest.mark.parametrize(
    ("times", "peak", "mended", "warning"),
    [
        ("03 23:50,03 23:55,03 00:10", "03 23:55", 1, None),
        ("03 23:50,03 00:05,03 00:10", "04 00:05", 2, "peak was moved"),
        ("04 06:20,03 06:46,04 07:05", "04 06:46", 1, "peak was moved"),
        ("04 06:20,03 06:46,03 07:05", "03 06:46", 1, "start was dropped"),
        ("03 06:20,04 06:46,03 07:05", "04 06:46", 1, "end was dropped"),
    ],
)
def test_a_peak_moves_only_to_agree_with_the_other_times_and_never_silently(times, peak, mended, warning):
    found = read("start,peak,end,class\n2023-01-" + times.replace(",", ",2023-01-") + ",C1.0")
    assert f"{found.flares[0].peak_time:%d %R}" == peak
    assert f"{mended} time" in found.summary()
    assert [warning in text for text in found.warnings()] == ([True] if warning else [])


def test_a_value_across_the_edge_of_a_fixed_column_is_not_cut_short():
    found = read(
        "Peak              Class  NOAA   Note\n----              -----  ----   ----\n"
        "2012-03-17 04:05  M1.5   11434\n2012-03-17 05:05  M1.5      11434\n"
    )
    assert [flare.noaa for flare in found.flares] == [11434]
    assert [line for line, _ in skipped(found)] == [4]


def ngdc_line(date, start, end, peak, position, size, region=""):
    return f"31777{date}  {start} {end} {peak} {position:<31}{size}    G15  1.0E-02 {region}"


def test_ngdc_midnight_x10_and_region_numbers():
    lines = [
        ngdc_line("031028", "2351", "0024", "0010", "S16E08", "X172", " 0486"),
        ngdc_line("010402", "2132", "2203", "2151", "N19W72SXI", "X200", " 9393"),
        ngdc_line("120101", "0100", "0120", "0110", "", "B 19", "00000"),
        "31777120101  0200 02",
    ]
    found = read("\n".join(lines))
    assert brief(found.flares) == [
        ("2003-10-29 00:10", "X17.2", 10486, -8, -16),
        ("2001-04-02 21:51", "X20.0", 9393, 72, 19),
        ("2012-01-01 01:10", "B1.9", None, None, None),
    ]
    assert found.flares[0].end_time == datetime(2003, 10, 29, 0, 24)
    assert [problem.line for problem in found.problems] == [4]


def test_joined_daily_reports_keep_their_dates_and_scales():
    found = read(
        """:Date: 2020 01 05
100 +     2350   0002     A0010  G15  5   XRA  1-8A      B1.7    1.2E-04   2755
110       0300   ////      0310  G15  5   XRA  1-8A      B1.0    1.2E-04
:Date: 2020 05 29
100      B0713  U0724      0728  G16  5   XRA  1-8A      M1.1    2.0E-03
100       0720   0724      0730  LEA  3   FLA  N32E80    SF                2764
:Date: 2020 05 30
NO EVENT REPORTS.
"""
    )
    assert brief(found.flares) == [
        ("2020-01-06 00:02", "B1.7", 12755, None, None),
        ("2020-05-29 07:24", "M1.1", 12764, -80, 32),
    ]
    assert [flare.flux_scale for flare in found.flares] == ["operational", "science"]
    assert [(problem.line, problem.reason) for problem in found.problems] == [(3, "no peak time")]


def test_nceis_report_is_on_the_science_scale_at_any_date():
    xrs = {"flare_loc_xrs_hgs_lon": -14.5, "flare_loc_xrs_hgs_lat": 3}
    swpc = {"flare_loc_swpc_hgs_lon": 4.0, "flare_loc_swpc_hgs_lat": -10.0}
    found = read(
        ncei_report(
            {"time": "2017-09-04 05:49:00", "flare_class": "M1.7", "active_region": "2673.0", **swpc, **xrs},
            {"time": "2012-01-01 00:00:00", "xrsb_irrad": 2.54e-6, **xrs},
        )
    )
    assert brief(found.flares) == [
        ("2017-09-04 05:49", "M1.7", 12673, 4, -10),
        ("2012-01-01 00:00", "C2.5", None, -14.5, 3),
    ]
    assert {flare.flux_scale for flare in found.flares} == {"science"}


def test_hek_coordinates_are_read_in_their_frame():
    found = read(
        "event_peaktime,fl_goescls,event_coord1,event_coord2,event_coordsys\n"
        "2012-01-01T01:00:00,C1.0,40,-20,UTC-HGS-TOPO\n2012-01-01T02:00:00,C1.0,40,-20,UTC-HPC-TOPO\n"
        "2012-01-01T03:00:00,C1.0,40,-20,UTC-HGC-TOPO\n"
    )
    assert [flare.lon for flare in found.flares] == [40, pytest.approx(2.35, abs=0.02), None]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b" \n", "empty"),
        (b"PK\x03\x04....", "cannot be read.*save it as CSV"),
        (b"\xd0\xcf\x11\xe0", "Excel workbook in the old format"),
        (b"SIMPLE  =", "FITS file that cannot be read"),
        (b"\x89HDF", "HDF5 file that cannot be read"),
        (b"<!DOCTYPE html><title>404</title>", "web page"),
        (b'{"result": [', "JSON is broken"),
        (b'{"status": 1}', "JSON, but no flare list"),
        (bytes(range(256)), "not a flare list"),
        (b"peak_time,noaa\n2012-01-01 00:00,11400\n", "no column of GOES classes"),
        (b"2012-01-01 00:00,M1.0\n", "no header.*three columns of times"),
        (b"when,size\n2012-01-01 00:00,M1.0\n", "no column of peak times .its columns: when, size"),
        (b"peak,one,two\n2012-01-01 00:00,C1.0,M1.0\n", "one and two may each hold the class"),
        (b"loc,class,peak\nM1.0,04:05,2012-01-01 04:00\n", "header does not line up"),
        (b"peak (JST),class\n2012-01-01 04:00,M1.0\n", "local time"),
        (b"sep_peak_time,class\n2012-01-01 04:00,M1.0\n", "no column of peak times"),
        (b"start,peak,class\n2016-01-01 23:00,2015-01-02 00:10,M2.3\n", "peak before start"),
        (b"time,class\n539873340.0,M1.0\n", "seconds since an unknown date"),
        (b"start_time,class\n2012-01-01 00:00,M1.0\n", "no column of peak times"),
        (b"peak_time,class\nnoon,M1.0\n", "none of its rows gives a flare"),
    ],
)
def test_refusals_name_the_file_and_the_cause(content, cause):
    with pytest.raises(FlarepipeError, match=rf"list\.csv: .*{cause}"):
        read(content)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(FlarepipeError, match="it holds no file"):
        read_flare_list(tmp_path)
    with pytest.raises(FlarepipeError, match=r"absent\.csv"):
        read_flare_list(tmp_path / "absent.csv")


def test_a_mangled_list_is_read_or_refused_and_never_crashes():
    rng = random.Random(0)
    lists = [text.encode() for text in RESAVED.values() if isinstance(text, str)]
    lists.append(ngdc_line("120101", "0100", "0120", "0110", "N10E10", "B 19", "11400").encode())
    lists.append(b":Date: 2020 01 05\n100 2350 0002 0010 G15 5 XRA 1-8A B1.7 1.2E-04 2755")
    lists.append(b'[{"event_peaktime": "2012-01-01T01:00:00", "fl_goescls": "C1.0", "hgs_x": 1, "hgs_y": 2}]')
    read_well = 0
    for _ in range(800):
        content = bytearray(rng.choice(lists))
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(content))
            content[place : place + rng.randint(0, 3)] = rng.choices(
                b'09:-/,;." \n\0\xffeE', k=rng.randint(0, 3)
            )
        try:
            flares = read(bytes(content)).flares
        except FlarepipeError:
            continue
        assert all(flare.flux > 0 and abs(flare.lat or 0) <= 90 for flare in flares)
        read_well += bool(flares)
    assert 200 < read_well < 800
