import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe._channels import AIA_WAVELENGTHS, CHANNELS
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.store.calibration import write_table
from flarepipe.store.manifest import read_samples
from flarepipe.store.raw import read_image, write_image
from tests.stages.helpers import assert_same_contents, attributes, contents, rewrite_manifest
from tests.support import Heard, fails, succeeds


def frame(workdir, index, channel):
    return workdir.raw / list(read_samples(workdir.manifest))[index].observation.frames[channel].path


def write_response(workdir, stop="2030-01-01T00:00:00", frozen=False):
    """A synthetic table by which every channel is at half its first sensitivity."""
    epochs = [("2010-01-01T00:00:00", "2011-01-01T00:00:00", "4"), ("2011-01-01T00:00:00", stop, "2")]
    if not frozen:
        epochs.append(("2040-01-01T00:00:00", "2041-01-01T00:00:00", "1"))
    rows = [
        {
            "T_START": start,
            "T_STOP": end,
            "VER_NUM": "10",
            "WAVE_STR": f"{w}_THIN" if w < 1600 else "1600",
            "EFF_AREA": area,
        }
        for w in AIA_WAVELENGTHS.values()
        for start, end, area in epochs
    ]
    write_table(workdir.response_table, rows)


def test_the_file_has_the_promised_layout(finished):
    with h5py.File(finished.tensors) as file:
        x = file["x"]
        assert (x.shape, x.dtype, x.chunks) == ((24, 50, 50, 10), np.float32, (1, 50, 50, 10))
        assert tuple(file["channels"].asstr()) == CHANNELS
        peaks = np.abs(x[()]).max(axis=(0, 1, 2))
        assert ((peaks > 0.5) & (peaks <= 1)).all()
        promised = {
            "peak_time",
            "goes_class",
            "noaa",
            "harp",
            "center_row",
            "center_col",
            "pil_angle",
            "guide",
        }
        assert promised <= set(file["flares"])
        assert {column.shape for column in file["flares"].values()} == {(24,)}
        settings = {
            key: file.attrs[key] for key in ("format_version", "crop", "size", "segment", "synthetic")
        }
        assert settings == {"format_version": 3, "crop": 201, "size": 50, "segment": "Br", "synthetic": True}


def test_a_second_run_leaves_the_file_alone(work):
    before = work.tensors.stat().st_mtime_ns
    assert preprocess(work, Progress()).new == 0
    assert work.tensors.stat().st_mtime_ns == before


def test_new_flares_are_added_without_redoing_old_ones(fresh, done):
    rewrite_manifest(fresh, lambda samples: samples[::3])
    assert preprocess(fresh, Progress()).new == 3
    shutil.copy(done.manifest, fresh.manifest)
    assert preprocess(fresh, Progress()).new == 5
    assert_same_contents(fresh.tensors, done.tensors)
    assert not fresh.tensor_parts.exists()


def test_a_narrower_fetch_narrows_the_tensors(work, done):
    rewrite_manifest(work, lambda samples: samples[3:6])
    assert preprocess(work, Progress()).new == 0
    ours, whole = contents(work.tensors), contents(done.tensors)
    np.testing.assert_array_equal(ours["x"] * ours["scale"], (whole["x"] * whole["scale"])[3:6])


def test_other_settings_or_a_changed_file_are_redone(work):
    pixels, header = read_image(frame(work, 0, "aia94"))
    write_image(frame(work, 0, "aia94"), pixels // 2, header)
    assert preprocess(work, Progress()).new == 1
    summary = preprocess(work, Progress(), crop=100, size=20)
    assert (summary.new, contents(work.tensors)["x"].shape) == (8, (8, 20, 20, 4))


def test_samples_outlive_their_deleted_files(work, done):
    shutil.rmtree(frame(work, 0, "hmi").parent)
    assert preprocess(work, Progress()).failures == []
    assert_same_contents(work.tensors, done.tensors)


def test_one_bad_file_costs_one_flare_until_it_is_mended(fresh, done):
    frame(fresh, 0, "aia171").write_text("<html>403</html>")
    frame(fresh, 1, "hmi").write_bytes(frame(fresh, 1, "hmi").read_bytes()[:9000])
    frame(fresh, 2, "aia94").unlink()
    pixels, header = read_image(frame(fresh, 3, "aia171"))
    write_image(frame(fresh, 3, "aia171"), pixels, header | {"EXPTIME": 0.0})
    write_image(frame(fresh, 4, "aia171"), pixels, header | {"CRPIX1": "left"})
    pixels, header = read_image(frame(fresh, 5, "hmi"))
    write_image(frame(fresh, 5, "hmi"), pixels * np.nan, header)

    assert "2 synthetic samples" in succeeds("preprocess", "--workdir", fresh.root).stdout
    reasons = ["unreadable file"] * 2 + ["missing file"] + ["unusable header"] * 2 + ["empty magnetogram"]
    assert contents(fresh.tensors)["left_out/reason"].tolist() == reasons
    assert "empty magnetogram" in succeeds("status", "--workdir", fresh.root).stdout

    shutil.copytree(done.raw, fresh.raw, dirs_exist_ok=True)
    assert preprocess(fresh, Progress()).new == 6
    assert_same_contents(fresh.tensors, done.tensors)


def test_a_run_with_no_usable_sample_keeps_the_old_tensors(work, done):
    for path in work.raw.rglob("Br.fits"):
        path.write_bytes(b"")
    assert "unreadable file" in fails("preprocess", "--workdir", work.root)
    assert_same_contents(work.tensors, done.tensors)


def test_tables_are_applied_and_recorded(work, done):
    heard = Heard()
    preprocess(work, heard)
    assert ["uncorrected" in warning for warning in heard.warnings] == [True]

    write_response(work)
    heard = Heard()
    assert preprocess(work, heard).new == 8
    assert not heard.warnings
    ours, plain = contents(work.tensors), contents(done.tensors)
    np.testing.assert_allclose(
        ours["x"] * ours["scale"], plain["x"] * plain["scale"] * ([2] * 2 + [1, 1]), rtol=1e-5
    )
    assert attributes(work.tensors).items() >= {"degradation": "corrected", "response_version": 10}.items()

    write_response(
        work, stop=f"{list(read_samples(work.manifest))[4].observation.wanted_time:%Y-%m-%d}T00:00:00"
    )
    assert preprocess(work, heard).new == 4
    assert attributes(work.tensors)["degradation"] == "partly corrected"
    assert len(heard.warnings) == 1


def test_a_frozen_correction_is_recorded_and_said_on_every_run(work):
    write_response(work)
    preprocess(work, Progress())
    assert not contents(work.tensors)["flares/aia94_frozen"].any()
    write_response(work, frozen=True)
    for _ in range(2):
        heard = Heard()
        assert preprocess(work, heard).new == 0
        assert ["frozen from 2011-01-01" in warning for warning in heard.warnings] == [True]
        assert contents(work.tensors)["flares/aia94_frozen"].all()


def test_a_fetch_at_work_beside_it_moves_no_label(fresh, done):
    class Overtaken(Progress):
        def task(self, title, total=None):
            rewrite_manifest(fresh, lambda samples: samples[1:])
            return super().task(title, total)

    preprocess(fresh, Overtaken())
    assert_same_contents(fresh.tensors, done.tensors)
    assert not list(fresh.root.glob("*.partial"))


def test_a_pointing_table_moves_a_level_1_image(fresh, done):
    rewrite_manifest(fresh, lambda samples: samples[:1])
    pixels, header = read_image(frame(fresh, 0, "aia171"))
    astray = {"LVL_NUM": 1.0, "X0_MP": 2003.0, "Y0_MP": 2000.0, "CRPIX1": header["CRPIX1"] + 3}
    write_image(frame(fresh, 0, "aia171"), pixels, header | astray)
    row = {
        "T_START": "2014-01-01T12:00:00",
        "T_STOP": "2014-01-01T15:00:00",
        "A_171_X0": "2000",
        "A_171_Y0": "2000",
    }

    def error():
        preprocess(fresh, Progress())
        ours, true = contents(fresh.tensors), contents(done.tensors)
        return np.abs(ours["x"][0] * ours["scale"] - true["x"][0] * true["scale"]).max(), ours[
            "flares/aia171_pointing"
        ][0]

    wrong, state = error()
    assert (wrong > 100, state) == (True, "uncorrected")
    write_table(fresh.pointing_table, [row])
    assert error() == (pytest.approx(0, abs=0.1), "updated")


def test_a_frame_after_the_flares_start_is_marked(fresh):
    def change(samples):
        early = replace(samples[0].flare, start_time=samples[0].observation.wanted_time)
        return [
            replace(samples[0], flare=early),
            samples[1],
            replace(samples[2], flare=replace(samples[2].flare, start_time=None)),
        ]

    rewrite_manifest(fresh, change)
    preprocess(fresh, Progress())
    assert contents(fresh.tensors)["flares/flare_begun"].tolist() == [1, 0, -1]


def test_two_runs_do_not_share_a_folder(fresh):
    with fresh.lock("preprocess"):
        assert "Another `flarepipe preprocess`" in fails("preprocess", "--workdir", fresh.root)


@pytest.mark.parametrize(("crop", "size"), [(201, 0), (40, 50), (10**6, 50)])
def test_an_impossible_window_is_refused(done, crop, size):
    with pytest.raises(FlarepipeError, match="--size"):
        preprocess(done, Progress(), crop=crop, size=size)
