import shutil

import h5py
import numpy as np
import pytest

from flarepipe import load_model, load_tensors
from flarepipe.stages.fit.stage import last_settings
from flarepipe.store.model import read_model
from flarepipe.store.workdir import Workdir
from tests.support import ROOT, fails, succeeds

pytestmark = pytest.mark.filterwarnings("ignore:A and B vanished")


def with_tensors_of(source, tmp_path):
    shutil.copy(source.tensors, tmp_path)
    return Workdir(tmp_path)


def test_the_stretch_and_the_covariates_are_said_and_stored(joint, tmp_path):
    workdir = with_tensors_of(joint, tmp_path)
    said = succeeds("fit", "--stretch", "none", "--workdir", tmp_path).stdout
    for words in ("size of a flare", "Stretch: none", "Covariates: none", "try --covariates history"):
        assert words in said

    said = succeeds(
        "fit", "--stretch", "asinh", "--covariates", "Summary, history", "--workdir", tmp_path
    ).stdout
    assert "Stretch: asinh. Covariates: history, summary." in said
    assert "try" not in said
    settings, stored = last_settings(workdir), read_model(workdir.model)
    assert (settings.stretch, settings.covariates) == ("asinh", ("history", "summary"))
    assert list(stored.covariate_names) == ["history"]
    assert "region_flux_24h" in stored.covariate_names["history"]
    assert stored.provenance.flux_scale == "operational"


def test_a_stretch_adds_nothing_and_all_is_what_the_samples_hold(joint, tmp_path):
    workdir = with_tensors_of(joint, tmp_path)
    data, models = load_tensors(tmp_path), {}
    for flags in (("none",), ("all",), ("history,summary", "--no-maps"), ("history", "--no-maps")):
        said = succeeds("fit", "--stretch", "asinh", "--covariates", *flags, "--workdir", tmp_path).stdout
        model = load_model(tmp_path)
        models[model.name] = model
        assert f"Model: {model.name}, " in said
        assert np.corrcoef(model.predict(data.x, covariates=data.covariates), data.y)[0, 1] > 0.3
    assert list(models) == ["gpst", "gpst+history+sharp+summary", "history+summary", "history"]
    np.testing.assert_array_equal(models["gpst"].A_, models["gpst+history+sharp+summary"].A_)
    assert list(models["gpst"].term_shares_) == ["feature maps"] and not hasattr(models["history"], "coef_")
    assert last_settings(workdir).covariates == ("history",)
    assert "leaves nothing to fit" in fails("fit", "--no-maps", "--workdir", tmp_path)


def test_a_version_1_model_is_of_the_size_with_no_stretch():
    old = Workdir(ROOT / "tests/fixtures/version-1/work")
    settings = last_settings(old)
    assert (read_model(old.model).question.task, settings.stretch, settings.covariates) == (
        "size",
        "none",
        (),
    )


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--stretch", "log"), "auto, asinh, none"),
        (("--covariates", "history,weather"), "weather"),
        (("--covariates", "history"), "`import` again with --catalog"),
        (("--covariates", "sharp"), "holds no sharp"),
    ],
)
def test_what_cannot_be_fitted_is_named_and_costs_no_model(chancy, flags, words):
    before = chancy.model.read_bytes()
    assert words in fails("fit", *flags, "--workdir", chancy.root)
    assert chancy.model.read_bytes() == before


def test_chance_samples_give_a_chance_model_which_admits_its_few_events(chancy, tmp_path):
    workdir = with_tensors_of(chancy, tmp_path)
    with h5py.File(workdir.tensors, "r+") as file:
        file.attrs["natural_rates"] = False
    done = succeeds("fit", "--latent", "1x1", "--workdir", tmp_path)
    assert "the chance of a flare in the next 12 h" in done.stdout
    assert "X: 0" in done.stdout
    assert "Fewer than 10" in done.stderr
    for said in (
        done.stderr,
        succeeds("predict", "--tensors", workdir.tensors, "--workdir", tmp_path).stderr,
    ):
        assert "not true frequencies" in said

    with h5py.File(workdir.model, "r+") as file:
        del file["calibration/weights"]
    assert "is damaged" in fails("predict", "--tensors", workdir.tensors, "--workdir", tmp_path)
    with h5py.File(workdir.tensors, "r+") as file:
        file["y"][:] = np.minimum(file["y"], -0.6)
    assert "needs both outcomes" in fails("fit", "--workdir", tmp_path)
