"""Where `predict` finds a region's history, and what it says when it finds none."""

import csv
import shutil
from datetime import datetime, timedelta

import h5py
import pytest

from flarepipe.catalog.classes import flux_of_class
from flarepipe.stages.demo import OTHER_FLARES
from tests.archive.test_flare_lists import archive, event  # noqa: F401
from tests.stages.helpers import as_json
from tests.standin.flares import write_list
from tests.support import fails, succeeds

NOW = datetime(2014, 1, 12, 12)  # the sixth sample: the second day of NOAA 19002


@pytest.fixture(scope="module")
def flares(finished):
    rows = []
    for name in ("synthetic_flares.csv", OTHER_FLARES):
        rows += csv.DictReader((finished.root / "synthetic" / name).read_text().splitlines())
    return sorted((datetime.fromisoformat(r["peak_time"]), r["goes_class"], int(r["noaa"])) for r in rows)


@pytest.fixture(scope="module")
def stored(joint):
    done = succeeds("predict", "--tensors", joint.tensors, "--json", "--workdir", joint.root)
    return as_json(done)["predictions"][5]


@pytest.fixture
def predict(joint, finished, tmp_path_factory):
    """The forecast and the warnings, in a folder that keeps no list."""
    source = ("--model", joint.model, "--from", finished.root / "synthetic", "--noaa", 19002, "--time", NOW)

    def run(*flags, how=succeeds):
        done = how("predict", *source, "--json", "--workdir", tmp_path_factory.getbasetemp() / "bare", *flags)
        return done if how is fails else (as_json(done)["predictions"][0], done.stderr)

    return run


def test_the_folders_own_list_gives_the_stored_samples_forecast(predict, joint, stored):
    row, said = predict("--workdir", joint.root)
    assert (row["mean"], row["std"]) == pytest.approx((stored["mean"], stored["std"]), rel=1e-9)
    assert (row["forecast_time"], row["missing"]) == (stored["forecast_time"], "")
    assert "flare list" not in said


def test_a_flare_at_or_after_the_forecast_changes_nothing_and_one_before_does(
    predict, flares, stored, tmp_path
):
    for seconds, same in ((0, True), (-1, False)):
        extra = (NOW + timedelta(seconds=seconds), "X9.0", 19002)
        row, _ = predict("--catalog", write_list(tmp_path / "list.csv", [*flares, extra]))
        assert (row["mean"] == pytest.approx(stored["mean"], rel=1e-9)) == same


def test_a_list_on_the_other_flux_scale_gives_the_same_forecast(predict, flares, stored, tmp_path):
    rows = (f"{peak},{flux_of_class(name) / 0.7},{noaa},science\n" for peak, name, noaa in flares)
    (tmp_path / "list.csv").write_text("peak_time,flux,noaa,flux_scale\n" + "".join(rows))
    row, said = predict("--catalog", tmp_path / "list.csv")
    assert "science flux scale" in said
    assert row["mean"] == pytest.approx(stored["mean"], abs=1e-4)


def test_a_gap_is_not_a_quiet_sun(predict, flares, tmp_path):
    short = write_list(
        tmp_path / "list.csv", [flare for flare in flares if flare[0] > NOW - timedelta(days=2)]
    )
    for flags in (("--catalog", short), ()):
        row, said = predict(*flags)
        assert row["missing"] == "history"
        assert "does not cover" in said


def test_a_list_that_stops_early_is_named(predict, flares, tmp_path):
    early = write_list(
        tmp_path / "list.csv", [flare for flare in flares if flare[0] < NOW - timedelta(hours=3)]
    )
    assert "h before the last forecast" in predict("--catalog", early)[1]


def test_the_days_that_are_needed_are_downloaded(predict, flares, stored, archive):  # noqa: F811
    archive.fault = lambda query: (404, b"")
    assert "--catalog" in predict("--flare-list-url", f"{archive.url}/her", how=fails)
    archive.fault = lambda query: None
    archive.events = [event(peak.isoformat(), name, noaa) for peak, name, noaa in flares]
    row, _ = predict("--flare-list-url", f"{archive.url}/her")
    assert row["mean"] == pytest.approx(stored["mean"], rel=1e-9)


def test_tensors_without_the_models_covariates_are_refused(joint, tmp_path):
    for change, words in (("history", "holds no history"), ("names", "covariates are not these")):
        with h5py.File(shutil.copy(joint.tensors, tmp_path / "other.h5"), "r+") as file:
            if change == "names":
                file["covariates/sharp"].attrs["names"] = ["other"] * 18
            else:
                del file["covariates/history"]
        assert words in fails("predict", "--model", joint.model, "--tensors", tmp_path / "other.h5")
