import importlib.util
import sys

import numpy as np
import pytest

from flarepipe import FlarepipeError, TensorGPST
from flarepipe.models.gpst.prox import get_prox
from tests.models.examples import patch_problem
from tests.support import unavailable


def cases():
    rng = np.random.default_rng(0)
    for length in (1, 2, 3, 7, 50):
        for tv in (0.0, 0.01, 0.5, 3.0, 1e4):
            ties = rng.integers(-2, 3, (4, length)).astype(float)
            yield np.vstack([rng.normal(size=(4, length)), ties, ties.cumsum(axis=1), np.ones(length)]), tv


def need_prox_tv():
    if importlib.util.find_spec("prox_tv") is None:
        unavailable("prox-tv is not installed")


def test_total_variation_meets_its_optimality_conditions():
    for rows, tv in cases():
        found = get_prox("builtin")(rows, tv, 0.0)
        dual, jumps = np.cumsum(found - rows, axis=1), np.diff(found, axis=1)
        np.testing.assert_allclose(dual[:, -1], 0, atol=1e-9)
        assert (np.abs(dual) <= tv + 1e-9).all()
        jumped = np.abs(jumps) > 1e-9
        np.testing.assert_allclose(dual[:, :-1][jumped], tv * np.sign(jumps[jumped]), atol=1e-9)


def test_no_shift_of_any_run_improves_on_the_fused_lasso():
    row = np.random.default_rng(1).normal(size=(1, 15)).cumsum(axis=1)
    found = get_prox("builtin")(row, 0.6, 1.3)

    def objective(a):
        return ((a - row) ** 2).sum() / 2 + 0.6 * np.abs(np.diff(a)).sum() + 1.3 * np.abs(a).sum()

    assert 0 < np.count_nonzero(found) < found.size
    for start, stop in zip(*np.triu_indices(16, 1), strict=True):
        run = (np.arange(15) >= start) & (np.arange(15) < stop)
        assert min(objective(found + 1e-4 * run), objective(found - 1e-4 * run)) > objective(found)


def test_agrees_with_prox_tv():
    need_prox_tv()
    for rows, tv in cases():
        np.testing.assert_allclose(
            get_prox("builtin")(rows, tv, 0.2), get_prox("prox-tv")(rows, tv, 0.2), atol=1e-7
        )


def test_a_fit_is_the_same_with_prox_tv():
    need_prox_tv()
    x, y = patch_problem()
    ours, theirs = (TensorGPST(prox=prox).fit(x, y) for prox in ("builtin", "prox-tv"))
    np.testing.assert_allclose(ours.predict(x), theirs.predict(x), atol=1e-4)


def test_a_missing_prox_tv_names_the_cure(monkeypatch):
    monkeypatch.setitem(sys.modules, "prox_tv", None)
    with pytest.raises(FlarepipeError, match="pip install prox-tv"):
        get_prox("prox-tv")
