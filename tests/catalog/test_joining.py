"""Several lists into one: duplicates, flux scales and the window."""

import io
import random
from datetime import datetime

import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.duplicates import fill_gaps, merge_duplicates
from flarepipe.stages.flare_list.load import load_covered, parse_window
from flarepipe.store.csv import write_csv
from tests.catalog.lists import brief, flare, ncei_report
from tests.support import Heard, succeeds


def test_repeats_fill_each_others_gaps():
    start = datetime(2014, 1, 1, 9, 50)
    merged = merge_duplicates(
        [
            flare("2014-01-01T10:01", start_time=start),
            flare("2014-01-01T10:01:30", noaa=11944),
            flare("2014-01-01T10:00", start_time=start, lon=5.0, lat=6.0),
            flare("2014-01-01T10:01", lon=50.0, lat=60.0),
        ]
    )
    assert brief(merged) == [("2014-01-01 10:01", "M1.0", 11944, 5, 6)]


@pytest.mark.parametrize(
    "other",
    [
        flare("2014-01-01T10:00", noaa=11945),
        flare("2014-01-01T10:00", "M1.1", noaa=11944),
        flare("2014-01-01T10:02", noaa=11944),
        flare("2014-01-01T10:00", "M5.0", noaa=11944, scale="science"),
    ],
)
def test_flares_that_differ_stay_apart(other):
    assert len(merge_duplicates([flare("2014-01-01T10:00", noaa=11944), other])) == 2


def test_names_are_unique_and_no_region_is_lost_whatever_the_order():
    rng = random.Random(1)
    for _ in range(200):
        flares = [
            flare(
                f"2014-01-01T10:0{rng.randrange(4)}",
                rng.choice(["M1.0", "M1.4"]),
                rng.choice([None, 11944, 11945]),
                rng.choice(["operational", "science"]),
            )
            for _ in range(8)
        ]
        merged = merge_duplicates(flares)
        assert len({f.name for f in merged}) == len(merged)
        assert {f.noaa for f in merged} - {None} == {f.noaa for f in flares} - {None}
        assert merged == sorted(merged, key=lambda f: f.peak_time)


def timed(peak, goes_class, noaa=None, lon=None, start="09:50", end="10:20"):
    start_time, end_time = (datetime.fromisoformat(f"2014-01-01T{clock}") for clock in (start, end))
    place = {"lon": lon, "lat": None if lon is None else 10}
    return flare(f"2014-01-01T{peak}", goes_class, noaa, start_time=start_time, end_time=end_time, **place)


@pytest.mark.parametrize(
    ("first", "other", "noaa", "lon", "same"),
    [
        (timed("10:00", "X3.9"), timed("10:01", "X4.0", 11944, 30), 11944, 30, True),
        (timed("10:00", "C9.9", 11944), timed("10:06", "M1.0", None, 30), 11944, 30, True),
        (timed("10:00", "M2.4", None, 28), timed("10:00", "M2.5", 11944, 30), 11944, 28, True),
        (timed("10:00", "M2.4", None, -40), timed("10:00", "M2.4", 11944, 30), None, -40, True),
        (timed("10:00", "M2.4", 11940), timed("10:00", "M2.4", 11944, 30), 11940, None, False),
        (timed("10:00", "M2.4"), timed("10:00", "M4.0", 11944, 30), None, None, False),
        (timed("10:00", "B7.2", end="10:04"), timed("10:08", "B7.3", 11944, 30, "10:04"), None, None, False),
    ],
)
def test_another_author_fills_gaps_and_changes_nothing(first, other, noaa, lon, same):
    (filled,), unmatched = fill_gaps([first], [other])
    assert (filled.peak_time, filled.flux, filled.noaa, filled.lon) == (
        first.peak_time,
        first.flux,
        noaa,
        lon,
    )
    assert unmatched == ([] if same else [other])


def test_the_nearest_entry_gives_the_position_and_gives_it_to_one_flare():
    flares = [timed("10:00", "C1.0"), timed("10:02", "C1.1")]
    others = [timed("10:03", "C1.2", None, 50), timed("10:02", "C1.1", None, 30)]
    assert [f.lon for f in fill_gaps(flares, others)[0]] == [None, 30]


def test_two_files_give_a_flare_once_though_their_classes_differ(tmp_path):
    (tmp_path / "a").write_text("peak,class,noaa\n2014-01-01 10:00,M2.4,11944\n")
    (tmp_path / "b").write_text("peak,class,loc\n2014-01-01 10:00,M2.5,N10W30\n2014-01-02 10:00,C1.0,\n")
    done = succeeds("catalog", "a", "b", cwd=tmp_path)
    assert done.stdout.splitlines() == [
        "peak_time,goes_class,flux,noaa,lon,lat",
        "2014-01-01T10:00:00,M2.4,2.4e-05,11944,30,10",
        "2014-01-02T10:00:00,C1.0,1e-06,,,",
    ]
    assert (
        "b: table with 2 flares, 0 with a region, 1 with a position; "
        "columns peak=peak, class=class, position=loc." in done.stderr
    )
    assert "1 duplicate merged" in done.stderr


@pytest.mark.parametrize(
    ("content", "flags", "scale"),
    [
        (ncei_report({"time": "2014-01-01 10:00:00", "flare_class": "M1.0"}), [], "science"),
        ("peak,class\n2014-01-01 10:00,M1.0", ["--flux-scale", "science"], "science"),
        ("peak,class\n2022-01-01 10:00,M1.1", ["--flux-scale", "operational"], "operational"),
        ("peak,class,satellite\n2020-01-05 10:00,M1.0,G15", [], "operational"),
    ],
)
def test_the_output_reads_back_on_its_scale(tmp_path, content, flags, scale):
    (tmp_path / "list").write_text(content)
    output = succeeds("catalog", "list", *flags, cwd=tmp_path).stdout
    assert output.startswith("peak_time,goes_class,flux,noaa,lon,lat,flux_scale\n")
    (tmp_path / "list").write_text(output)
    again = succeeds("catalog", "list", cwd=tmp_path)
    assert again.stdout == output
    assert f"on the {scale} flux scale" in again.stderr


@pytest.fixture
def load(tmp_path):
    paths = [tmp_path / "swpc.csv", tmp_path / "ncei.csv"]
    paths[0].write_text(
        "peak_time,class,noaa\n2014-01-01 10:00,C7.0,0\n2014-01-02 23:59,M1.0,11944\n,C1.0,0\n"
    )
    paths[1].write_text(
        ncei_report(
            {"time": "2014-01-01 10:01:00", "flare_class": "M1.0", "active_region": 1940},
            {"time": "2014-01-03 00:00:00", "flare_class": "X1.0", "active_region": 1944},
        )
    )

    def load(start=None, end=None, **options):
        heard = Heard()
        return load_covered(None, paths, *parse_window(start, end), heard, **options).flares, heard

    return load


def test_mixed_scales_and_bad_rows_are_reported(load):
    flares, heard = load()
    assert [(f.goes_class, f.noaa) for f in flares] == [("C7.0", 11940), ("M1.0", 11944), ("X1.0", 11944)]
    skipped, mixed = heard.warnings
    assert "swpc.csv: rows skipped: 1 no peak time (line 4)" in skipped
    assert "2 classes are operational and 1 are science" in mixed


@pytest.mark.parametrize(
    ("scale", "classes", "fluxes"),
    [
        ("science", ["M1.0", "M1.4", "X1.0"], [1e-5, 1e-5 / 0.7, 1e-4]),
        ("operational", ["C7.0", "M1.0", "M7.0"], [7e-6, 1e-5, 7e-5]),
    ],
)
def test_conversion_to_one_scale(load, scale, classes, fluxes):
    flares, heard = load(flux_scale=scale)
    assert [f.goes_class for f in flares] == classes
    assert [f.flux for f in flares] == pytest.approx(fluxes)
    assert {f.flux_scale for f in flares} == {scale}
    assert not any("mixed" in warning for warning in heard.warnings)


def test_swpcs_classes_change_scale_in_december_2019(tmp_path):
    path = tmp_path / "list.csv"
    path.write_text("peak_time,class\n2019-10-01 01:00,B1.0\n2020-05-29 07:24,M1.1\n")
    flares = load_covered(None, [path], None, None, Heard()).flares
    assert [f.flux_scale for f in flares] == ["operational", "science"]


def test_a_bare_end_date_includes_its_day(load):
    flares, heard = load("2014-01-02", "2014-01-02")
    assert [f.goes_class for f in flares] == ["M1.0"]
    assert "2 outside the dates" in heard.notes[-1]
    assert load("2014-01-02", "2014-01-02T12:00")[0] == []
    assert parse_window(None, "2-Jan-2014")[1] == datetime(2014, 1, 2, 23, 59, 59)
    assert parse_window(None, "20140102T1000")[1] == datetime(2014, 1, 2, 10)
    assert parse_window("2014-01-02T01:00+01:00", None) == (datetime(2014, 1, 2), None)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "02/01/2014"}, "--start 02/01/2014 is not a date"),
        ({"start": "2015-01-01", "end": "2014-01-01"}, "is after --end"),
        ({"flux_scale": "true"}, "Unknown flux scale"),
        ({"source": "ngdc"}, "Unknown flare list"),
    ],
)
def test_bad_options(load, options, cause):
    with pytest.raises(FlarepipeError, match=cause):
        load(**options)


def test_no_csv_cell_becomes_a_formula():
    file = io.StringIO()
    write_csv(
        file, ["=a"], [["=1+1", "+A1", "-A1", " @SUM(A1)", "\t=1", "-12.5", -3, None, float("nan"), "a,b"]]
    )
    assert file.getvalue() == "'=a\n'=1+1,'+A1,'-A1,' @SUM(A1),'\t=1,-12.5,-3,,,\"a,b\"\n"
