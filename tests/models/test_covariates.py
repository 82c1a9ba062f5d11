"""Plain numbers beside the images. All data are synthetic."""

import pickle
import tracemalloc

import numpy as np
import pytest
from astropy.table import Table
from sklearn.linear_model import BayesianRidge

from flarepipe import FlarepipeError, TensorGPST
from flarepipe.models._likelihood import Moments
from flarepipe.models._ridge import likeliest_scales
from flarepipe.models.names import ModelSettings, kinds_of, model_name, stored_kinds
from flarepipe.models.registry import make_model
from flarepipe.models.stacking import fitted_model
from tests.models.examples import Slices, patch_problem, unfamiliar

pytestmark = pytest.mark.filterwarnings("error", "ignore:A and B vanished")


def problem(n, seed):
    """y has equal parts from a patch and from the first covariate, of which the second is a near copy."""
    x, y = patch_problem(n, seed=seed)
    c = np.random.default_rng(seed + 100).normal(size=(n, 3))
    c[:, 1] = c[:, 0] + 0.3 * c[:, 1]
    return x, y + c[:, 0], c


X, Y, C = problem(150, 0)
NEW_X, NEW_Y, NEW_C = problem(400, 1)


@pytest.fixture(scope="module")
def joint():
    return TensorGPST().fit(X, Y, covariates=C)


def fitted(name, covariates):
    return make_model(name, ModelSettings()).fit(X, Y, covariates=covariates)


def test_the_joint_model_beats_either_part_and_knows_its_error(joint):
    parts = (fitted(name, {"history": C}) for name in ("gpst", "history"))
    assert max(part.score(NEW_X, NEW_Y, covariates={"history": NEW_C}) for part in parts) < 0.55
    assert joint.score(NEW_X, NEW_Y, covariates=NEW_C) > 0.88
    mean, std = joint.predict(NEW_X, return_std=True, covariates=NEW_C)
    assert 0.91 <= np.mean(np.abs(NEW_Y - mean) <= 1.96 * std) <= 0.99


def test_the_maps_are_the_same_whatever_stands_beside_them(joint):
    alone = TensorGPST().fit(X, Y)
    for other in (joint, fitted("gpst+history+summary", {"history": C})):
        for name in ("A_", "B_", "K1_", "K2_", "K3_", "loss_history_", "channel_variation_"):
            np.testing.assert_array_equal(getattr(other, name), getattr(alone, name))
    weight = joint.coef_.max() / alone.coef_.max()
    np.testing.assert_allclose(joint.coef_, weight * alone.coef_, atol=1e-12)
    assert 0.8 < weight < 1.4


def test_covariates_alone_are_the_dense_process_with_a_linear_kernel():
    model = fitted("history", C)
    c, new = ((v - C.mean(axis=0)) / C.std(axis=0) for v in (C, NEW_C[:20]))
    # At the posterior mean, the weights are the prior variance times the residuals' covariance with c.
    covariance = (Y - model.predict(X, covariates=C)) @ c / model.sigma_
    prior = fitted_model(model).covariate_weights[0] / covariance[0] * model.sigma_**2
    inverse = np.linalg.inv(prior * c @ c.T + model.sigma_**2 * np.eye(len(Y)))
    across = prior * new @ c.T
    variance = np.diag(prior * new @ new.T - across @ inverse @ across.T)
    mean, std = model.predict(NEW_X[:20], return_std=True, covariates=NEW_C[:20])
    np.testing.assert_allclose(mean, Y.mean() + across @ inverse @ (Y - Y.mean()), rtol=1e-6)
    np.testing.assert_allclose(std**2, variance + model.sigma_**2 * (1 + 1 / len(Y)), rtol=1e-6)


def test_maps_that_only_recognise_their_regions_get_no_weight():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(40), 6)
    x, history = rng.normal(size=(40, 8, 8, 2)), rng.normal(size=(40, 1))
    y = history[:, 0] + rng.normal(size=40)
    by_group, by_row = (
        TensorGPST(0.3, tol=1e-2).fit(x[groups], y[groups], g, history[groups]) for g in (groups, None)
    )
    assert np.linalg.norm(by_group.coef_) < 0.2 * np.linalg.norm(by_row.coef_)
    assert by_group.sigma_ > 0.8 > 3 * by_row.sigma_


@pytest.mark.parametrize(
    "form", [Table, lambda columns: Table(columns).to_pandas()], ids=["Table", "DataFrame"]
)
def test_named_columns_are_taken_by_name(form, joint):
    def table(c, order):
        return form({name: c[:, "abc".index(name)] for name in order})

    model = pickle.loads(pickle.dumps(TensorGPST().fit(X, Y, covariates=table(C, "abc"))))
    expected = joint.predict(NEW_X, covariates=NEW_C)
    for covariates in (table(NEW_C, "cab"), NEW_C):
        np.testing.assert_allclose(model.predict(NEW_X, covariates=covariates), expected)
    with pytest.warns(UserWarning, match="no column 'a'.*in order"):
        found = model.predict(NEW_X, covariates=form(dict(zip("xyz", NEW_C.T, strict=True))))
    np.testing.assert_allclose(found, expected)


def test_each_kind_gets_the_prior_scale_that_it_earns():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(60, 2000))
    y = 0.5 * rng.choice([-1, 1], 30) @ z[:30] + rng.normal(size=2000)
    scales = likeliest_scales(Moments.of(z, y), np.repeat([0, 1], 30))
    assert scales[0] == pytest.approx(0.5, rel=0.1) and scales[-1] < 0.04


def test_rows_that_repeat_within_their_groups_do_not_spoil_the_forecast():
    """As the leads of a flare do. The images and the 60 `sharp` columns are noise."""
    rng = np.random.default_rng(0)
    x, history, noise = rng.normal(size=(700, 6, 6, 2)), rng.normal(size=(700, 1)), rng.normal(size=(700, 60))
    y = history[:, 0] + rng.normal(size=700)

    def score(rows, groups):
        known, new = ({"history": history[part], "sharp": noise[part]} for part in (rows, slice(100, None)))
        return TensorGPST().fit(x[rows], y[rows], groups, known).score(x[100:], y[100:], covariates=new)

    once, repeated = np.arange(100), np.tile(np.arange(100), 6)
    assert score(repeated, repeated) > score(once, once) - 0.05
    assert score(repeated, None) < score(once, once) - 0.3


def test_a_true_patch_is_still_found_beside_covariates_in_large_groups(joint):
    grouped = TensorGPST().fit(X, Y, np.arange(len(Y)) // 10, C)
    assert grouped.score(NEW_X, NEW_Y, covariates=NEW_C) > joint.score(NEW_X, NEW_Y, covariates=NEW_C) - 0.03


def test_the_history_baseline_is_a_bayesian_ridge_that_reads_no_image():
    x = Slices(X)
    model = make_model("history", ModelSettings()).fit(x, Y, covariates={"history": C, "sharp": "unused"})
    c = (C - C.mean(axis=0)) / C.std(axis=0)
    np.testing.assert_allclose(model.predict(x, covariates=C), BayesianRidge().fit(c, Y).predict(c), atol=0.1)
    assert not x.reads


def test_sharp_values_may_span_decades():
    model = fitted("sharp", 1e21 * 10**C)
    assert model.score(NEW_X, NEW_Y, covariates=1e21 * 10**NEW_C) > 0.38


@pytest.mark.parametrize("name", ["history", "gpst+history"])
def test_constant_and_empty_columns_change_next_to_nothing(name):
    def padded(c, value):
        return np.column_stack([c, np.full(len(c), value), np.full(len(c), np.nan if value < 1 else 5.0)])

    plain, model = fitted(name, C), fitted(name, padded(C, 0.1))
    found = model.predict(NEW_X, return_std=True, covariates=padded(NEW_C, 1e9))
    np.testing.assert_allclose(found, plain.predict(NEW_X, return_std=True, covariates=NEW_C), atol=0.02)
    assert not unfamiliar(model, X, padded(C, 1e9)).any()


@pytest.mark.parametrize("columns", [0, 2])
def test_covariates_without_any_value_give_the_model_without_them(columns):
    empty = np.full((len(Y), columns), np.nan)
    np.testing.assert_allclose(fitted("history", empty).predict(X, covariates=empty), Y.mean())
    found = fitted("gpst+history", empty).predict(X, covariates=empty)
    np.testing.assert_allclose(found, fitted("gpst", None).predict(X), atol=1e-6)


def test_a_gap_is_filled_from_its_row_and_an_empty_row_widens_the_interval(joint):
    one, none = NEW_C.copy(), np.full_like(NEW_C, np.nan)
    one[:, 0] = np.nan
    assert joint.score(NEW_X, NEW_Y, covariates=one) > 0.83
    mean, std = joint.predict(NEW_X, return_std=True, covariates=none)
    assert std.min() > 2 * joint.sigma_ and 0.9 <= np.mean(np.abs(NEW_Y - mean) <= 1.96 * std) <= 0.99
    assert not unfamiliar(joint, X, none[: len(X)]).any()


def test_training_survives_many_gaps():
    c = np.where(np.random.default_rng(0).random(C.shape) < 0.25, np.nan, C)
    c[::6] = np.nan
    assert TensorGPST().fit(X, Y, covariates=c).score(NEW_X, NEW_Y, covariates=NEW_C) > 0.8


def test_an_absurd_value_is_held_and_flagged(joint):
    c = C.copy()
    c[3, 0] = 1e30
    assert abs(joint.predict(X, covariates=c)[3]) < 10
    assert np.flatnonzero(unfamiliar(joint, X, c)).tolist() == [3]


def test_lambda_is_cross_validated_beside_covariates():
    model = TensorGPST("auto", (1, 1)).fit(X, Y, covariates=C)
    assert model.score(NEW_X, NEW_Y, covariates=NEW_C) > 0.9 and 0.25 < model.sigma_ < 0.45


def test_no_matrix_of_rows_by_rows_is_formed(joint):
    x, y, c = problem(4000, 2)
    tracemalloc.start()
    TensorGPST(latent_shape=(1, 1), covariates=("history", "summary")).fit(x, y, covariates=c)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(y) ** 2


def test_names_say_which_covariates_a_model_takes():
    assert model_name(()) == "gpst" and model_name(["summary", "history"]) == "gpst+history+summary"
    assert [stored_kinds(kinds_of(name)) for name in ("ridge", "sharp", "gpst+history+summary")] == [
        (),
        ("sharp",),
        ("history",),
    ]
    assert model_name(["sharp", "history"], maps=False) == "history+sharp"
    for name in ("gpst+", "gpst+gp", "ridge+history", "gpst+sharp+sharp"):
        with pytest.raises(FlarepipeError, match="Unknown model"):
            kinds_of(name)


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (None, "needs covariates"),
        (C[1:], r"shape \(150, K\)"),
        (C[:, :2], "fitted with 3 columns"),
        ([["high"] * 3] * 150, "must be numbers"),
    ],
)
def test_bad_covariates_are_named(joint, covariates, message):
    with pytest.raises(FlarepipeError, match=message):
        joint.predict(X, covariates=covariates)
