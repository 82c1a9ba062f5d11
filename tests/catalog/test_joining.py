"""Several lists into one: duplicates, flux scales and the window."""

import io
import random
from datetime import datetime

import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.duplicates import merge_duplicates
from flarepipe.stages.shared.flare_list import load_flares, parse_window
from flarepipe.store.csv import write_csv
from flarepipe.store.workdir import Workdir
from tests.catalog.lists import brief, flare, ncei_report
from tests.support import Heard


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
        return load_flares(Workdir(tmp_path), paths, *parse_window(start, end), heard, **options), heard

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
    flares = load_flares(Workdir(tmp_path), [path], None, None, Heard())
    assert [f.flux_scale for f in flares] == ["operational", "science"]


def test_a_bare_end_date_includes_its_day(load):
    flares, heard = load("2014-01-02", "2014-01-02")
    assert [f.goes_class for f in flares] == ["M1.0"]
    assert "2 outside the dates" in heard.notes[-1]
    assert load("2014-01-02", "2014-01-02T12:00")[0] == []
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
