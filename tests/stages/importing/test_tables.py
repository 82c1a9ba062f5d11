"""`import TABLE`: samples with no images."""

import csv
from datetime import datetime, timedelta

import numpy as np
import pytest

from flarepipe import load_tensors
from flarepipe.catalog.labels import QUIET
from tests.stages.helpers import contents
from tests.support import fails, succeeds

ROWS = [
    ["time", "noaa", "USFLUX", "R_VALUE"],
    ["2014-01-22 00:00", "12001", "1.5e22", "4.5"],
    ["2014-01-23 00:00", "12001", "2.5e22", ""],
    ["2014-01-23 00:00", "12002", "1e20", "0"],
]


def text_of(rows, separator=","):
    return "\n".join(separator.join(row) for row in rows)


@pytest.fixture
def folder(tmp_path):
    """It holds a synthetic flare list of January 2014."""
    rows = [f"2014-01-{day:02} 20:00,B3.0,12009" for day in range(1, 32)]
    rows += ["2014-01-22 00:00,C1.0,12001", "2014-01-23 09:00,M1.0,12001"]
    (tmp_path / "flares.csv").write_text("\n".join(["peak_time,class,noaa", *rows]))
    return tmp_path


def imported(folder, text, *flags, encoding="utf-8"):
    (folder / "days.csv").write_text(text, encoding)
    done = succeeds("import", "days.csv", "--catalog", "flares.csv", *flags, cwd=folder)
    return load_tensors(folder / "data"), done


def keyword(data, name):
    return data.covariates["sharp"][:, data.covariate_names["sharp"].index(name)]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (text_of(ROWS), "utf-8"),
        (text_of(ROWS, "\t").upper(), "utf-16"),
        (text_of(ROWS, ";").replace(".", ",").replace("2014-01-2", "2014/01/2"), "utf-8-sig"),
        ("Régions, made up\n\n" + text_of(ROWS).replace("\n", "\n,,,\n").lower(), "cp1252"),
        (
            text_of(ROWS).replace("time,noaa", "Date,Time,NOAA_AR").replace(" ", ",").replace("1200", "200"),
            "ascii",
        ),
        (
            text_of(ROWS).replace("time", "T_REC").replace("-", ".").replace(" 00:00", "_00:00:35_TAI"),
            "ascii",
        ),
        (text_of(ROWS).replace("time", "time_tai").replace("00:00", "00:00:35"), "ascii"),
    ],
)
def test_a_table_gives_samples_with_no_images_however_it_was_saved(folder, text, encoding):
    data, done = imported(folder, text, encoding=encoding)
    assert (data.x.shape, data.channels, data.task, data.horizon) == ((3, 0, 0, 0), (), "chance", 24)
    assert data.y.tolist() == [-0.5, 0.5, QUIET]
    assert data.flares["disk_y"].tolist() == [-0.5, 0.5, 0.5]
    assert data.flares["forecast_time"][0] == "2014-01-22T00:00:00"
    assert (data.groups.tolist(), list(data.covariates)) == ([0, 0, 1], ["history", "sharp"])
    np.testing.assert_array_equal(keyword(data, "USFLUX"), [1.5e22, 2.5e22, 1e20])
    np.testing.assert_array_equal(keyword(data, "R_VALUE"), [4.5, np.nan, 0])
    assert "3 samples with no images" in done.stdout
    assert "3 samples with no images" in succeeds("status", cwd=folder).stdout


def test_the_user_sees_and_overrules_the_columns(folder):
    text = text_of([["issued", "target", "flux", "R_VALUE"], *ROWS[1:]])
    (folder / "days.csv").write_text(text)
    assert "--column" in fails("import", "days.csv", "--catalog", "flares.csv", cwd=folder)
    flags = ("--column", "time=issued", "--column", "noaa=target", "--column", "usflux=flux")
    data, done = imported(folder, text, *flags)
    assert keyword(data, "USFLUX")[0] == 1.5e22
    assert "time=issued, noaa=target, USFLUX=flux" in done.stderr
    assert "y=nowhere" in fails("import", "days.csv", *flags, "--column", "y=nowhere", cwd=folder)


def test_a_row_with_several_regions_has_the_flares_of_all_and_joins_them(folder):
    text = 'time,noaa\n2014-01-23,"12002,12001"\n2014-01-22,12001\n2014-01-22,12002\n2014-01-22,12003'
    data, _ = imported(folder, text)
    assert (data.y.tolist(), data.groups.tolist()) == ([0.5, -0.5, QUIET, QUIET], [0, 0, 0, 1])


def test_each_row_left_out_has_its_reason(folder):
    bad = [ROWS[1], ["soon", "12001", "1", "1"], [*ROWS[1], "5"], ["2014-01-24", "", "1", "x1"]]
    data, done = imported(folder, text_of([*ROWS, *bad]))
    assert len(data.y) == 3
    reasons = contents(folder / "data/tensors.h5")["left_out/reason"].tolist()
    assert reasons == ["listed twice", "unreadable time", "more cells than columns", "no NOAA number"]
    assert "R_VALUE in days.csv is taken as missing in 1 row" in done.stderr


def test_a_table_may_bring_its_own_labels(folder):
    text = "time,noaa,largest\n2014-01-22,12001,X1.0\n2014-01-23,12001,"
    data, _ = imported(folder, text, "--column", "y=largest", "--y-is", "class", "--horizon", 12)
    assert (data.y.tolist(), data.horizon) == ([1.5, QUIET], 12)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,noaa\n2014-01-22,12001", "--catalog"),
        ("time,noaa,y\n2014-01-22,12001,0.5", "nothing to forecast from"),
        ("time,USFLUX\n2014-01-22,1e22", "--column noaa=NAME"),
        ("time,noaa\n", "no row with a time"),
        ("", "empty"),
    ],
)
def test_a_table_that_gives_no_samples_is_refused(tmp_path, text, words):
    (tmp_path / "days.csv").write_text(text)
    assert words in fails("import", "days.csv", cwd=tmp_path)


def test_spots_reach_samples_with_and_without_images(folder):
    lines = [f"2014-01-{day},12001,0,10,DKC,BETA,{10 * day - 10},9" for day in (21, 22, 23)]
    (folder / "regions.csv").write_text("\n".join(["time,noaa,lon,lat,mcintosh,hale,area,spots", *lines]))
    plain, _ = imported(folder, text_of(ROWS), "--regions", "regions.csv")
    np.testing.assert_allclose(plain.covariates["spots"][:, 0], np.log10([220, 230, np.nan]))
    times, regions = np.array(ROWS[1:])[:, :2].T
    np.savez(folder / "a.npz", x=np.ones((3, 4, 4, 1)), y=[0.1, 0.2, 0.3], time=times, noaa=regions)
    succeeds("import", "a.npz", "--regions", "regions.csv", cwd=folder)
    np.testing.assert_array_equal(
        load_tensors(folder / "data").covariates["spots"], plain.covariates["spots"]
    )


def test_real_region_days_have_the_outcomes_counted_elsewhere(data, tmp_path):
    listed = data / "catalogs/hek_2010_2018.csv"
    succeeds("import", data / "regions/region_days.csv", "--catalog", listed, "--workdir", tmp_path)
    y = load_tensors(tmp_path).y
    assert len(y) == pytest.approx(8975, rel=0.02)
    assert [(y >= least).sum() for least in (-0.5, 0.5, 1.5)] == [1919, 298, 28]


def test_real_keywords_come_through_under_their_forecast_day(data, tmp_path):
    table, listed = data / "forecasts/sharp_daily.csv", data / "forecasts/flares_2010_2019.csv"
    succeeds("import", table, "--catalog", listed, "--workdir", tmp_path)
    ours = load_tensors(tmp_path)
    with table.open() as file:
        theirs = {(row["day"], int(row["harp"])): row for row in csv.DictReader(file)}
    assert len(ours.y) > 0.97 * len(theirs)
    for row, flux in list(zip(ours.flares, keyword(ours, "USFLUX"), strict=True))[::50]:
        given = theirs[row["forecast_time"][:10], row["harp"]]
        np.testing.assert_equal((row["noaa_ars"], flux), (given["noaa_ars"], float(given["USFLUX"] or "nan")))
        assert datetime.fromisoformat(row["forecast_time"]) > datetime.fromisoformat(
            given["time_tai"]
        ) - timedelta(seconds=37)


def test_standardised_keywords_get_a_warning(folder):
    standardised = [*ROWS[:2], ["2014-01-23 00:00", "12002", "-1.2", "0.1"]]
    assert "seem to be standardised" in imported(folder, text_of(standardised))[1].stderr
    assert "standardised" not in imported(folder, text_of(ROWS))[1].stderr


def test_times_in_seconds_are_refused_with_a_cure_that_works(folder):
    (folder / "days.csv").write_text("T_REC,NOAA_AR,USFLUX\n1390348800,12001,1e22\n1390435200,12001,2e22")
    assert "Save them as dates" in fails("import", "days.csv", "--catalog", "flares.csv", cwd=folder)
