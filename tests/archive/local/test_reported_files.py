"""Real pixels, saved again as public bug reports describe, through `fetch --from` and `preprocess`."""

import shutil
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from tests.imaging import reference
from tests.support import fails, succeeds

BR = ("control_br", "twin_aia_under_br_header", "pointing_lowres_disk", "segment_folders")


@pytest.fixture
def run(data, tmp_path):
    def run(case, channel, *flags, ending=succeeds):
        folder, work = data / "users/fits" / case, tmp_path / case
        (work / "calibration").mkdir(parents=True, exist_ok=True)
        if (folder / "pointing.csv").exists():
            shutil.copyfile(folder / "pointing.csv", work / "calibration/pointing.csv")
        choice = "--channels", f"{channel},hmi,pil", "--segment", "Br" if case in BR else "magnetogram"
        where = "--catalog", "flares.csv", "--from", "in", "--max-longitude", 90, "--workdir", work
        fetched = ending("fetch", *choice, *where, *flags, cwd=folder)
        if ending is fails:
            return " ".join(fetched.split())
        done = succeeds("preprocess", "--workdir", work)
        with h5py.File(work / "tensors.h5") as file:
            x, row = file["x"][0] * file["scale"][:], {k: v[0] for k, v in file["flares"].items()}
            said = " ".join((fetched.stdout + fetched.stderr + done.stdout + done.stderr).split())
            return SimpleNamespace(
                x=x, value=x[..., 0].mean(), said=said, attrs=dict(file.attrs), work=work, **row
            )

    return run


@pytest.mark.parametrize(
    ("case", "channel", "value", "words"),
    [
        ("control_171", "aia171", 738.6, "AIA's counts divided by the exposure"),
        ("control_304", "aia304", 469.5, "frozen from 2020-06-01"),
        ("control_sharp", "hmi", -12.6, "nothing but the alignment"),
        ("control_br", "hmi", 34.0, "nothing but the alignment"),
        ("per_second", "aia171", 738.6, "read as a rate"),
        ("twin_aia_under_br_header", "hmi", 34.0, "taken as the original"),
        ("twin_aia_difference", "aia171", 738.6, "taken as the original"),
        ("pointing_binned", "aia171", 104.6, "pointing updated"),
        ("pointing_lowres_disk", "aia171", 590.3, "pointing updated"),
        ("cd_with_cdelt", "aia171", 738.6, "rewritten by astropy"),
        ("superpixel_sum", "aia171", 2954.2, "a sum would be 4 times too high"),
        ("derotated_sunpy5", "aia171", 738.6, "DATE-OBS and T_OBS differ"),
        ("gzip_named_fits", "aia171", 738.6, "1 AIA file."),
        ("export_tar", "aia171", 738.6, "1 AIA file."),
        ("one_plane_cube", "aia171", 738.6, "1 AIA file."),
        ("aia_on_cea", "aia171", 738.6, "reprojected from CRLN-CEA"),
        ("spikes_beside_image", "aia171", 738.6, "Files skipped, a list, like AIA's spikes"),
    ],
)
def test_the_value_is_right_and_what_was_done_is_said(run, case, channel, value, words):
    one = run(case, channel)
    assert one.value == pytest.approx(value, rel=1e-3, abs=0.05) and one.coverage > 0.999
    assert one.pil_angle == pytest.approx(19.6 if case in BR else 22.7, abs=0.05)
    assert words in one.said and "damaged" not in one.said and "Warning: Files" not in one.said


def test_a_binned_sharp_is_nearly_its_source(run):
    binned, source = run("sharp_binned_2x2", "hmi"), run("control_sharp", "hmi")
    assert binned.pil_angle == pytest.approx(source.pil_angle, abs=5)
    assert (binned.center_row, binned.center_col) == pytest.approx(
        (source.center_row, source.center_col), abs=1
    )
    assert reference.correlation(binned.x[..., 0], source.x[..., 0]) > 0.89


def test_corrected_files_get_a_notice_without_the_flag_and_the_right_value_with_it(run):
    twice = run("degradation_twice", "aia304")
    assert "may be already corrected" in twice.said and "--aia-corrected" in twice.said
    once = run("degradation_twice", "aia304", "--aia-corrected")
    assert once.value == pytest.approx(469.5, abs=0.05) and once.attrs["degradation"] == "corrected"
    assert "may be already corrected" not in once.said


def test_a_picture_from_helioviewer_is_refused_by_name(run):
    message = run("helioviewer_as_fits", "aia193", ending=fails)
    assert "stretched for display" in message and "aia193.fits" in message


def test_a_folder_names_the_segment(run, data):
    one = run("segment_folders", "hmi")
    stored = reference.read(one.work / "raw" / one.hmi_file.decode())[0]
    true = reference.read(next((data / "users/fits/segment_folders/in/Br").iterdir()))[0]
    np.testing.assert_allclose(stored, true, rtol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_a_line_of_sight_cutout_gives_the_patch_that_sunpy_does(run, data):
    import sunpy.map

    one = run("hmi_45s_cutout", "hmi")
    assert (one.is_sharp, one.harp, one.noaa_ars) == (False, -11158, b"11158") and "Not a SHARP" in one.said
    patch = sunpy.map.Map(one.work / "raw" / one.hmi_file.decode())
    true = sunpy.map.Map(data / "users/fits/hmi_45s_cutout/in/hmi_m_45s.fits").reproject_to(patch.wcs).data
    both = np.isfinite(true) & np.isfinite(patch.data)
    assert patch.meta["cdelt1"] == 0.03 and both.mean() > 0.9
    assert reference.correlation(patch.data[both], true[both]) > 0.9999


@pytest.mark.parametrize(("case", "channel"), [("hmi_45s_cutout", "hmi"), ("control_304", "aia304")])
def test_sunpy_and_aiapy_stay_offline_in_a_fresh_process(data, tmp_path, case, channel):
    """`succeeds` fails if the guard sees an attempt to connect."""
    inputs = "--catalog", "flares.csv", "--from", "in", "--channels", channel, "--segment", "magnetogram"
    here = "--workdir", tmp_path
    succeeds("fetch", *inputs, "--max-longitude", 90, *here, cwd=data / "users/fits" / case, process=True)
    assert "1 sample" in succeeds("preprocess", *here, process=True).stdout
