import doctest
import shutil

import numpy as np
import pytest
from astropy.table import Table

import flarepipe
from flarepipe import FlarepipeError
from flarepipe.api import model as module
from tests.stages.helpers import as_json
from tests.support import succeeds


def both(workdir, *keys):
    """The model, its data, and these columns of `predict --tensors`."""
    done = succeeds("predict", "--tensors", workdir.tensors, "--json", "--workdir", workdir.root)
    columns = np.array([[row[key] for key in keys] for row in as_json(done)["predictions"]])
    return flarepipe.load_model(str(workdir.model)), flarepipe.load_tensors(workdir.tensors), columns


def test_the_example(finished, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    for path in (finished.tensors, finished.model):
        shutil.copy(path, tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    assert doctest.testmod(module) == (0, 5)


def test_physical_units_give_the_commands_numbers(finished):
    model, data, theirs = both(finished, "mean", "std")
    np.testing.assert_array_equal(np.transpose(model.predict(data.x, return_std=True)), theirs)
    assert model.predict(data.x[3]) == pytest.approx(theirs[3:4, 0])
    assert model.predict(data.x[:0]).shape == (0,)
    assert model.unfamiliar(np.stack([data.x[0], 100 * data.x[0]])).tolist() == [False, True]
    assert model.channels == data.channels
    assert (model.name, model.K3_.shape, model.coef_.shape) == ("gpst", (10, 10), data.x.shape[1:])
    with pytest.raises(FlarepipeError, match="takes 10 channels"):
        model.predict(data.x[..., :1])


def test_a_joint_model_needs_its_covariates(joint):
    model, data, theirs = both(joint, "mean")
    np.testing.assert_array_equal(model.predict(data.x, covariates=data.covariates), theirs[:, 0])
    assert {"feature maps", "history", "sharp"} <= model.term_shares_.keys()
    assert model.covariate_names == data.covariate_names
    named = {
        name: column
        for kind, names in data.covariate_names.items()
        for name, column in zip(names, data.covariates[kind].T, strict=True)
    }
    backwards = Table(dict(reversed(named.items()))).to_pandas()
    np.testing.assert_allclose(model.predict(data.x, covariates=backwards), theirs[:, 0])
    with pytest.raises(FlarepipeError, match=r"covariates=data\.covariates"):
        model.predict(data.x)
    with pytest.raises(FlarepipeError, match="a row for each sample"):
        model.predict(data.x[:3], covariates=data.covariates)


def test_a_chance_model_gives_chances_and_no_size(chancy):
    model, data, theirs = both(chancy, "p_c_or_above", "p_m_or_above", "p_x")
    np.testing.assert_array_equal(model.predict(data.x), theirs)
    assert theirs[data.y >= -0.5, 0].mean() > 3 * theirs[data.y < -0.5, 0].mean()
    assert (model.task, model.horizon) == ("chance", 12)
    assert "the chance of a flare in the next 12 h" in repr(model)
    with pytest.raises(FlarepipeError, match="not the size"):
        model.predict(data.x, return_std=True)


def test_a_folder_with_no_model_names_the_command(tmp_path):
    with pytest.raises(FlarepipeError, match="flarepipe fit"):
        flarepipe.load_model(tmp_path)
