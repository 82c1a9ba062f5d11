import pickle

import numpy as np
import pytest

import flarepipe
from tests.support import ROOT


@pytest.mark.parametrize("task", ["size", "chance"])
def test_a_pickle_of_a_loaded_model_predicts_as_its_file_does(task):
    """The pickle holds what version 0.2's `load_model` gave for the fixtures of version 2."""
    folder = ROOT / "tests/fixtures/version-2" / task
    data, model = flarepipe.load_tensors(folder), flarepipe.load_model(folder)
    old = pickle.loads((ROOT / "tests/api/second_release_models.pickle").read_bytes())[task]
    for back in (old, pickle.loads(pickle.dumps(model))):
        assert back.name == model.name
        np.testing.assert_array_equal(back.coef_, model.coef_)
        np.testing.assert_array_equal(
            back.predict(data.x, covariates=data.covariates),
            model.predict(data.x, covariates=data.covariates),
        )
