import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe._channels import AIA_WAVELENGTHS, CHANNELS
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.calibration import write_table
from flarepipe.store.manifest import read_samples
from flarepipe.store.plain_fits import read_image, write_image
from tests.stages.helpers import assert_same_contents, attributes, contents, rewrite_manifest
from tests.support import Heard, fails, succeeds


def frame(workdir, index, channel):
    return workdir.raw / list(read_samples(workdir.manifest))[index].observation.frames[channel].path


def write_response(workdir, stop="2030-01-01T00:00:00"):
    """A synthetic table by which every channel is at half its first sensitivity."""
    epochs = [("2010-01-01T00:00:00", "2011-01-01T00:00:00", "4"), ("2011-01-01T00:00:00", stop, "2")]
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
        assert settings == {"format_version": 2, "crop": 201, "size": 50, "segment": "Br", "synthetic": True}


def test_a_second_run_leaves_the_file_alone(fitted):
    before = fitted.tensors.stat().st_mtime_ns
    assert preprocess(fitted, Progress()).new == 0
    assert fitted.tensors.stat().st_mtime_ns == before


def test_new_flares_are_added_without_redoing_old_ones(fetched, finished):
    rewrite_manifest(fetched, lambda samples: samples[::3])
    assert preprocess(fetched, Progress()).new == 8
    shutil.copy(finished.manifest, fetched.manifest)
    assert preprocess(fetched, Progress()).new == 16
    assert_same_contents(fetched.tensors, finished.tensors)
    assert not fetched.tensor_parts.exists()


def test_a_narrower_fetch_narrows_the_tensors(fitted, finished):
    rewrite_manifest(fitted, lambda samples: samples[5:9])
    assert preprocess(fitted, Progress()).new == 0
    ours, whole = contents(fitted.tensors), contents(finished.tensors)
    np.testing.assert_array_equal(ours["x"] * ours["scale"], (whole["x"] * whole["scale"])[5:9])


def test_other_settings_or_a_changed_file_are_redone(fitted):
    pixels, header = read_image(frame(fitted, 0, "aia94"))
    write_image(frame(fitted, 0, "aia94"), pixels // 2, header)
    assert preprocess(fitted, Progress()).new == 1
    summary = preprocess(fitted, Progress(), crop=100, size=20)
    assert (summary.new, contents(fitted.tensors)["x"].shape) == (24, (24, 20, 20, 10))


def test_samples_outlive_their_deleted_files(fitted, finished):
    shutil.rmtree(frame(fitted, 0, "hmi").parent)
    assert preprocess(fitted, Progress()).failures == []
    assert_same_contents(fitted.tensors, finished.tensors)


def test_one_bad_file_costs_one_flare_until_it_is_mended(fetched, finished):
    frame(fetched, 0, "aia171").write_text("<html>403</html>")
    frame(fetched, 1, "hmi").write_bytes(frame(fetched, 1, "hmi").read_bytes()[:9000])
    frame(fetched, 2, "aia94").unlink()
    pixels, header = read_image(frame(fetched, 3, "aia304"))
    write_image(frame(fetched, 3, "aia304"), pixels, header | {"EXPTIME": 0.0})
    write_image(frame(fetched, 4, "aia304"), pixels, header | {"CRPIX1": "left"})
    pixels, header = read_image(frame(fetched, 5, "hmi"))
    write_image(frame(fetched, 5, "hmi"), pixels * np.nan, header)

    assert "18 synthetic samples" in succeeds("preprocess", "--workdir", fetched.root).stdout
    reasons = ["unreadable file"] * 2 + ["missing file"] + ["unusable header"] * 2 + ["empty magnetogram"]
    assert contents(fetched.tensors)["left_out/reason"].tolist() == reasons
    assert "empty magnetogram" in succeeds("status", "--workdir", fetched.root).stdout

    shutil.copytree(finished.raw, fetched.raw, dirs_exist_ok=True)
    assert preprocess(fetched, Progress()).new == 6
    assert_same_contents(fetched.tensors, finished.tensors)


def test_a_run_with_no_usable_sample_keeps_the_old_tensors(fitted, finished):
    for path in fitted.raw.rglob("Br.fits"):
        path.write_bytes(b"")
    assert "unreadable file" in fails("preprocess", "--workdir", fitted.root)
    assert_same_contents(fitted.tensors, finished.tensors)


def test_tables_are_applied_and_recorded(fitted, finished):
    heard = Heard()
    preprocess(fitted, heard)
    assert ["uncorrected" in warning for warning in heard.warnings] == [True]

    write_response(fitted)
    heard = Heard()
    assert preprocess(fitted, heard).new == 24
    assert not heard.warnings
    ours, plain = contents(fitted.tensors), contents(finished.tensors)
    np.testing.assert_allclose(
        ours["x"] * ours["scale"], plain["x"] * plain["scale"] * ([2] * 8 + [1, 1]), rtol=1e-5
    )
    assert attributes(fitted.tensors).items() >= {"degradation": "corrected", "response_version": 10}.items()

    write_response(fitted, stop="2014-01-20T00:00:00")
    assert preprocess(fitted, heard).new == 16
    assert attributes(fitted.tensors)["degradation"] == "partly corrected"
    assert len(heard.warnings) == 1


def test_a_pointing_table_moves_a_level_1_image(fetched, finished):
    rewrite_manifest(fetched, lambda samples: samples[:1])
    pixels, header = read_image(frame(fetched, 0, "aia171"))
    astray = {"LVL_NUM": 1.0, "X0_MP": 2003.0, "Y0_MP": 2000.0, "CRPIX1": header["CRPIX1"] + 3}
    write_image(frame(fetched, 0, "aia171"), pixels, header | astray)
    row = {
        "T_START": "2014-01-01T12:00:00",
        "T_STOP": "2014-01-01T15:00:00",
        "A_171_X0": "2000",
        "A_171_Y0": "2000",
    }

    def error():
        preprocess(fetched, Progress())
        ours, true = contents(fetched.tensors), contents(finished.tensors)
        return np.abs(ours["x"][0] * ours["scale"] - true["x"][0] * true["scale"]).max(), ours[
            "flares/aia171_pointing"
        ][0]

    wrong, state = error()
    assert (wrong > 100, state) == (True, "uncorrected")
    write_table(fetched.pointing_table, [row])
    assert error() == (pytest.approx(0, abs=0.1), "updated")


def test_a_frame_after_the_flares_start_is_marked(fetched):
    def change(samples):
        early = replace(samples[0].flare, start_time=samples[0].observation.wanted_time)
        return [
            replace(samples[0], flare=early),
            samples[1],
            replace(samples[2], flare=replace(samples[2].flare, start_time=None)),
        ]

    rewrite_manifest(fetched, change)
    preprocess(fetched, Progress())
    assert contents(fetched.tensors)["flares/flare_begun"].tolist() == [1, 0, -1]


def test_two_runs_do_not_share_a_folder(fetched):
    with fetched.lock("preprocess"):
        assert "Another `flarepipe preprocess`" in fails("preprocess", "--workdir", fetched.root)


@pytest.mark.parametrize(("crop", "size"), [(201, 0), (40, 50), (10**6, 50)])
def test_an_impossible_window_is_refused(finished, crop, size):
    with pytest.raises(FlarepipeError, match="--size"):
        preprocess(finished, Progress(), crop=crop, size=size)
