import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold, GroupShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from flarepipe import FlarepipeError, TensorGPST
from flarepipe.models.gpst.simulation import simulate_data
from flarepipe.models.names import INITS
from tests.models.examples import dense_kernel, patch_problem, standardise, unfamiliar

pytestmark = pytest.mark.filterwarnings("error")

X, Y = patch_problem()
NEW_X, NEW_Y = patch_problem(500, seed=1)


@pytest.fixture(scope="module")
def model():
    return TensorGPST(0.3, (3, 2)).fit(X, 10 + 3 * Y)


def test_public_names_are_the_documented_ones(model):
    fitted = {name for name in dir(model) if name.endswith("_") and not name.startswith("_")}
    assert fitted == {
        *("A_", "B_", "K1_", "K2_", "K3_", "sigma_", "lam_", "feature_maps_", "loss_history_"),
        *("coef_", "stretch_", "converged_", "n_iter_", "channel_variation_", "feature_map_variation_"),
    }
    assert all(name in TensorGPST.__doc__ for name in (*fitted, *model.get_params()))


def test_predictions_follow_from_the_public_attributes_by_the_dense_formulas(model):
    y, old, new = 10 + 3 * Y, standardise(X, X), standardise(NEW_X[:20], X)
    factors = (model.A_, model.B_, model.K1_, model.K2_, model.K3_)
    inverse = np.linalg.inv(dense_kernel(old, old, *factors) + model.sigma_**2 * np.eye(len(y)))
    across = dense_kernel(new, old, *factors)
    variance = np.diag(dense_kernel(new, new, *factors) - across @ inverse @ across.T)
    mean, std = model.predict(NEW_X[:20], return_std=True)
    np.testing.assert_allclose(mean, y.mean() + across @ inverse @ (y - y.mean()), rtol=1e-8)
    np.testing.assert_allclose(std**2, variance + model.sigma_**2 * (1 + 1 / len(y)), rtol=1e-8)


@pytest.mark.parametrize("stretch", ["none", "asinh"])
def test_the_forecast_is_the_pixels_times_their_coefficients(stretch):
    model = TensorGPST(stretch=stretch, inputs=("abs",)).fit(X[:61], 3 * Y[:61])
    x = np.arcsinh(X / np.median(np.median(np.abs(X[:61]), axis=(1, 2)), axis=0)) if stretch == "asinh" else X
    x = np.concatenate([x, np.abs(x)], axis=3)
    expected = 3 * Y[:61].mean() + np.tensordot(standardise(x, x[:61]), model.coef_, 3)
    np.testing.assert_allclose(model.predict(X), expected, atol=1e-9)


def test_channels_first_images_are_warned_of():
    x = np.random.default_rng(0).normal(size=(30, 3, 9, 9))
    with pytest.warns(UserWarning) as caught:
        TensorGPST().fit(x, x[:, 0, 2:6, 2:6].sum(axis=(1, 2)))
    assert "channels-first" in str(caught[0].message) and "np.moveaxis(x, 1, -1)" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_scales_are_fixed(model):
    np.testing.assert_allclose([np.linalg.norm(model.A_), *model.K1_.diagonal(), *model.K2_.diagonal()], 1)
    assert model.K3_.trace() == pytest.approx(2)


def test_explained_variation_is_the_papers(model):
    z = np.einsum("stij,nijc->nstc", model.feature_maps_, standardise(X, X))
    terms = np.einsum("su,tv,cd,nstc,nuvd->stcuvd", model.K1_, model.K2_, model.K3_, z, z)
    terms *= 100 / len(Y) / np.var(3 * Y)
    np.testing.assert_allclose(model.channel_variation_, terms.sum(axis=(0, 1, 3, 4)), atol=1e-8)
    np.testing.assert_allclose(model.feature_map_variation_, terms.sum(axis=(2, 5)).reshape(6, 6), atol=1e-8)
    assert model.channel_variation_[0, 0] > 30 > model.channel_variation_[1, 1]


@pytest.mark.parametrize("init", INITS)
@pytest.mark.parametrize("rank", [None, (1, 2, 1)])
def test_every_start_finds_the_patch_and_the_loss_never_rises(init, rank):
    model = TensorGPST(init=init, rank=rank).fit(X.astype(np.float32), Y)
    assert model.converged_ and len(model.loss_history_) == model.n_iter_ + 1
    assert (np.diff(model.loss_history_) <= 0).all()
    assert model.score(NEW_X, NEW_Y) > 0.85
    weight = np.abs(model.feature_maps_).sum(axis=(0, 1))
    assert weight[2:6, 1:4].sum() > 0.85 * weight.sum()
    ranks = tuple(np.linalg.matrix_rank(k) for k in (model.K1_, model.K2_, model.K3_))
    assert ranks == (rank or (3, 3, 2))


def test_a_second_weaker_patch_is_not_lost():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(450, 20, 20, 2))
    y = x[:, 3:9, 10:16, 0].sum(axis=(1, 2)) / 6 - x[:, 12:17, 2:7, 1].sum(axis=(1, 2)) / 7
    y += 0.1 * rng.normal(size=450)
    assert TensorGPST(2.0).fit(x[:150], y[:150]).score(x[150:], y[150:]) > 0.95


def test_the_seed_decides_a_random_start():
    first, again, other = (
        TensorGPST(init="random", random_state=s).fit(X, Y).loss_history_ for s in (3, 3, 4)
    )
    np.testing.assert_array_equal(first, again)
    assert first[0] != other[0]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_units_do_not_matter(dtype):
    plain = TensorGPST().fit(X.astype(dtype), Y).predict(NEW_X, return_std=True)
    units, zero = np.array([1e-12, 3e9]), np.array([2e-11, -1e10])
    model = TensorGPST().fit((X * units + zero).astype(dtype), 1e-6 * Y + 1e-5)
    mean, std = model.predict(NEW_X * units + zero, return_std=True)
    np.testing.assert_allclose(
        [1e6 * mean - 10, 1e6 * std], plain, atol=5e-3 if dtype == np.float32 else 1e-5
    )


@pytest.mark.parametrize("lam", [1e6, 1e300])
def test_a_huge_lambda_gives_the_mean_and_a_warning(lam):
    with pytest.warns(UserWarning, match="vanished.*Lower λ") as caught:
        model = TensorGPST(lam).fit(X, Y)
    mean, std = model.predict(NEW_X, return_std=True)
    np.testing.assert_allclose(mean, Y.mean())
    np.testing.assert_allclose(std, Y.std(), rtol=0.05)
    assert not model.feature_maps_.any() and not model.channel_variation_.any()
    assert caught[0].filename == __file__


def test_stopping_short_is_reported():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = TensorGPST(0.01, max_iter=2).fit(X, Y)
    assert (model.converged_, model.n_iter_) == (False, 2)


def test_an_overfitted_model_still_knows_its_error():
    x, y = patch_problem(30)
    model = TensorGPST(0.02, (2, 2), tol=1e-2).fit(x, y)
    mean, std = model.predict(NEW_X, return_std=True)
    assert model.score(x, y) > 0.75 > 0.6 > model.score(NEW_X, NEW_Y)
    assert np.mean(np.abs(NEW_Y - mean) <= 1.96 * std) > 0.88


def test_a_constant_channel_is_ignored():
    x, new = (np.concatenate([v, np.full_like(v[..., :1], 0.1)], axis=3) for v in (X, NEW_X))
    new[..., 2] = 1e6
    model = TensorGPST().fit(x, Y)
    assert model.score(new, NEW_Y) > 0.85
    assert model.channel_variation_[2, 2] == 0


def test_y_without_noise_is_fitted_closely():
    x, y = patch_problem(noise=0)
    assert TensorGPST().fit(x, y).score(*patch_problem(seed=1, noise=0)) > 0.999


def test_auto_is_the_fit_at_the_lambda_that_it_chose():
    auto = TensorGPST("auto").fit(X, Y)
    np.testing.assert_allclose(auto.predict(NEW_X), TensorGPST(auto.lam_).fit(X, Y).predict(NEW_X), atol=1e-9)
    mean, std = auto.predict(NEW_X, return_std=True)
    assert 0.9 <= np.mean(np.abs(NEW_Y - mean) <= 1.96 * std) <= 0.99


@pytest.mark.filterwarnings("ignore:A and B vanished")
def test_auto_is_not_fooled_by_near_copies_when_given_their_groups():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(15), 6)
    x = rng.normal(size=(15, 8, 8, 2))[groups] + 0.05 * rng.normal(size=(90, 8, 8, 2))
    y = rng.normal(size=15)[groups] + 0.05 * rng.normal(size=90)
    by_row, by_group = (TensorGPST("auto", (2, 2), tol=1e-2).fit(x, y, g) for g in (None, groups.astype(str)))
    assert by_group.lam_ > by_row.lam_
    assert by_group.sigma_ > 0.7 * y.std() > 3 * by_row.sigma_


def test_works_in_a_pipeline_under_grid_search():
    pipeline = make_pipeline(FunctionTransformer(np.negative), TensorGPST(latent_shape=(1, 1)))
    search = GridSearchCV(pipeline, {"tensorgpst__lam": [1e6, 1.0]}, cv=GroupKFold(2))
    with pytest.warns(UserWarning, match="vanished"):
        search.fit(X, Y, groups=np.arange(len(Y)) // 4)
    assert search.best_params_ == {"tensorgpst__lam": 1.0}
    assert search.score(NEW_X, NEW_Y) > 0.85


def test_clones_are_unfitted_and_pickles_predict(model):
    assert clone(model).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        clone(model).predict(X)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_a_pickle_names_no_inner_module():
    model = TensorGPST(stretch="asinh").fit(X, Y, covariates=Y[::-1])
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(model)) if isinstance(word, str)}
    assert {word for word in words if "flarepipe" in word} == {"flarepipe"}
    back = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(back.predict(X, covariates=Y), model.predict(X, covariates=Y))


def test_a_pickle_of_the_first_release_predicts_the_same_and_can_be_refitted():
    """The file holds a model that d4cd780 fitted to synthetic images, some of them, and its forecast."""
    stored = pickle.loads(Path(__file__).with_name("first_release.pickle").read_bytes())
    model, x = stored["model"], stored["x"]
    for same in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(same.predict(x, return_std=True), stored["forecast"], rtol=1e-12)
    assert unfamiliar(model, np.stack([x[0], 100 * x[0]])).tolist() == [False, True]
    assert model.get_params() == TensorGPST(0.5, (2, 2), inputs=("abs",)).get_params()
    np.testing.assert_array_equal(clone(model).fit(X, Y).predict(X), model.fit(X, Y).predict(X))


def test_a_pickle_of_the_second_release_predicts_the_same():
    """bdabffe fitted it to synthetic images, stretched, beside covariates and the summary that it added."""
    stored = pickle.loads(Path(__file__).with_name("second_release.pickle").read_bytes())
    model, x, covariates = stored["model"], stored["x"], stored["covariates"]
    for same in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(same.predict(x, True, covariates), stored["forecast"], rtol=1e-12)
        assert same.coef_.shape == x.shape[1:] and same.stretch_ == "asinh"
    assert model.get_params() == TensorGPST(0.3, (2, 2), stretch="auto").get_params()


def test_the_images_may_be_spelt_as_in_scikit_learn(model):
    again = clone(model).fit(X=X, y=10 + 3 * Y)
    np.testing.assert_array_equal(again.predict(X=X), model.predict(x=X))
    assert again.score(X=X, y=Y) == model.score(x=X, y=Y)
    for arguments in ({}, {"x": X, "X": X}):
        with pytest.raises(FlarepipeError, match="once, as x or as X"):
            model.predict(**arguments)


def test_a_failed_refit_leaves_no_model():
    model = TensorGPST().fit(X, Y).set_params(rank=(9, 9, 9))
    with pytest.raises(FlarepipeError):
        model.fit(2 * X, Y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"lam": lam}, "λ must be") for lam in (-1, np.nan, np.inf, "best", None)),
        ({"latent_shape": (3, 0)}, "two positive integers"),
        ({"latent_shape": 3}, "two positive integers"),
        ({"latent_shape": (3, 8)}, "exceeds the images' 9x7. Use at most 3x7"),
        ({"rank": (1, 1)}, "three positive integers"),
        ({"rank": (3, 3, 3)}, r"Use at most \(3, 3, 2\)"),
        ({"inputs": "asinh"}, "tuple of names"),
        ({"inputs": ("log",)}, "Unknown input 'log'"),
        ({"inputs": ("abs", "abs")}, "named twice"),
        ({"stretch": "log"}, "Unknown stretch"),
        ({"covariates": X[:, 0, 0]}, "Pass their values to fit"),
        ({"init": "warm"}, "Unknown init"),
        ({"prox": "fast"}, "Unknown prox"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"memory": "1GB"}, "memory must be"),
        ({"random_state": -1}, "seed must be"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(FlarepipeError, match=message):
        TensorGPST(**settings).fit(X, Y)


def spoilt(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X[..., 0], Y), r"x\[..., None\]"),
        ((X[:, :0], Y), "shape"),
        ((X.astype(complex), Y), "real numbers"),
        (("images", Y), "array of numbers"),
        ((X, Y[1:]), r"shape \(80,\)"),
        ((X, ["M1"] * 80), "y must be numbers"),
        ((X[:4], Y[:4]), "at least 5 rows"),
        ((spoilt(X, (7, 1, 1, 1), np.nan), Y), "row 7, channel 1"),
        ((X * 1e200, Y), "too large"),
        ((X, spoilt(Y, 3, np.inf)), "y holds NaN or infinity, first in row 3"),
        ((X, Y, [1, 2]), "groups must have shape"),
    ],
)
def test_bad_data_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        TensorGPST().fit(*arguments)


def test_predict_checks_its_images(model):
    with pytest.raises(ValueError, match=r"fitted on images of shape \(9, 7, 2\)"):
        model.predict(X[:, :8])
    with pytest.raises(ValueError, match="NaN or infinity"):
        model.predict(spoilt(X, 0, np.inf))


def test_real_images_beat_the_mean_and_gain_from_derived_channels(data):
    with np.load(data / "regions" / "aia211.npz") as file:
        x, y, groups = file["x"], file["y"], file["groups"]
    scores = [
        [
            TensorGPST(inputs=inputs).fit(x[train], y[train], groups[train]).score(x[test], y[test])
            for inputs in ((), ("asinh", "gradient"))
        ]
        for train, test in GroupShuffleSplit(4, test_size=0.25, random_state=0).split(y, groups=groups)
    ]
    plain, derived = np.mean(scores, axis=0)
    assert plain > 0.04 and derived > plain + 0.04


def test_a_simulation_with_a_poor_first_minimum_is_forecast_nearly_as_well_as_by_the_truth():
    x, y, weights = simulate_data(200, np.random.default_rng([0, 200, 35]))
    forecasts = TensorGPST().fit(x[:150], y[:150]).predict(x[150:]), np.tensordot(x[150:], weights, 3)
    error, least = np.sqrt(np.mean((np.array(forecasts) - y[150:]) ** 2, axis=1))
    assert error < least + 0.08
