"""The likelihood, the penalties and every gradient, against dense formulas and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import multivariate_normal

from flarepipe.models._contraction import Contraction, project
from flarepipe.models._likelihood import Evidence, Moments
from flarepipe.models.gpst._algorithm import descend, kernel_loss
from flarepipe.models.gpst._objective import (
    FLAT_COST,
    Parameters,
    TrainingRows,
    fused_lasso_weights,
    map_penalty,
    penalty,
)
from flarepipe.models.gpst._rectangles import best_rectangle
from flarepipe.models.gpst.maps import _linearised_sigma
from flarepipe.models.gpst.prox import get_prox
from flarepipe.models.images import ImageStack
from tests.models.examples import dense_kernel, finite_differences, patch_problem, standardise


@pytest.fixture(
    params=[(30, (2, 3, 2)), (8, (2, 3, 2)), (30, (1, 2, 1))], ids=["full", "few rows", "low rank"]
)
def case(request):
    n, rank = request.param
    x, y = patch_problem(n, (6, 5, 2))
    x = x * [1e3, 0.01] + [5e3, -1]
    rng = np.random.default_rng(1)
    shapes = [(2, 6), (3, 5), *zip(rank, (2, 3, 2), strict=True)]
    return x, y - y.mean(), Parameters(*(0.5 * rng.normal(size=shape) for shape in shapes)).normalised()


def dense_loss(x, y, parameters):
    """Minus the log density of the contrasts of y at the best σ, less the constants."""
    images, contrasts = standardise(x, x), null_space(np.ones((1, len(y))))
    kernel = dense_kernel(images, images, parameters.a, parameters.b, *(u.T @ u for u in parameters.factors))
    shape, values = contrasts.T @ (kernel + np.eye(len(y))) @ contrasts, y @ contrasts
    variance = values @ np.linalg.solve(shape, values) / len(values)
    return -multivariate_normal(cov=variance * shape).logpdf(values) - len(values) / 2 * np.log(
        2 * np.pi * np.e
    )


def evidence_of(x, y, parameters):
    contraction = Contraction(ImageStack(x), parameters.a, parameters.b)
    return contraction, Evidence(Moments.of(contraction.z, y), parameters.factors)


def test_likelihood_is_the_dense_one(case):
    assert evidence_of(*case)[1].loss == pytest.approx(dense_loss(*case), abs=1e-5)


def test_every_gradient_is_that_of_the_dense_likelihood(case):
    x, y, parameters = case
    contraction, evidence = evidence_of(*case)
    spatial = contraction.gradients(evidence.feature_gradient(contraction.z, y), np.arange(len(y)))
    for name, gradient in zip(
        ("a", "b", "u1", "u2", "u3"), (*spatial, *evidence.factor_gradients()), strict=True
    ):
        expected = finite_differences(
            lambda value, name=name: dense_loss(x, y, replace(parameters, **{name: value})),
            getattr(parameters, name),
        )
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5)


def test_the_kernel_step_descends_the_whole_loss(case):
    x, y, parameters = case
    moments = evidence_of(*case)[1].moments
    rng = np.random.default_rng(2)
    free = replace(
        parameters, **{f"u{j}": u * rng.uniform(0.5, 2, u.shape) for j, u in enumerate(parameters.factors, 1)}
    )

    def whole(candidate):
        return dense_loss(x, y, candidate.normalised()) + penalty(candidate.normalised(), 0.7)

    loss, gradients = kernel_loss(moments, parameters, 0.7, list(free.factors))
    assert loss == pytest.approx(whole(free), abs=1e-5)
    for name, gradient in zip(("u1", "u2", "u3"), gradients, strict=True):
        expected = finite_differences(
            lambda u, name=name: whole(replace(free, **{name: u})), getattr(free, name)
        )
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-5)


def test_best_scale_beats_every_other_scale(case):
    x, y, parameters = case
    best = evidence_of(*case)[1].best_scale(1e-3, 10)
    losses = [
        dense_loss(x, y, replace(parameters, b=parameters.b * s)) for s in (best, *np.geomspace(1e-3, 10, 40))
    ]
    assert losses[0] <= min(losses[1:]) + 1e-6


def test_penalty_is_the_total_variation_of_the_maps(case):
    a, b = case[2].a, case[2].b
    maps = np.einsum("si,tj->stij", a, b)
    expected = np.abs(np.diff(maps, axis=2)).sum() + np.abs(np.diff(maps, axis=3)).sum()
    expected += FLAT_COST * (2 / 6 + 2 / 5) * np.abs(maps).sum()
    tv, l1 = fused_lasso_weights(b, 6)
    assert map_penalty(a, b) == pytest.approx(expected)
    assert tv * np.abs(np.diff(a)).sum() + l1 * np.abs(a).sum() == pytest.approx(expected)


@pytest.mark.parametrize("case", [(30, (2, 3, 2)), (30, (1, 2, 1))], indirect=True)
def test_the_solver_ends_at_a_minimum_of_the_dense_objective(case):
    x, y, start = case
    solution = descend(TrainingRows(ImageStack(x), y), start, 0.2, get_prox("builtin"), 1e-10, 500)
    found = solution.parameters

    def whole(candidate):
        return dense_loss(x, y, candidate) + penalty(candidate, 0.2)

    assert solution.converged and not found.vanished
    assert [solution.losses[0], solution.losses[-1]] == pytest.approx([whole(start), whole(found)], abs=1e-3)
    # At a minimum, the paper's plain proximal gradient step stays where it is.
    for name, factor, other in (("a", found.a, found.b), ("b", found.b, found.a)):
        gradient = finite_differences(
            lambda v, name=name: dense_loss(x, y, replace(found, **{name: v})), factor
        )
        tv, l1 = fused_lasso_weights(other, factor.shape[1])
        moved = get_prox("builtin")(factor - 1e-3 * gradient, 1e-3 * 0.2 * tv, 1e-3 * 0.2 * l1)
        assert np.abs(moved - factor).max() / 1e-3 < 0.02 * np.abs(gradient).max()


def test_dropping_and_restoring_empty_rows_keeps_the_likelihood_and_does_not_raise_the_penalty(case):
    x, y, parameters = case
    full = replace(parameters, a=parameters.a * [[0], [1]])
    for same in (full.without_empty_rows(), full.without_empty_rows().padded((2, 3))):
        assert dense_loss(x, y, same) == pytest.approx(dense_loss(x, y, full))
        assert penalty(same, 0.7) <= penalty(full, 0.7) + 1e-12


def test_some_rows_are_centred_on_themselves(case):
    x, y, parameters = case
    rows = np.array([0, 2, 3, 7])
    z = project(parameters.a, TrainingRows(ImageStack(x), y, rows).contract(parameters.b, 0))
    expected = np.einsum("si,tj,nijc->stcn", parameters.a, parameters.b, standardise(x, x)[rows]).reshape(
        -1, 4
    )
    np.testing.assert_allclose(z, expected - expected.mean(axis=1, keepdims=True), atol=1e-9)


def test_linearised_sigma_is_cross_validation_of_one_flat_map():
    # With one flat map and one channel, the linearised model is least squares on the image's sum.
    x, y = patch_problem(40, (6, 4, 1))
    one = np.ones((1, 1))
    sample, flat = (
        TrainingRows(ImageStack(x), y),
        Parameters(np.ones((1, 6)), 100 * np.ones((1, 4)), one, one, one),
    )
    folds = [(np.setdiff1d(np.arange(40), test), test) for test in np.arange(40).reshape(5, 8)]
    design, total = np.column_stack([np.ones(40), x.sum(axis=(1, 2, 3))]), 0
    for train, test in folds:
        inverse = np.linalg.pinv(design[train])
        leverage = ((design[test] @ inverse) ** 2).sum(axis=1)
        total += ((y[test] - design[test] @ inverse @ y[train]) ** 2 / (1 + leverage)).sum()
    assert _linearised_sigma(sample, flat, folds) == pytest.approx(np.sqrt(total / 40), rel=1e-4)


def test_the_best_rectangle_is_the_one_that_a_full_search_finds():
    x, y = patch_problem(30, (7, 5, 2))
    summed = np.tensordot(y, standardise(x, x), 1)
    scores = {
        (i, j, k, m): np.linalg.norm(summed[i:j, k:m].sum(axis=(0, 1))) / (2 * (j - i + m - k))
        for i, j in zip(*np.triu_indices(8, 1), strict=True)
        for k, m in zip(*np.triu_indices(6, 1), strict=True)
    }
    i, j, k, m = max(scores, key=scores.get)
    box = best_rectangle(ImageStack(x).weighted_sums(y[None])[0])
    assert box.score == pytest.approx(scores[i, j, k, m])
    assert [list(np.flatnonzero(side)) for side in box[1:]] == [list(range(i, j)), list(range(k, m))]
