"""NOAA's regions in each form, what they say at a time, and the spots covariates."""

import csv
import json
import math
import random
import tarfile
import warnings
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from flarepipe._errors import InputError
from flarepipe.catalog.read_regions import read_region_list
from flarepipe.catalog.region_list import ListedRegion
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.catalog.spots import NAMES, spots
from flarepipe.store.lists import read_kept_regions, write_kept_regions
from flarepipe.store.workdir import Workdir
from tests.standin.swpc import summary

DAY = timedelta(days=1)
FIRST = datetime(2014, 10, 20)
TABLE = b"""time,noaa,lon,lat,mcintosh,hale,area,spots
2014-10-20T00:00:00,12192,-43,-13,FKC,BETA-GAMMA,1240,42
2014-10-21T00:00:00,12192,-30,-13,FKC,BETA-GAMMA-DELTA,2180,59
2014-10-21T00:00:00,12193,30,5,DAO,BETA,90,9
2014-10-22T00:00:00,12192,-17,-13,FKC,BETA-GAMMA-DELTA,2410,59
"""
SUMMARY = summary(FIRST, ["2192 S13E43   251  1240 Fkc  17   42 Beta-Gamma"], ["2190  N22W10   300"])
RECORD = {
    **{"observed_date": "2014-10-19", "region": 2192, "latitude": -13, "longitude": 43, "location": "S13E43"},
    **{"area": 1240, "spot_class": "Fkc", "number_spots": 42, "mag_class": "BG"},
}
BIG = ListedRegion(12192, -43, -13, 1240, 42, "FKC", "BG")


def parsed(data):
    listed, _, said = read_region_list(data, "regions")
    assert said == []
    return listed


def named(listed, time, numbers):
    return dict(zip(NAMES, spots(listed, [time], [numbers])[0], strict=True))


@pytest.mark.parametrize("content", [TABLE, SUMMARY, SUMMARY.upper(), json.dumps([RECORD]).encode()])
def test_every_form_gives_the_same_region(content):
    assert parsed(content).reports[FIRST][12192] == BIG


def test_summaries_agree_with_sunpy(data):
    import sunpy.data.test
    from sunpy.io.special.srs import read_srs

    files = [*(data / "swpc/srs").iterdir(), *(Path(sunpy.data.test.rootdir) / "SRS").iterdir()]
    assert len(files) > 15
    for file in files:
        with warnings.catch_warnings(action="ignore"):
            theirs = read_srs(file)
        ((day, report),) = parsed(file.read_bytes()).reports.items()
        assert day.date() == theirs.meta["issued"].date()
        ours = {noaa % 10000: region for noaa, region in report.items()}
        rows = theirs[theirs["ID"] != "II"]
        assert set(ours) == {number % 10000 for number in rows["Number"]}
        for row in rows:
            region = ours[row["Number"] % 10000]
            assert (region.lon, region.lat) == (row["Longitude"].value, row["Latitude"].value)
            assert region.area == (row["Area"].value if row["ID"] == "I" else 0)


def test_swpcs_json_is_east_positive_and_holds_at_the_end_of_its_day(data):
    report = parsed((data / "swpc/solar_regions_20260703.json").read_bytes()).reports[datetime(2026, 7, 4)]
    assert report[14479] == ListedRegion(14479, 66, 16, 700, 28, "EKI", "BGD", [0.85, 0.35, 0.1])
    assert report[14475] == ListedRegion(14475, 101, -9, noaa_chances=[0, 0, 0])  # written S09W0*
    older = parsed((data / "swpc/solar_regions_20251025.json").read_bytes())
    assert sum(map(len, older.reports.values())) == 372  # all but the row with no position


def test_the_real_table_is_read_whole_and_its_one_hole_is_not_a_spotless_day(data):
    path = data / "forecasts/regions_2010_2019.csv"
    listed = parsed(path.read_bytes())
    assert sum(map(len, listed.reports.values())) == len(list(csv.DictReader(path.read_text().splitlines())))
    assert listed.at(datetime(2014, 7, 18)) == []
    assert listed.report_day(datetime(2016, 7, 19)) == datetime(2016, 7, 18)


def test_a_folder_a_tar_and_joined_files_give_the_same(data, tmp_path):
    folder = data / "swpc/srs"
    with tarfile.open(tmp_path / "2026_SRS.tar.gz", "w:gz") as tar:
        tar.add(folder, "2026_SRS")
    (tmp_path / "all.txt").write_bytes(b"\n".join(file.read_bytes() for file in folder.iterdir()))
    listed, line, said = read_region_list(folder)
    assert (len(listed.reports), said) == (7, [])
    assert (
        read_region_list(tmp_path / "2026_SRS.tar.gz")
        == read_region_list(tmp_path / "all.txt")
        == (listed, line, [])
    )
    assert listed.at(datetime(2026, 2, 1)) is None


def test_a_bad_file_in_a_folder_costs_only_itself(tmp_path):
    (tmp_path / "20141020SRS.txt").write_bytes(SUMMARY)
    (tmp_path / "20141021SRS.txt").write_bytes(summary(FIRST + DAY)[:130])
    listed, _, (warning,) = read_region_list(tmp_path)
    assert list(listed.reports) == [FIRST]
    assert "20141021SRS.txt" in warning and "cut short" in warning


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"[]", "no rows"),
        (TABLE.replace(b"noaa", b"harp"), "no column for noaa"),
        (TABLE.replace(b",-13,", b",-130,"), "3 unreadable position"),
        (json.dumps([RECORD]).replace('"area"', '"size"').encode(), "no column for area"),
        (json.dumps([RECORD | {"spot_class": "large"}]).encode(), "unreadable mcintosh"),
        (SUMMARY[:-50], "cut short"),
    ],
)
def test_a_list_that_cannot_be_trusted_is_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read_region_list(content, "regions")


def test_the_user_can_name_a_column_and_sees_what_was_read():
    choices = ColumnChoices(["area=msh", "noaa=group"])
    listed, line, _ = read_region_list(TABLE.replace(b"area", b"msh").replace(b"noaa", b"group"), "", choices)
    assert listed == parsed(TABLE)
    assert "2 regions in 3 daily reports" in line and "area=msh" in line


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_MEGABYTES"])
def test_a_file_beyond_a_limit_is_refused_by_name(monkeypatch, limit):
    monkeypatch.setattr(f"flarepipe.catalog.read_regions.{limit}", 1)
    with pytest.raises(InputError, match="large: it has more than 1 "):
        read_region_list(TABLE + b"\n" * 2**21 * (limit != "MAX_ROWS"), "large")


def test_a_position_is_rotated_from_the_last_report_and_never_from_a_later_one():
    listed = parsed(TABLE)
    (region,) = listed.at(FIRST + 0.5 * DAY)
    assert (region.noaa, region.lon, region.area) == (12192, pytest.approx(-43 + 6.6), 1240)
    assert listed.at(FIRST - timedelta(seconds=1)) is None
    assert listed.at(FIRST + 5 * DAY) is None


def test_spots_of_one_region():
    assert named(parsed(TABLE), FIRST + DAY, [12192]) == pytest.approx(
        {
            **{"area": math.log10(2190), "count": math.log10(60), "new": 0},
            **{"area_change": math.log10(2190 / 1250), "count_change": math.log10(60 / 43)},
            **{"zurich": 5, "penumbra": 5, "compactness": 3, "beta": 1, "gamma": 1, "delta": 1},
            **{"limb": 1 - math.sqrt(3) / 2, "setting": 0},
        }
    )


def test_spots_of_a_patch_of_two_regions_a_new_region_and_a_decayed_one():
    listed = parsed(TABLE)
    both = named(listed, FIRST + DAY, [12193, 12192])
    assert (both["area"], both["delta"]) == (math.log10(2280), 1)
    assert named(listed, FIRST + DAY, [12193])["new"] == 1
    gone = named(listed, FIRST + 2 * DAY, [12193])
    assert (gone["count"], gone["count_change"], gone["beta"]) == (0, -1, 0)
    assert math.isnan(named(listed, FIRST, [12192])["area_change"])


def test_a_number_that_was_given_later_says_no_more_than_none():
    assert np.isnan(spots(parsed(TABLE), [FIRST + 0.9 * DAY] * 2, [[12193], []])).all()


def test_the_kept_list_is_the_same_list(data, tmp_path):
    listed = parsed((data / "swpc/solar_regions_20260703.json").read_bytes())
    write_kept_regions(Workdir(tmp_path), listed)
    assert read_kept_regions(Workdir(tmp_path)) == listed


@pytest.mark.parametrize("sound", [TABLE, SUMMARY, json.dumps([RECORD] * 3).encode()])
def test_damaged_input_gives_a_list_or_a_clear_error(sound):
    rng, outcomes = random.Random(0), set()
    junk = [
        b"",
        b"\0",
        b"\n",
        b",",
        b'"',
        b"nan",
        b"-",
        b"9" * 30,
        b"1e999",
        b"\xff",
        b"{}",
        b"[",
        b"0",
        b" ",
    ]
    for _ in range(400):
        content = sound
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(content) + 1)
            content = content[:at] + rng.choice(junk) + content[at + rng.choice([0, 1, 4, 40]) :]
        try:
            listed, *_ = read_region_list(content, "regions")
        except InputError:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            for day, report in listed.reports.items():
                assert not np.isinf(spots(listed, [day], [report])).any()
    assert outcomes == {"read", "refused"}
