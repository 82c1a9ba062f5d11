"""Views of rows, derived channels, folds and the simulation."""

import numpy as np
import pytest

from flarepipe import FlarepipeError, TensorGPST
from flarepipe.models._folds import make_folds
from flarepipe.models.arrays import Rows
from flarepipe.models.derived_channels import input_names
from flarepipe.models.gpst.simulation import simulate_data
from flarepipe.models.images import ImageStack
from tests.models.examples import Slices, patch_problem, standardise


@pytest.mark.parametrize("wrap", [np.asarray, Slices])
@pytest.mark.parametrize("index", [[5, 6, 7, 1, 1, -1], [], np.arange(10) % 3 == 0])
def test_rows_index_as_numpy_does(wrap, index):
    x = np.arange(20.0).reshape(10, 2, 1, 1)
    rows = Rows(wrap(x), index)
    assert rows.shape == x[index].shape
    np.testing.assert_array_equal(rows[1:4], x[index][1:4])
    np.testing.assert_array_equal(Rows(rows, np.arange(len(rows))[::-1])[:], x[index][::-1])


def test_rows_out_of_range_are_refused():
    with pytest.raises(FlarepipeError, match="from the 3 of x"):
        Rows(np.zeros((3, 1, 1, 1)), [3])


def test_derived_channels_are_named_and_made_in_the_same_order():
    x = np.random.default_rng(0).standard_cauchy((11, 5, 3, 2))
    inputs = ("gradient", "asinh", "abs")
    names = ["a", "b", "gradient(a)", "gradient(b)", "asinh(a)", "asinh(b)", "abs(a)", "abs(b)"]
    assert input_names(["a", "b"], inputs) == names
    typical = np.median(np.median(np.abs(x), axis=(1, 2)), axis=0)
    expected = np.concatenate(
        [x, np.hypot(*np.gradient(x, axis=(1, 2))), np.arcsinh(x / typical), np.abs(x)], 3
    )
    [(_, found)] = ImageStack(x, inputs).standardised()
    np.testing.assert_allclose(found, standardise(expected, expected), atol=1e-5)


def test_derived_channels_are_free_of_units_even_when_mostly_empty():
    x = np.random.default_rng(0).lognormal(size=(12, 6, 6, 3)).astype(np.float32)
    x[:, 1:, :, 0] = x[:9, ..., 0] = x[..., 2] = 0
    inputs = ("asinh", "abs", "gradient")
    [(_, plain)], [(_, scaled)] = (
        ImageStack(x * np.float32(unit), inputs).standardised() for unit in (1, 1e25)
    )
    np.testing.assert_allclose(plain, scaled, atol=1e-4, equal_nan=False)


def test_a_prediction_does_not_depend_on_the_other_new_rows():
    x, y = patch_problem()
    model = TensorGPST(inputs=("asinh",)).fit(x, y)
    together = model.predict(np.concatenate([x[:3], 1e3 * x]))
    np.testing.assert_allclose(together[:3], model.predict(x[:3]), atol=1e-12)


def test_unsigned_integers_do_not_wrap():
    x = np.random.default_rng(0).integers(0, 256, (10, 4, 4, 1), dtype=np.uint8)
    [(_, found)], [(_, expected)] = (
        ImageStack(v, ("gradient",)).standardised() for v in (x, x.astype(float))
    )
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("sizes", "count", "whole"),
    [(range(1, 15), 5, True), ((9, 8, 3), 3, True), ((30,), 5, False), ((28, 2), 5, False)],
)
def test_folds_hold_out_every_row_once_and_whole_groups_where_they_can(sizes, count, whole):
    groups = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    folds = make_folds(len(groups), groups, 0)
    assert len(folds) == count
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(len(groups)))
    assert all(sorted([*train, *test]) == list(range(len(groups))) for train, test in folds)
    assert all(set(groups[train]).isdisjoint(groups[test]) for train, test in folds) == whole


def test_the_simulation_is_the_papers():
    x, y, weights = simulate_data(3000, np.random.default_rng(0))
    blocks = x[:, 1:, 1:].reshape(3000, 3, 8, 3, 8, 3)[:, :, 1:6, :, 1:6].mean(axis=(2, 4))
    bright = blocks > 2
    assert (bright.sum(axis=(1, 2, 3)) == 1).all() and ((x > 2).sum(axis=(1, 2, 3)) == 25).all()
    expected = np.zeros((3, 3, 3))
    expected[::2, ::2, ::2], expected[1, 1, 1] = 1 / 12, 1 / 3
    np.testing.assert_allclose(bright.mean(axis=0), expected, atol=0.025)
    assert (x[x > 2].mean(), x[x > 2].std(), x[x < 2].std()) == pytest.approx((4, 0.3, 0.3), abs=0.01)
    assert np.std(y - np.tensordot(x, weights, 3)) == pytest.approx(0.5, abs=0.02)
    design = blocks.reshape(3000, -1)
    assert np.std(y - design @ np.linalg.lstsq(design, y)[0]) == pytest.approx(0.5, abs=0.02)
