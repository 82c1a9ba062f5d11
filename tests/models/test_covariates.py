"""Plain numbers beside the images. All data are synthetic."""

import tracemalloc

import numpy as np
import pytest
from sklearn.linear_model import BayesianRidge

from flarepipe import FlarepipeError, TensorGPST
from flarepipe.models._likelihood import Evidence, Moments
from flarepipe.models._prior_scales import best_scales
from flarepipe.models._tensor_passes import Images
from flarepipe.models.gpst._objective import Sample, joint_factors
from flarepipe.models.gpst.start import with_plain_kernels
from flarepipe.models.novelty import unfamiliar
from flarepipe.models.registry import ModelSettings, joint_name, make_model, needs
from tests.models.examples import Slices, dense_kernel, patch_problem, standardise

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
    assert joint.score(NEW_X, NEW_Y, covariates=NEW_C) > 0.9
    mean, std = joint.predict(NEW_X, return_std=True, covariates=NEW_C)
    assert 0.91 <= np.mean(np.abs(NEW_Y - mean) <= 1.96 * std) <= 0.99


def test_predictions_are_the_dense_process_with_one_more_linear_kernel(joint):
    x, new = standardise(X, X), standardise(NEW_X[:20], X)
    c, new_c = ((v - C.mean(axis=0)) / C.std(axis=0) for v in (C, NEW_C[:20]))
    mean, std = joint.predict(NEW_X[:20], return_std=True, covariates=NEW_C[:20])
    # At the posterior mean, the weights are the prior variance times the pull of the residuals.
    pull = (Y - joint.predict(X, covariates=C)) @ c / joint.sigma_
    prior = joint._covariate_weights[0] / pull[0] * joint.sigma_**2

    def kernel(left, left_c, right, right_c):
        images = dense_kernel(left, right, joint.A_, joint.B_, joint.K1_, joint.K2_, joint.K3_)
        return images + prior * left_c @ right_c.T

    inverse = np.linalg.inv(kernel(x, c, x, c) + joint.sigma_**2 * np.eye(len(Y)))
    across = kernel(new, new_c, x, c)
    variance = np.diag(kernel(new, new_c, new, new_c) - across @ inverse @ across.T)
    np.testing.assert_allclose(mean, Y.mean() + across @ inverse @ (Y - Y.mean()), rtol=1e-6)
    np.testing.assert_allclose(std**2, variance + joint.sigma_**2 * (1 + 1 / len(Y)), rtol=1e-6)


@pytest.mark.parametrize("rows", [None, np.arange(20, 110)])
def test_the_solver_sees_the_joint_likelihood_less_a_constant(rows):
    rng, images, chosen = np.random.default_rng(0), Images(X), slice(None) if rows is None else rows
    terms, y = 0.7 * (C - C.mean(axis=0)).T, Y - Y.mean()
    maps = with_plain_kernels(rng.normal(size=(2, 9)), rng.normal(size=(2, 7)), 2, (2, 2, 2))
    sample = Sample(images, y, rows, terms)
    z = np.vstack([images.features(maps.a, maps.b).reshape(len(y), -1).T, terms])[:, chosen]
    z -= z.mean(axis=1, keepdims=True)
    whole = Evidence(Moments.of(z, y[chosen] - y[chosen].mean()), joint_factors(maps, np.eye(3)))
    constant = np.linalg.slogdet(np.eye(3) + z[-3:] @ z[-3:].T)[1] / 2
    assert Evidence(sample.moments(maps), maps.factors).loss + constant == pytest.approx(whole.loss)
    features = np.tensordot(maps.a, sample.contract(maps.b, 0), 1).reshape(8, -1)
    np.testing.assert_allclose(features @ features.T, sample.moments(maps).zz, atol=1e-8)


def test_each_kind_gets_the_prior_scale_that_it_earns():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(60, 2000))
    y = 0.5 * rng.choice([-1, 1], 30) @ z[:30] + rng.normal(size=2000)
    scales = best_scales(Moments.of(z, y), np.repeat([0, 1], 30))
    assert scales[0] == pytest.approx(0.7 * 0.5, rel=0.1) and scales[-1] < 0.03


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
    assert joint.score(NEW_X, NEW_Y, covariates=one) > 0.85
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
    assert joint_name(()) == "gpst" and joint_name(["summary", "history"]) == "gpst+history+summary"
    assert [needs(name) for name in ("ridge", "sharp", "gpst+history+summary")] == [
        (),
        ("sharp",),
        ("history",),
    ]
    for name in ("gpst+", "gpst+gp", "ridge+history", "gpst+sharp+sharp"):
        with pytest.raises(FlarepipeError, match="Unknown model"):
            needs(name)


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
