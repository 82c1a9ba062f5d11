import pickle

import h5py
import numpy as np
import pytest

from flarepipe import FlarepipeError, TensorGPST
from flarepipe.models.stacking import fitted_model
from flarepipe.models.state import from_state, to_state
from tests.models.examples import patch_problem
from tests.support import ROOT

X, Y = patch_problem(40)
COVARIATES = {"a, b": np.where(X[:, 0, 0] > 1, np.nan, X[:, 0, 0] + Y[:, None])}


@pytest.fixture(scope="module")
def state():
    return to_state(fitted_model(TensorGPST(inputs=("abs",)).fit(X, Y)))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"lam": "auto", "latent_shape": (1, 2), "rank": (1, 1, 2), "inputs": ("gradient", "asinh")},
        {"lam": 0.5, "init": "random", "tol": 1e-3, "max_iter": 90, "memory": 10**10, "random_state": None},
        {"stretch": "asinh", "covariates": ("a, b", "summary")},
    ],
)
def test_a_model_comes_back_whole_from_hdf5_and_from_a_pickle(settings, tmp_path):
    model = TensorGPST(**settings).fit(X, Y, covariates=COVARIATES if "covariates" in settings else None)
    with h5py.File(tmp_path / "model.h5", "w") as file:
        file.update(to_state(fitted_model(model)))
    with h5py.File(tmp_path / "model.h5") as file:
        stored = from_state({key: value[()] for key, value in file.items()})
    np.testing.assert_array_equal(stored.predict(X + 1, COVARIATES), model.predict(X + 1, True, COVARIATES))
    back = pickle.loads(pickle.dumps(model))
    assert back.get_params() == model.get_params()
    for name in dir(model):
        if name.endswith("_") and not name.startswith("_"):
            np.testing.assert_array_equal(getattr(back, name), getattr(model, name), strict=True)
    np.testing.assert_array_equal(
        back.predict(X + 1, True, COVARIATES), model.predict(X + 1, True, COVARIATES)
    )


def test_every_key_is_plain_and_documented(state):
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    for key, value in state.items():
        assert type(value) in (np.ndarray, str, int, float, bool), key
        assert f"`{key}`" in manual


def test_every_key_is_needed_and_checked(state):
    for key in state:
        with pytest.raises(FlarepipeError, match=f"{key} is missing"):
            from_state({name: value for name, value in state.items() if name != key})
        for wrong in (np.ones((2, 1, 1, 1)), np.nan):
            with pytest.raises(FlarepipeError, match=f"damaged: {key} "):
                from_state({**state, key: wrong})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"inputs": ""}, "x_mean has shape"),
        ({"A": np.ones((3, 8))}, "A has shape"),
        ({"sigma": 0}, "positive"),
    ],
)
def test_values_that_disagree_are_refused(state, change, message):
    with pytest.raises(FlarepipeError, match=message):
        from_state({**state, **change})
