"""Which column gave each role, how the user overrules it, and columns that contradict each other."""

import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.files import FileContent
from flarepipe.catalog.formats.read import read_table
from flarepipe.catalog.schema import ColumnChoices, Schema
from flarepipe.stages.flare_list.load import load_covered
from tests.catalog.lists import brief, read, skipped
from tests.support import Heard, fails, succeeds

PEAK = "2012-03-17 04:05"
PLACED = (PEAK, "M1.5", 11434, -12, 20)
BARE = (PEAK, "M1.5", None, None, None)


def table(header, *rows):
    """A row for each day from 2014-03-10 on, with its peak in front."""
    return "\n".join([f"peak,{header}", *(f"2014-03-{10 + day} 04:05,{row}" for day, row in enumerate(rows))])


def classes(found):
    return [flare.goes_class for flare in found.flares]


@pytest.mark.parametrize(
    ("content", "columns", "expected"),
    [
        (f"Zeit,Klasse,Gebiet,B,L\n{PEAK},M1.5,1434,20,-12", "peak=zeit noaa=Gebiet lon=L lat=B", PLACED),
        (f"peak,other,class\n2012-03-17 04:00,{PEAK},M1.5", "peak_time=other", BARE),
        (f"when,start,class\n{PEAK},2012-03-17 04:00,M1.5", "time=when", BARE),
        (f"peak,class,size\n{PEAK},C1.0,M1.5", "goes_class=size", BARE),
        (f"peak,class,f\n{PEAK},M1.4,1.5e-5", "flux=f", BARE),
        (f"peak,a,n,b\n{PEAK},M,70,1.5", "class=a level=b", BARE),
        (f"peak,class,region,loc\n{PEAK},M1.5,1434,N20E12", "region=none position=none", BARE),
        (f"peak,class,loc,p\n{PEAK},M1.5,S10W10,N20E12 (1434)", "position=p region=p", PLACED),
        (f"7;{PEAK};0.000015;11434;-12;20", "peak=2 flux=3 region=4 lon=5 lat=6", PLACED),
        (f"7;{PEAK};1.5e-5;11434;-12;20", "peak=2 flux=3 region=4 lon=5 lat=6", PLACED),
        (f'[{{"a": "{PEAK}", "b": 0.000015}}]', "peak=a flux=b", BARE),
        ("My flares\nd t f\n17.03.2012 0405 0.000015", "date=d peak=t flux=f", BARE),
    ],
)
def test_the_user_overrules_the_guess(content, columns, expected):
    assert brief(read(content, *columns.split()).flares) == [expected]


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        ("peak", "not ROLE=NAME"),
        ("peak=absent", "a column from: peak, class, loc"),
        ("colour=class", "a role from: peak, start, end"),
        ("scale=true", "fits no table"),
        ("lon=loc", "no column for lat"),
    ],
)
def test_a_choice_that_fits_nothing_is_refused(tmp_path, column, cause):
    (tmp_path / "list").write_text(table("class,loc", "M1.0,N10W10"))
    assert cause in fails("catalog", tmp_path / "list", "--column", column)
    assert cause in fails(
        "fetch", "--catalog", "list", "--from", ".", "--column", column, "--workdir", "work", cwd=tmp_path
    )


def test_each_list_takes_the_choice_that_fits_it(tmp_path):
    (tmp_path / "a").write_text("t1,class\n2014-01-01 10:00,C1.0")
    (tmp_path / "b").write_text("t2,class\n2014-01-02 10:00,C2.0")
    done = succeeds("catalog", "a", "b", "--column", "peak=t1", "--column", "peak=t2", cwd=tmp_path)
    assert len(done.stdout.splitlines()) == 3


@pytest.mark.parametrize(
    "content",
    [
        "a,b\n1,2",
        f"when,size\n{PEAK},M1.0",
        f"peak,noaa\n{PEAK},11400",
        f"{PEAK},M1.0",
        f"peak,one,two\n{PEAK},C1.0,M1.0",
        f"loc,class,peak\nM1.0,04:05,{PEAK}",
        f"peak (JST),class\n{PEAK},M1.0",
        "peak,class\nnoon,M1.0",
        f"peak,class,flux\n{PEAK},C,2e-3",
        '{"status": 1}',
    ],
)
def test_a_refusal_of_a_table_names_the_cure(content):
    with pytest.raises(FlarepipeError, match="--column"):
        read(content)


def test_one_line_names_the_columns_used_and_the_likely_ones_that_are_not():
    found = read(
        "peak,class,noaa,loc,seen,size2,harp_region,spot,hpc_x,note,empty_time\n"
        f"{PEAK},M1.5,11434,N20E12,2012-03-18 01:00,M1.6,1464,N21E12,-190,nice,"
    )
    assert found.summary().endswith(
        "columns peak=peak, class=class, region=noaa, position=loc; "
        "not used: seen, size2, harp_region, spot, hpc_x"
    )


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("class,flux", ["C1.4,0.0011", "M1.2,0.0064", "X1.1,0.12"]),
        ("type,flux", ["C1.4,0.0011", "M1.2,0.0064", "X1.1,0.12"]),
        ("k,k_val,flux", ["C,14,0.0011", "M,12,0.0064", "X,11,0.12"]),
        ("k,size,peak_flux", ["c,1.4,1.4e-3", "m,1.2,1.2e-2", "x,1.1,0.11"]),
        ("class,flux", ["C1.4,-5.85", "M1.2,-4.92", "X1.1,-3.96"]),
    ],
)
def test_a_flux_that_contradicts_the_class_is_not_used(header, rows):
    found = read(table(header, *rows))
    assert classes(found) == ["C1.4", "M1.2", "X1.1"]
    (warning,) = found.warnings()
    assert "do not fit the classes" in warning


def test_a_letter_alone_refuses_a_flux_that_is_not_the_peaks_unless_the_user_insists():
    content = table("k,flux", "C,0.0011", "M,0.0064", "B,0.0001")
    with pytest.raises(FlarepipeError, match="the numbers in flux do not fit the classes in k"):
        read(content)
    assert classes(read(content, "flux=flux")) == ["X11.0", "X64.0", "X1.0"]


def test_one_row_whose_flux_and_class_disagree_is_kept_and_named():
    found = read(table("class,flux", "C1.4,1.4e-6", "M1.2,1.2e-6", "C2.0,2.8e-6"))
    assert classes(found) == ["C1.4", "M1.2", "C2.0"]
    assert found.warnings() == ["rows kept: 1 flux that is not of the class (line 3: 'M1.2 1.2e-6')"]


def test_a_start_that_is_another_events_is_refused_until_it_is_set_aside():
    content = table("class,begin", *(f"M1.0,2014-03-{day} 23:00" for day in range(10, 14)))
    with pytest.raises(FlarepipeError, match=r"peak before they start.*--column start=none"):
        read(content)
    assert [flare.peak_time.day for flare in read(content, "start=none").flares] == [10, 11, 12, 13]


def test_a_bad_first_row_is_not_taken_for_a_header():
    found = read("17-Mar-2012 03:00 03:05 03:10 big\n" + "17-Mar-2012 04:00 04:05 04:10 M1.5\n" * 2)
    assert skipped(found) == [(1, "unreadable GOES class")]


def test_a_chosen_column_in_a_local_time_is_warned_of():
    assert "read as UTC" in read(f"t (JST),class\n{PEAK},M1.0", "peak=t").warnings()[0]


def test_grades_of_quality_are_no_classes():
    found = read(table("quality,n,flux", "A,12,1.4e-6", "B,30,1.2e-5"))
    assert (classes(found), found.warnings()) == (["C1.4", "M1.2"], [])


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("lon,lat,loc", ["-30,10,N10W30", "40,-5,S05E40"], "lon and lat disagree with loc"),
        ("noaa,ar", ["12002,1990", "12005,1991"], "noaa disagree with ar"),
        ("goes", ["M1.0", "X2.0"], "class disagree with goes"),
        ("date", ["2014-04-10", "2014-04-11"], "peak disagree with date"),
        ("noaa,lon,lat", [f"12002,{50 - 13 * day},10" for day in range(8)], "count east as positive"),
    ],
)
def test_columns_that_say_the_same_thing_are_checked_against_each_other(header, rows, cause):
    (warning,) = read(table(f"class,{header}", *(f"C1.0,{row}" for row in rows))).warnings()
    assert cause in warning


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("hpc_x,hpc_y", [f"{n / 10 - 0.45:.2f},-0.3" for n in range(9)], "another unit"),
        ("hpc_x,hpc_y", [f"{13 * n - 60},-12" for n in range(9)], "another unit"),
        ("lon,lat", [f"{n / 4 - 1.1:.2f},-0.2" for n in range(9)], "another unit"),
        ("ns,lat,ew,lon", ["S,12,E,40", "S,12,W,3"], "lack the signs that stand in ns and ew"),
        ("location", [f'"(-12, {lon})"' for lon in (-58, -20, 10, 55)], "not Stonyhurst"),
    ],
)
def test_numbers_that_cannot_be_positions_are_not_used(header, rows, cause):
    found = read(table(f"class,{header}", *(f"C1.0,{row}" for row in rows)))
    (warning,) = found.warnings()
    assert cause in warning
    assert {flare.lon for flare in found.flares} == {None}


def test_a_column_in_another_unit_is_not_taken_by_its_name():
    assert brief(read(f"peak,class,Solar X (arcmin),Solar Y (arcmin)\n{PEAK},M1.5,3,5").flares) == [BARE]
    with pytest.raises(FlarepipeError, match="no column of GOES classes"):
        read(f"peak,flux [mW/m2]\n{PEAK},1.5e-3")


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("peak,flux (0.5-4 A),flux (1-8 A)", "2014-03-1{} 04:05,2e-6,1e-5", "'flux=flux (1-8 A)' takes"),
        ("date,Peak (HXR),Peak (GOES),class", "2014-03-1{},04:02,04:05,C1.0", "'peak=Peak (GOES)' takes"),
        ("date,peak,minute,class", "2014-03-1{},4,5,C1.0", "hours alone"),
        ("date,time,peak,class", "2014-03-1{},04:05,136,C1.0", "its only time, time, is taken"),
        ("date,begin,maximum,class", "2014-03-1{},04:05,13:00,C1.0", "times of other events"),
    ],
)
def test_a_peak_or_flux_that_may_be_something_elses_is_warned_of(header, row, cause):
    (warning,) = read("\n".join([header, *map(row.format, range(6))])).warnings()
    assert cause in warning


@pytest.mark.parametrize("title", ["Peak time (UTC+9)", "Peak (LT)", "Peak time (Beijing)", "peak_jst"])
def test_a_peak_in_a_local_time_is_refused(title):
    with pytest.raises(FlarepipeError, match="local time"):
        read(f"{title},class\n{PEAK},M1.0")


def test_a_start_before_midnight_does_not_move_a_peak_whose_date_is_given():
    found = read("Peak date,Start,Peak,End,Class\n2014-10-20,23:55,00:04,00:18,C1.0")
    (flare,) = found.flares
    assert [f"{time:%d %R}" for time in (flare.start_time, flare.peak_time, flare.end_time)] == [
        "19 23:55",
        "20 00:04",
        "20 00:18",
    ]
    assert found.warnings() == []


@pytest.mark.parametrize(
    ("fluxes", "cause"),
    [
        ([1e-3, 2e-4, 4e-3, 3e-4, 9e-6], "4 X flares and 1 C flares"),
        ([1e-7, 2e-8] * 2, "no flare above class B"),
    ],
)
def test_a_list_that_is_unlike_the_sun_is_warned_of(fluxes, cause):
    (warning,) = read(table("flux", *fluxes)).warnings()
    assert cause in warning
    assert "--column" in warning


def test_a_list_with_no_flare_above_b_labels_no_chance(tmp_path):
    path, heard = tmp_path / "list", Heard()
    path.write_text(table("class,noaa", "B1.0,12002", "A9.0,12002"))
    assert len(load_covered(None, [path], None, None, heard, for_labels=True).flares) == 2
    assert "cannot label the chance" in heard.warnings[0]
    path.write_text("peak,class\n" + "".join(f"2014-03-{day:02} 04:05,B1.0\n" for day in range(1, 31)))
    flags = "--catalog", "list", "--from", ".", "--select", "daily", "--workdir", "work"
    assert "Error: The flare list has no flare above class B" in fails("fetch", *flags, cwd=tmp_path)


@pytest.mark.parametrize(
    ("extra", "columns", "scale", "guessed"),
    [
        ("n", [], "operational", 1),
        ("n", ["scale=science"], "science", 0),
        ("satellite", [], "operational", 0),
        ("satellite", ["flux_scale=Science"], "science", 0),
    ],
)
def test_a_scale_is_stated_or_else_counted_as_a_guess(extra, columns, scale, guessed):
    found = read(table(f"class,{extra}", "M1.0,15"), *columns)
    assert (found.flares[0].flux_scale, found.guessed_scales) == (scale, guessed)


@pytest.mark.parametrize(
    "header",
    [
        "",
        "Date Start Peak End Class Position Region",
        "Date  Start Time  Peak Time  End Time  GOES Class  Position  NOAA Region",
        "Date Start Time Peak Time End Time Class Position (if known) Region",
        "# Columns: Date, Start, Peak, End, Class, Position, Active Region",
    ],
)
def test_spaces_may_hide_empty_cells(header):
    found = read(
        f"{header}\n17/03/2012 04:00 04:05 04:10 M1.5 N20E12 11434\n17/03/2012 05:00 05:05 05:10 C1.5 11434\n"
        "17/03/2012 06:00 06:05 06:10 X10 N20E11\n17/03/2012 23:55 00:05 00:10 B1.5\n"
        "18/03/2012 07:00 07:10 C1.5 N20E01 11434\n"
    )
    assert brief(found.flares) == [
        PLACED,
        ("2012-03-17 05:05", "C1.5", 11434, None, None),
        ("2012-03-17 06:05", "X10.0", None, -11, 20),
        ("2012-03-18 00:05", "B1.5", None, None, None),
    ]
    assert [line for line, _ in skipped(found)] == [6]  # which of its three times is missing cannot be told


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_any_kind_of_table_is_read_by_its_roles(separator):
    schema = Schema(
        "list of spots", {"time": "time day", "noaa": "noaa ar", "area": "area"}, ("time", "noaa")
    )
    rows = ["Spots as of 2020-01-01", "DAY,AR,Size,area,Seen", ",,,,", "13.01.2014,11944,10,5,2014-01-14"]
    content = FileContent("\n".join(rows).replace(",", separator).encode("utf-16"))
    spots = read_table(content, schema.choosing(ColumnChoices(["area=size"])))
    assert (str(*spots.times("time")), spots.cells("noaa"), spots.numbers("area"), spots.lines) == (
        "2014-01-13 00:00:00",
        ["11944"],
        [10],
        [4],
    )
    assert spots.describe() == "columns time=DAY, noaa=AR, area=Size; not used: area, Seen"


def test_a_refusal_names_a_chosen_column_that_is_not_there(tmp_path):
    (tmp_path / "flares.csv").write_text("quand,class\n2011-02-15T01:56,X2.2\n")
    assert "none is called quant" in fails("catalog", tmp_path / "flares.csv", "--column", "peak=quant")
