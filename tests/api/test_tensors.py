import doctest
import shutil

import h5py
import numpy as np
import pytest

import flarepipe
from tests.stages.helpers import contents
from tests.support import ROOT


def test_it_gives_the_file_in_physical_units(finished):
    data, stored = flarepipe.load_tensors(str(finished.tensors)), contents(finished.tensors)
    np.testing.assert_array_equal(data.x, stored["x"] * stored["scale"])
    np.testing.assert_array_equal(data.y, stored["y"])
    assert (data.x.dtype, data.task, data.horizon) == (np.float32, "size", None)
    assert data.channels == tuple(stored["channels"])
    assert data.flares.colnames[0] == "name"
    assert data.flares["goes_class"].tolist() == stored["flares/goes_class"].tolist()
    assert len(set(zip(data.groups, data.flares["harp"], strict=True))) == len(set(data.groups)) > 1
    np.testing.assert_array_equal(data.covariates["history"], stored["covariates/history"])
    assert "synthetic samples of 50x50x10" in repr(flarepipe.load_tensors(finished.root))


def test_a_file_of_version_1_opens():
    data = flarepipe.load_tensors(ROOT / "tests/fixtures/version-1/imported")
    assert (len(data.x), len(data.flares), data.task, data.covariates) == (12, 12, "size", {})


def test_a_file_that_h5py_has_open_opens(finished):
    with h5py.File(finished.tensors) as file:
        assert flarepipe.load_tensors(finished.tensors).x.shape == file["x"].shape


def test_a_wrong_path_is_named(finished, tmp_path):
    for path, words in ((tmp_path, "does not exist"), (finished.model, "not a flarepipe tensors file")):
        with pytest.raises(flarepipe.FlarepipeError, match=words):
            flarepipe.load_tensors(path)


def test_the_example_runs(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    shutil.copy(finished.tensors, "data")
    (example,) = doctest.DocTestFinder().find(flarepipe.load_tensors)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)
