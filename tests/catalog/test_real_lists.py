"""Lists that people keep, against counts from their own text and against each other."""

import csv
import io
from collections import Counter
from functools import cache

import pytest

from flarepipe.catalog.duplicates import merge_duplicates
from flarepipe.catalog.read import read_flare_list
from flarepipe.catalog.selection import NO_HARP, not_selected
from tests.catalog.lists import brief, read, skipped
from tests.support import fails, succeeds


@pytest.fixture(scope="module")
def listed(data):
    return cache(lambda name: read_flare_list(data / "catalogs" / name))


def letters(flares):
    return Counter(flare.goes_class[0] for flare in flares)


@pytest.mark.parametrize(
    ("name", "header_lines", "reasons"),
    [
        ("goes-xrs-report_2010.txt", 0, []),
        ("goes-xrs-report_2011.txt", 0, ["no peak time"]),
        ("goes-xrs-report_2014.txt", 0, []),
        ("goes-xrs-report_2015.txt", 0, []),
        ("hek_2010_2018.csv", 1, []),
        ("hek_resaved_in_excel.csv", 1, []),
        ("merged_with_index_column.csv", 1, []),
        ("semicolons_no_header.csv", 0, ["unreadable GOES class"]),
        ("ssw_gev.csv", 1, []),
    ],
)
def test_every_line_is_a_flare_or_is_reported(data, listed, name, header_lines, reasons):
    lines = (data / "catalogs" / name).read_text().splitlines()
    found = listed(name)
    assert [reason for _, reason in skipped(found)] == reasons
    assert len(found.flares) == len(lines) - header_lines - len(reasons)
    assert {flare.flux_scale for flare in found.flares} == {"operational"}


def test_the_2014_report(listed):
    flares = listed("goes-xrs-report_2014.txt").flares
    assert letters(flares) == {"B": 240, "C": 1797, "M": 205, "X": 16}
    assert ("2014-01-01 18:52", "M9.9", 11936, 47, -14) in brief(flares)
    assert ("2014-01-07 18:32", "X1.2", None, None, None) in brief(flares)
    assert all(flare.start_time <= flare.peak_time <= flare.end_time for flare in flares)


@pytest.mark.parametrize(
    "name",
    [
        "hek_2010_2018.csv",
        "hek_resaved_in_excel.csv",
        "merged_with_index_column.csv",
        "semicolons_no_header.csv",
        "ssw_gev.csv",
    ],
)
def test_each_table_agrees_with_the_ngdc_report(listed, name):
    """The lists themselves disagree on about one region in eight, and as many positions."""
    report = [f for f in listed("goes-xrs-report_2014.txt").flares if f.flux >= 1e-6]
    table = {(f.peak_time, f.goes_class): f for f in listed(name).flares}
    pairs = [(f, table[key]) for f in report if (key := (f.peak_time, f.goes_class)) in table]
    assert len(pairs) > 0.8 * len(report)
    assert sum(a.peak_time.day != a.start_time.day for a, _ in pairs) >= 5
    numbered = [(a, b) for a, b in pairs if a.noaa]
    same = [(a, b) for a, b in numbered if a.noaa == b.noaa]
    assert len(same) > 0.85 * len(numbered)
    placed = [(a, b) for a, b in same if None not in (a.lon, b.lon)]
    close = sum(abs(a.lon - b.lon) <= 10 and abs(a.lat - b.lat) <= 10 for a, b in placed)
    assert name.startswith("hek") or close > 0.85 * len(placed) > 300


def test_the_copy_from_excel_holds_the_originals_flares(listed):
    assert set(listed("hek_resaved_in_excel.csv").flares) <= set(listed("hek_2010_2018.csv").flares)


@pytest.mark.parametrize("day", ["01", "02", "03"])
def test_daily_reports_give_their_xray_events(data, listed, day):
    name = f"202602{day}_events.txt"
    lines = [line for line in (data / "catalogs" / name).read_text().splitlines() if " XRA " in line]
    found = listed(name)
    assert [(f"{f.peak_time:%d%H%M}", f.goes_class, f.noaa) for f in found.flares] == [
        (day + line[18:22], line[58:62], 14366 if line[76:80].strip() else None) for line in lines
    ]
    assert not found.problems
    assert {flare.flux_scale for flare in found.flares} == {"science"}


def test_a_daily_report_takes_the_position_from_the_optical_flare(listed):
    assert ("2026-02-02 08:14", "X1.6", 14366, -30, 14) in brief(listed("20260202_events.txt").flares)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("hek_no_peak_column.csv", "no column of peak times"),
        ("all_harps_with_noaa_ars.txt", "table of HARPs"),
    ],
)
def test_files_that_lack_something_are_refused(data, name, cause):
    message = fails("catalog", data / "catalogs" / name)
    assert cause in message
    assert name in message


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("hinode_ar_location.csv", 15, ("2014-10-24T02:43", "C4.2", "", 2, -20)),
        ("swansf_fl_lon.csv", 10, ("2010-01-01T12:09", "B1.9", "", 31, -29)),
        ("lmsal_latest_events.csv", 16, ("2010-01-02T07:24", "C1.0", "11039", 41, -26)),
        ("donki_peak_moved.csv", 10, ("2023-01-03T06:46", "C3.2", "13182", -90, -12)),
        ("ribbondb.csv", 15, ("2010-06-12T00:57", "M2.0", "11081", 43, 23)),
        ("index_column_hhmm_peak.csv", 15, ("1996-08-06T22:01", "C1.5", "")),
        ("swpc_xray_flares.json", 3, ("2026-09-22T10:58", "M1.4", "")),
        ("swpc_edited_events.json", 1, ("2024-05-28T06:43", "C4.1", "13697")),
        ("class_and_level.csv", 15, ("2010-05-01T01:39", "C5.7", "")),
        ("wrapped_events.json", 2, ("2024-02-09T13:14", "X3.3", "")),
        ("spaces_comma_header.txt", 5, ("2013-03-04T02:20", "B3.2", "11686", 18, -13)),
        ("spaces_no_header.txt", 3, ("2013-03-04T02:20", "B3.2", "11686", 18, -13)),
        ("prefixed_columns.csv", 3, ("2022-03-14T17:15", "C3.0", "", -42.79, -24.04)),
    ],
)
def test_lists_as_users_hold_them(data, name, count, first):
    _, *rows = csv.reader(io.StringIO(succeeds("catalog", data / "users" / "lists" / name).stdout))
    peak, goes_class, _, noaa, *position = rows[0]
    assert (peak[:16], goes_class, noaa, *(round(float(angle), 2) for angle in position if angle)) == first
    assert len(rows) == count


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("goes_r_flsum.csv", "seconds since an unknown date"),
        ("header_flare_times.csv", "no column of peak times (its columns: study ID, flare times,"),
    ],
)
def test_users_lists_without_a_peak_are_refused_for_that(data, name, cause):
    assert cause in fails("catalog", data / "users" / "lists" / name)


@pytest.mark.parametrize("name", ["fluence_as_flux.csv", "yymmdd.csv"])
def test_a_fluence_is_not_taken_for_the_peak(data, name):
    assert brief(read_flare_list(data / "users/lists" / name).flares) == [
        ("2013-03-04 02:20", "B3.2", 11686, None, None),
        ("2013-03-04 08:51", "C1.4", 11686, 22, -13),
        ("2013-03-05 11:12", "C2.1", 11686, 35, -14),
        ("2013-03-05 17:55", "M1.2", 11686, 39, -15),
        ("2013-03-06 00:33", "X1.1", 11686, 43, -15),
    ]


def test_of_two_pairs_of_coordinates_the_heliographic_one_is_used(data):
    found = read_flare_list(data / "users/lists/two_position_pairs.csv")
    assert ([flare.lon for flare in found.flares], found.warnings()) == ([22, 39, -6], [])


def test_a_scale_from_the_dates_is_called_a_guess_and_can_be_stated(data):
    path = data / "users/lists/science_scale_top.csv"
    assert "a guess from the dates" in succeeds("catalog", path).stderr
    done = succeeds("catalog", path, "--column", "scale=science", "--flux-scale", "science")
    assert [line.split(",")[1] for line in done.stdout.splitlines()[1:]] == ["X10.0", "X13.3", "X9.0"]
    assert "guess" not in done.stderr and "mixed" not in done.stderr


def test_region_numbers_are_told_by_their_cells_in_every_year(data):
    for name in ("ssw_gev.csv", "hek_2010_2018.csv"):
        header, *lines = (data / "catalogs" / name).read_text().splitlines()
        for part in (lines[start : start + 30] for start in range(0, len(lines), 500)):
            named, unnamed = (
                read("\n".join([names, *part])) for names in (header, header.replace("NOAA_", "x"))
            )
            assert unnamed.flares == named.flares


def test_catalog_prints_csv_and_nothing_else_and_reads_it_back(data, tmp_path):
    done = succeeds("catalog", data / "catalogs" / "goes-xrs-report_2011.txt")
    header, *rows = csv.reader(io.StringIO(done.stdout))
    assert header == ["peak_time", "goes_class", "flux", "noaa", "lon", "lat"]
    assert rows[0] == ["2011-01-01T00:22:00", "B2.3", "2.3e-07", "", "", ""]
    assert ["2011-08-09T08:05:00", "X6.9", "0.00069", "11263", "", ""] in rows
    assert len(rows) == 2171 - 2
    assert "1 no peak time (line 659)" in done.stderr
    assert "1 duplicate merged" in done.stderr
    (tmp_path / "again.csv").write_text(done.stdout)
    assert succeeds("catalog", tmp_path / "again.csv").stdout == done.stdout


def test_the_papers_selection_gives_the_counts_in_the_docs(data, listed):
    harp_of = {}
    for line in (data / "catalogs" / "all_harps_with_noaa_ars.txt").read_text().splitlines()[1:]:
        harp, numbers = line.split()
        for number in numbers.split(","):
            harp_of.setdefault(int(number), int(harp))

    def counts(flares, region):
        left_out = not_selected({flare: region(flare.noaa) for flare in flares}, "paper", "BMX")
        chosen = letters(flare for flare in flares if flare not in left_out)
        lost = letters(flare for flare, reason in left_out.items() if reason == NO_HARP)
        return chosen["M"] + chosen["X"], chosen["B"], lost["M"] + lost["X"]

    rows = listed("hek_2010_2018.csv").flares
    flares = merge_duplicates(rows)
    assert [letters(rows)[letter] for letter in "BMX"] == [4409, 710, 50]  # as in the paper
    assert [letters(flares)[letter] for letter in "BMX"] == [4321, 707, 49]
    assert counts(flares, harp_of.get) == (738, 1211, 18)
    assert counts(rows, harp_of.get) == (742, 1251, 18)
    assert counts(flares, int) == (756, 1078, 0)
