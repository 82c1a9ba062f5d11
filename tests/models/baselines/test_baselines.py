"""The baselines against scikit-learn and finite differences."""

from functools import partial

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_predict

from flarepipe.models import images as image_blocks
from flarepipe.models._folds import make_folds
from flarepipe.models.baselines._early_stopping import descend
from flarepipe.models.baselines.squared_exponential import Process, contracted_objective, pixel_objective
from flarepipe.models.baselines.tensor_gp import tensor_gp_objective
from flarepipe.models.images import ImageStack
from flarepipe.models.names import ModelSettings
from flarepipe.models.registry import make_model
from tests.models.examples import finite_differences, patch_problem, standardise


@pytest.fixture(autouse=True)
def several_panels(monkeypatch):
    monkeypatch.setattr(image_blocks, "_BLOCK_VALUES", 200)
    monkeypatch.setattr(image_blocks, "_PANEL_VALUES", 400)


def test_pixel_ridge_is_scikit_learns():
    x, y = patch_problem(60, (6, 4, 2), noise=1)
    flat, folds = standardise(x, x).reshape(60, -1), make_folds(60, None, 0)
    errors = {
        alpha: np.mean((cross_val_predict(Ridge(alpha), flat, y, cv=folds) - y) ** 2)
        for alpha in flat.size * np.geomspace(1e-4, 1, 17)
    }
    best = min(errors, key=errors.get)
    model = make_model("ridge", ModelSettings()).fit(x, y)
    np.testing.assert_allclose(model.predict(x), Ridge(best).fit(flat, y).predict(flat), atol=1e-4)
    assert model.sigma_ == pytest.approx(np.sqrt(errors[best]), rel=1e-4)


def test_summary_ridge_sees_a_spread_that_no_linear_model_can():
    rng = np.random.default_rng(0)
    y = rng.normal(size=200)
    x = rng.normal(size=(200, 8, 8, 1)) * np.exp(y / 2)[:, None, None, None]
    summary, ridge = (
        make_model(name, ModelSettings()).fit(x[:100], y[:100]) for name in ("summary", "ridge")
    )
    assert summary.score(x[100:], y[100:]) > 0.85 and ridge.score(x[100:], y[100:]) < 0.1


def test_tucker_coefficients_have_the_papers_rank():
    x, y = patch_problem(80, (6, 5, 4))
    weights = make_model("tucker", ModelSettings()).fit(x, y)._coefficients
    for axis, length in enumerate(weights.shape):
        assert 1 <= np.linalg.matrix_rank(np.moveaxis(weights, axis, 0).reshape(length, -1)) <= 3


def test_the_squared_exponential_process_is_scikit_learns():
    rng = np.random.default_rng(0)
    z, new, y = rng.normal(size=(25, 2)), 3 * rng.normal(size=(9, 2)), rng.normal(size=25)
    process = Process(((z[:, None] - z) ** 2).sum(axis=2), y, np.log(0.3))
    reference = GaussianProcessRegressor(RBF(1) + WhiteKernel(0.3), alpha=0, optimizer=None).fit(
        z, y - y.mean()
    )
    mean, excess = process.predict(((new[:, None] - z) ** 2).sum(axis=2))
    expected, std = reference.predict(new, return_std=True)
    np.testing.assert_allclose(mean, y.mean() + expected, atol=1e-3)
    ratios = ((1 + excess) / std**2)[excess > 0]
    assert len(ratios) > 5
    np.testing.assert_allclose(ratios, ratios[0], rtol=1e-3)


@pytest.mark.parametrize("name", ["gp", "se", "se-tc"])
def test_gradients_match_finite_differences(name):
    x, y = patch_problem(20, (4, 3, 2))
    images, fold = ImageStack(x), make_folds(20, None, 0)[0]
    objective, size = {
        "gp": (partial(tensor_gp_objective, images, y, [(2, 4), (2, 3), (1, 2)], 0.7), 16),
        "se": (partial(pixel_objective, images, y, 0.2), 25),
        "se-tc": (partial(contracted_objective, images, y, [(2, 4), (2, 3), (8,), ()], 0.6), 23),
    }[name]
    point = 0.5 * np.random.default_rng(0).normal(size=size)
    expected = finite_differences(lambda vector: objective(vector, fold)[0], point, step=3e-3)
    np.testing.assert_allclose(objective(point, fold)[1], expected, atol=3e-3 * np.abs(expected).max())


@pytest.mark.parametrize("held_out_best", [0.0, 3.0])
def test_descent_stops_where_the_held_out_rows_say(held_out_best):
    def objective(point, fold):
        ones = np.ones(len(fold[1]))
        return ((point - 3) ** 2).sum(), 2 * (point - 3), ones * (1 + abs(point[0] - held_out_best)), 4 * ones

    found, sigma = descend(objective, np.zeros(1), make_folds(10, None, 0), max_steps=10, patience=3)
    assert (found[0], sigma) == pytest.approx((held_out_best, 0.5))
