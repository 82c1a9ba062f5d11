import csv
import io
import shutil
from datetime import datetime

import h5py
import numpy as np
import pytest
from scipy.stats import norm

from flarepipe import FlarepipeError, TensorGPST
from flarepipe.catalog.classes import flux_of_class
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fit.flags import override
from flarepipe.stages.fit.stage import fit
from flarepipe.stages.predict.request import Request
from flarepipe.stages.predict.stage import Predictor
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.store.raw import read_image, write_image
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import as_json, contents, rewrite_manifest
from tests.stages.preprocess.test_preprocess import write_response
from tests.support import Heard, fails, succeeds

FIRST = datetime(2014, 1, 1, 12)


def from_tensors(model, tensors):
    return Predictor(model, Progress()).for_tensors(tensors).predictions


def from_fits(workdir, finished, model=None, corrected=False, **region):
    source = FetchOptions(folders=[finished.root / "synthetic"], aia_corrected=corrected)
    (day,) = Predictor(model or workdir.model, Progress()).for_regions(
        Request(workdir, source, [FIRST], **region)
    )
    return day.predictions


def test_the_saved_model_predicts_as_the_estimator_does(joint):
    tensors = contents(joint.tensors)
    covariates = {kind: tensors[f"covariates/{kind}"] for kind in ("history", "sharp")}
    model = TensorGPST(lam=0.3, stretch="auto")
    model.fit(tensors["x"], tensors["y"], groups=tensors["flares/harp"], covariates=covariates)
    mean, std = model.predict(tensors["x"], return_std=True, covariates=covariates)
    assert mean.std() > 0.1
    rows = from_tensors(joint.model, joint.tensors)
    np.testing.assert_allclose([(row.mean, row.std) for row in rows], np.transpose([mean, std]), atol=1e-9)
    np.testing.assert_allclose([row.p_m_or_above for row in rows], norm.sf(0.5, mean, std), atol=1e-7)
    row = rows[np.abs(mean).argmin()]
    labels = np.log10([flux_of_class(name) for name in (row.class_low, row.goes_class, row.class_high)]) + 5.5
    np.testing.assert_allclose(labels, norm.ppf([0.025, 0.5, 0.975], row.mean, row.std), atol=0.025)


@pytest.mark.parametrize("region", [{"noaa": 19001}, {"harp": 90001}, {}])
def test_fits_and_the_stored_tensor_give_one_prediction_with_the_model_file_alone(finished, tmp_path, region):
    (ours,) = from_fits(Workdir(tmp_path), finished, finished.model, **region)
    stored = from_tensors(finished.model, finished.tensors)[0]
    assert (ours.harp, ours.time, ours.goes_class) == (stored.harp, stored.time, stored.goes_class)
    assert (ours.mean, ours.std) == pytest.approx((stored.mean, stored.std), rel=1e-9)


def test_the_models_window_inputs_and_calibration_are_used(fitted, finished, tmp_path):
    write_response(fitted)
    rewrite_manifest(fitted, lambda samples: samples[:10])
    preprocess(fitted, Progress(), crop=150, size=8, jobs=1)
    fit(fitted, override(lam="0.3", inputs="gradient", latent="1x2"), Progress())
    assert from_fits(fitted, finished)[0].mean == pytest.approx(
        from_tensors(fitted.model, fitted.tensors)[0].mean
    )
    with pytest.raises(FlarepipeError, match="degradation"):
        from_fits(Workdir(tmp_path / "no tables"), finished, fitted.model)
    # Files that are said to be corrected need no table, and are not brightened again.
    (as_given,) = from_fits(Workdir(tmp_path / "no tables"), finished, fitted.model, corrected=True)
    assert as_given.mean != pytest.approx(from_fits(fitted, finished)[0].mean)
    with pytest.raises(FlarepipeError, match="not corrected for degradation"):
        from_fits(fitted, finished, finished.model, corrected=True)
    # A model of uncorrected data gets uncorrected input, though the folder has tables.
    plain = from_fits(fitted, finished, finished.model)[0]
    assert plain.mean == pytest.approx(from_tensors(finished.model, finished.tensors)[0].mean)


def test_another_files_scale_does_not_matter(fitted, finished):
    weakest = int(contents(finished.tensors)["y"].argmin())
    rewrite_manifest(fitted, lambda samples: [samples[weakest]])
    preprocess(fitted, Progress())
    assert (contents(fitted.tensors)["scale"] != contents(finished.tensors)["scale"]).any()
    (alone,) = from_tensors(finished.model, fitted.tensors)
    assert alone.mean == pytest.approx(from_tensors(finished.model, finished.tensors)[weakest].mean)


@pytest.mark.parametrize(
    ("key", "value"),
    [("crop", 150), ("segment", "magnetogram"), ("degradation", "corrected"), ("channels", None)],
)
def test_a_mismatch_is_refused_by_name(fitted, key, value):
    with h5py.File(fitted.tensors, "r+") as file:
        if value:
            file.attrs[key] = value
        else:
            file["channels"][0] = "aia1700"
    with pytest.raises(FlarepipeError, match=f"{key} is {value or 'aia1700'}"):
        from_tensors(fitted.model, fitted.tensors)


def test_another_lead_is_a_warning(fitted):
    with h5py.File(fitted.tensors, "r+") as file:
        file.attrs["leads"] = [360.0]
    heard = Heard()
    Predictor(fitted.model, heard).for_tensors(fitted.tensors)
    assert any("leads is 360" in warning for warning in heard.warnings)


def test_images_beyond_the_models_correction_are_a_warning(fitted, finished):
    write_response(fitted)
    for frozen_from, warned in (("2013-06-01T00:00:00", True), ("2014-06-01T00:00:00", False)):
        with h5py.File(fitted.model, "r+") as file:
            file["tensors"].attrs.update(degradation="corrected", degradation_frozen_from=frozen_from)
        flags = ("--from", finished.root / "synthetic", "--time", FIRST, "--workdir", fitted.root)
        assert ("beyond the model's correction" in succeeds("predict", *flags).stderr) == warned


def test_a_sample_a_hundred_times_too_bright_is_flagged_in_table_csv_and_json(fitted):
    with h5py.File(fitted.tensors, "r+") as file:
        file["x"][5] = 100 * file["x"][5]
    flags = ("predict", "--tensors", fitted.tensors, "--workdir", fitted.root)
    done = succeeds(*flags, "--json")
    assert "extrapolation: 1 of 24" in done.stderr
    rows = as_json(done)["predictions"]
    assert [row["unfamiliar"] for row in rows] == [index == 5 for index in range(24)]
    listed = csv.DictReader(io.StringIO(succeeds(*flags, "--csv").stdout))
    assert [(row["unfamiliar"], row["task"]) for row in listed] == [(str(i == 5), "size") for i in range(24)]
    assert succeeds(*flags).stdout.count("unfamiliar") == 1


def test_a_model_of_one_kind_is_never_used_as_the_other(finished, chancy):
    for model, tensors, words in ((finished, chancy, "the size of"), (chancy, finished, "the chance of")):
        assert f"forecasts {words}" in fails("predict", "--model", model.model, "--tensors", tensors.tensors)


def test_every_region_on_the_disk_as_table_csv_and_json(finished, tmp_path):
    """Three HARPs at one time, the last beyond the model's longitudes."""
    folder = tmp_path / "fits"
    folder.mkdir()
    for path in (finished.root / "synthetic").glob("*.90001.20140101*"):
        shutil.copy(path, folder)
    pixels, header = read_image(next(folder.glob("*Br.fits")))
    write_image(folder / "second.Br.fits", pixels / 2, header | {"HARPNUM": 90002, "NOAA_ARS": "19002"})
    write_image(
        folder / "third.Br.fits", pixels, header | {"HARPNUM": 90003, "NOAA_ARS": "19003", "CRVAL1": 255.0}
    )
    flags = ("predict", "--model", finished.model, "--from", folder, "--time", "2014-01-01T13:00+01:00")

    document = as_json(succeeds(*flags, "--json", cwd=tmp_path))
    assert [row["harp"] for row in document["predictions"]] == [90001, 90002]
    assert [(row["harp"], "too far" in row["reason"]) for row in document["left_out"]] == [(90003, True)]
    rows = list(csv.DictReader(io.StringIO(succeeds(*flags, "--csv", cwd=tmp_path).stdout)))
    assert [float(row["mean"]) for row in rows] == [row["mean"] for row in document["predictions"]]
    table = succeeds(*flags, cwd=tmp_path).stdout
    for text in (rows[0]["goes_class"], "not the chance", "synthetic"):
        assert text in table


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--time"),
        (("--time", "yesterday"), "not a time"),
        (("--time", "latest"), "latest asks JSOC"),
        (("--time", "2014-01-01T12:00", "--noaa", 12345), "No prediction"),
        (("--time", "2014-01-01T12:00", "--noaa", 1, "--harp", 1), "Choose one"),
    ],
)
def test_bad_requests_name_their_cause(finished, tmp_path, flags, cause):
    source = ("--model", finished.model, "--from", finished.root / "synthetic")
    assert cause in fails("predict", *source, *flags, cwd=tmp_path)
