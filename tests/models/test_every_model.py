"""What all models promise."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from flarepipe import FlarepipeError
from flarepipe.models import images as image_blocks
from flarepipe.models.arrays import Rows
from flarepipe.models.names import MODEL_NAMES, ModelSettings
from flarepipe.models.registry import make_model
from tests.models.examples import Slices, patch_problem

pytestmark = pytest.mark.filterwarnings("error", "ignore:A and B vanished")
every_model = pytest.mark.parametrize("name", MODEL_NAMES)


def forecast(name, x, y, groups=None, **settings):
    return make_model(name, ModelSettings(**settings)).fit(x, y, groups).predict(x, return_std=True)


@every_model
def test_learns_a_bright_patch_and_knows_its_error(name):
    rng = np.random.default_rng(0)
    x, level = rng.normal(10, 1, size=(400, 7, 6, 2)), rng.normal(size=400)
    x[:, 2:5, 1:5, 0] += 3 * level[:, None, None]
    y = 100 + 20 * (level + 0.4 * rng.normal(size=400))
    model = make_model(name, ModelSettings(stretch="none")).fit(x[:100] * [1e5, 1e-5], y[:100])
    mean, std = model.predict(x[100:] * [1e5, 1e-5], return_std=True)
    rmse = np.sqrt(np.mean((mean - y[100:]) ** 2))
    assert rmse < (23 if name == "mean" else 11)
    assert 0.7 < model.sigma_ / rmse < 1.3
    assert (std >= model.sigma_).all()
    assert 0.88 <= np.mean(np.abs(mean - y[100:]) <= 1.96 * std) <= 0.995
    assert [part.shape for part in model.predict(x[:0], return_std=True)] == [(0,), (0,)]


@every_model
def test_a_file_under_a_memory_cap_gives_the_same_result_as_an_array(name, tmp_path, monkeypatch):
    monkeypatch.setattr(image_blocks, "_BLOCK_VALUES", 1000)
    monkeypatch.setattr(image_blocks, "_PANEL_VALUES", 2000)
    x, y = patch_problem(40, (6, 4, 2), dtype=np.float32)
    x.flags.writeable = False
    rows = np.r_[0:20, 38:25:-1]
    expected = forecast(name, x[rows], y[rows], inputs=("asinh",))
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = x
        found = forecast(name, Rows(file["x"], rows), y[rows], inputs=("asinh",), memory=10_000)
    np.testing.assert_array_equal(found, expected)


@every_model
@pytest.mark.parametrize("kind", ["five rows", "one pixel", "blank images", "constant y"])
def test_degenerate_data_give_finite_answers(name, kind):
    x, y = patch_problem(5 if kind == "five rows" else 20, (4, 3, 1 if kind == "one pixel" else 2))
    x = {"one pixel": x[:, :1, :1], "blank images": 0 * x}.get(kind, x)
    y = np.full(len(y), 0.1) if kind == "constant y" else y
    mean, std = forecast(name, x, y, np.zeros(len(y)), latent_shape=(1, 1) if kind == "one pixel" else (3, 3))
    assert np.isfinite(mean).all() and np.isfinite(std).all() and (std > 0).all()
    if kind in ("blank images", "constant y"):
        np.testing.assert_allclose(mean, y.mean(), atol=1e-6)


def test_a_memory_map_is_read_as_it_is(tmp_path):
    x, y = patch_problem(dtype=np.float32)
    np.save(tmp_path / "x.npy", x)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    np.testing.assert_array_equal(forecast("gpst", mapped, y), forecast("gpst", np.asfortranarray(x), y))


def test_a_file_is_read_once_if_it_fits_and_in_pieces_if_not(monkeypatch):
    monkeypatch.setattr(image_blocks, "_BLOCK_VALUES", 2000)
    x, y = patch_problem()
    roomy, tight = Slices(x), Slices(x)
    make_model("gpst", ModelSettings(memory=10 * x.nbytes)).fit(roomy, y)
    make_model("gpst", ModelSettings(memory=x.nbytes // 2)).fit(tight, y)
    assert sum(roomy.reads) == len(x) < sum(tight.reads)
    assert max(tight.reads) < len(x) / 4


def test_a_fit_on_some_rows_does_not_copy_them():
    x, y = patch_problem(1200, (64, 64, 2), dtype=np.float32)
    model = make_model("gpst", ModelSettings(latent_shape=(1, 1))).fit(x[:20], y[:20])
    tracemalloc.start()
    model.fit(Rows(x, np.arange(100, 1200)), y[100:])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 3


def test_a_fit_lets_go_of_its_stretched_images_at_once():
    x, y = patch_problem(200, (32, 32, 4))
    gc.disable()
    tracemalloc.start()
    try:
        model = make_model("gpst+summary", ModelSettings(stretch="asinh", latent_shape=(1, 1))).fit(x, y)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert model.coef_.any() and held < x.nbytes / 4


def test_threads_change_nothing_and_the_blas_limit_is_lifted():
    x, y = patch_problem(60)
    names = ["gpst", "gpst", "ridge"]
    alone = [forecast(name, x, y) for name in names]
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = threadpool_info()
        together = list(pool.map(lambda name: forecast(name, x, y), names))
        assert threadpool_info() == before
    np.testing.assert_array_equal(together, alone)


def test_an_unknown_model_is_named():
    with pytest.raises(FlarepipeError, match=r"'forest'\. Choose from: gpst"):
        make_model("forest", ModelSettings())
