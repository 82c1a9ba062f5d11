"""No sample may show its flare past the peak."""

from datetime import datetime, timedelta

import pytest

import flarepipe
from flarepipe._errors import InputError
from flarepipe.archive.records import Target
from flarepipe.stages.report._facts import data_facts
from flarepipe.store.tensors import open_tensors
from tests.stages.fetch.harness import X_FLARE, Folder
from tests.stages.helpers import REAL_FLAGS
from tests.support import succeeds

PEAK = X_FLARE[0]
WARNING = "imaged after its flare's peak"


def late(folder):
    return [
        sample.name
        for sample in folder.samples
        if max(frame.time for frame in sample.observation.frames.values()) > sample.flare.peak_time
    ]


@pytest.mark.parametrize("route", ["rows", "synoptic"])
def test_an_earlier_frame_is_taken_though_the_nearest_are_later(jsoc, folder, route):
    jsoc.archive.change_aia = lambda wavelength, time: (
        None if -300 < (time - PEAK).total_seconds() < 0 else {}
    )
    if route == "synoptic":
        jsoc.fault = lambda request: "404" if "_0154_" in request.path or "_0152_" in request.path else None
    folder.fetch(leads="1", route=route)
    assert folder.frame("hmi").time.minute == 47 and not folder.frame("hmi").stand_in
    assert PEAK - timedelta(minutes=7) < folder.frame("aia171").time < PEAK - timedelta(minutes=5)


def test_a_flare_with_later_frames_only_is_left_out_with_that_reason(folder):
    with pytest.raises(InputError, match=r"1 frames only after the peak.*wider --tolerance"):
        folder.fetch(leads="1", tolerance=5)


def test_real_samples_that_an_earlier_fetch_took_too_late_are_warned_of_and_replaced(
    data, tmp_path, monkeypatch
):
    folder = Folder(tmp_path)
    here = "--workdir", folder.workdir.root
    inputs = "--catalog", data / "catalogs/hek_2010_2018.csv", "--from", data / "harp377"
    dates = "--start", "2011-02-10", "--end", "2011-02-22"
    fetch = (
        "fetch",
        *inputs,
        *dates,
        *REAL_FLAGS,
        "--tolerance",
        24,
        "--channels",
        "hmi,pil",
        "--lead",
        10,
        *here,
    )
    preprocess = "preprocess", "--size", 8, *here
    with monkeypatch.context() as unguarded:
        unguarded.setattr(Target, "latest", datetime.max)
        succeeds(*fetch)
    too_late = late(folder)
    assert (len(too_late), len(folder.samples)) == (4, 16)

    assert f"{WARNING} in 4 of 16 samples" in succeeds(*preprocess).stderr
    for command in (
        ("fit", "--latent", "1x1"),
        ("evaluate", "--splits", 1, "--split", "random", "--models", "ridge"),
        ("predict", "--tensors", folder.workdir.tensors),
        ("status",),
    ):
        done = succeeds(*command, *here)
        assert WARNING in " ".join((done.stdout + done.stderr).split()), command
    with pytest.warns(UserWarning, match=WARNING):
        flarepipe.load_tensors(folder.workdir.tensors)

    assert f"{WARNING} in 4 stored samples" in succeeds(*fetch).stderr
    assert late(folder) == []
    accounted = {entry.flare.name for entry in folder.samples + folder.left_out}
    assert {name.removesuffix("_10min") for name in too_late} <= accounted
    assert WARNING not in succeeds(*preprocess).stderr + succeeds(*fetch).stderr


def test_a_rerun_replaces_a_late_frame_from_jsoc(folder, monkeypatch):
    with monkeypatch.context() as unguarded:
        unguarded.setattr(Target, "latest", datetime.max)
        folder.fetch(leads="1")
    assert len(late(folder)) == 1
    assert folder.fetch(leads="1").samples == 1 and late(folder) == []


@pytest.mark.parametrize(
    ("starts", "words"),
    [
        (("", ""), "not known, since the flare list has no start times"),
        (
            ("00:30", ""),
            "1 sample with a frame taken after the flare had begun; the list has no start time for 1",
        ),
    ],
)
def test_the_report_does_not_count_flares_without_a_start_time_as_late(folder, starts, words):
    begun = [start and f"2011-02-15T{start}" for start in starts]
    rows = f"{begun[0]},2011-02-15T01:56,X2.2,11158\n{begun[1]},2011-02-15T04:56,M1.0,11158\n"
    folder.list.write_text("start_time,peak_time,goes_class,noaa\n" + rows)
    folder.fetch(channels="hmi")
    folder.tensors()
    with open_tensors(folder.workdir.tensors) as tensors:
        assert dict(data_facts(tensors))["Too late"].startswith(words)
