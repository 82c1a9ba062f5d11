"""Heavy tails: the stretch, the pooled numbers, and frames unlike any in training. All data are synthetic."""

import numpy as np
import pytest

from flarepipe import TensorGPST
from flarepipe.models import images as image_blocks
from flarepipe.models._summaries import summarise
from flarepipe.models.gpst.simulation import simulate_data
from flarepipe.models.images import ImageStack
from flarepipe.models.names import ModelSettings
from flarepipe.models.registry import make_model
from flarepipe.models.stacking import fitted_model
from tests.models.examples import Slices, bright_problem, standardise, unfamiliar

pytestmark = pytest.mark.filterwarnings("error", "ignore:A and B vanished")

X, Y = bright_problem()
NEW_X, NEW_Y = bright_problem(200, seed=1)


@pytest.fixture(scope="module")
def model():
    return TensorGPST(stretch="auto").fit(X, Y)


def test_the_stretch_replaces_each_channel_and_is_learnt_from_the_training_rows():
    x, new = X[:41, :7, :5] - 1, 50 * NEW_X[:, :7, :5]
    typical = np.median(np.median(np.abs(x), axis=(1, 2)), axis=0)
    [(_, found)] = ImageStack(new, scaling=ImageStack(x, stretch="asinh").scaling).standardised()
    expected = standardise(np.arcsinh(new / typical), np.arcsinh(x / typical))
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_a_channel_that_is_blank_in_most_frames_is_stretched_by_the_others():
    x = np.zeros((400, 2, 2, 2))
    x[..., 0], x[1:4, ..., 1] = 3, 1e9
    np.testing.assert_allclose(ImageStack(x, stretch="asinh").scaling.stretch, [3, 1e9])


def test_auto_stretches_heavy_tails_and_the_linear_model_warns_of_them(model):
    with pytest.warns(UserWarning, match="heavy tails.*stretch") as caught:
        linear = TensorGPST().fit(X, Y)
    assert caught[0].filename == __file__
    assert (model.stretch_, linear.stretch_) == ("asinh", "none")
    assert make_model("gpst+summary", ModelSettings()).fit(X, Y).score(NEW_X, NEW_Y) > 0.85
    assert model.score(NEW_X, NEW_Y) > 0.75 > 0.6 > linear.score(NEW_X, NEW_Y)
    assert fitted_model(model).name == fitted_model(linear).name == "gpst"
    assert model.K3_.shape == linear.K3_.shape


def test_one_glaring_training_frame_is_a_heavy_tail():
    x = np.random.default_rng(0).uniform(1, 2, (100, 3, 3, 1))
    assert ImageStack(x, stretch="auto").scaling.stretch is None
    x[7] *= 100
    assert ImageStack(x, stretch="auto").scaling.stretch is not None


def test_auto_leaves_the_papers_simulation_alone():
    x, y, _ = simulate_data(60, np.random.default_rng(0))
    auto, linear = (TensorGPST(stretch=stretch).fit(x, y) for stretch in ("auto", "none"))
    np.testing.assert_array_equal(auto.predict(x, return_std=True), linear.predict(x, return_std=True))


def test_a_stretched_fit_is_the_linear_model_on_images_stretched_beforehand(model):
    x = np.arcsinh(X / fitted_model(model).scaling.stretch)
    with pytest.warns(UserWarning, match="heavy tails"):
        linear = TensorGPST().fit(x, Y)
    np.testing.assert_allclose(model.coef_, linear.coef_, atol=1e-9)


def test_light_tailed_intensities_are_not_stretched_and_their_pooled_numbers_still_tell():
    rng = np.random.default_rng(0)
    contrast = rng.uniform(10, 100, 200)
    x = (128 + contrast[:, None, None, None] * rng.uniform(-1, 1, (200, 12, 12, 1))).astype(np.uint8)
    rough = make_model("gpst+summary", ModelSettings()).fit(x[:100], contrast[:100])
    assert rough.stretch_ == "none" and rough.score(x[100:], contrast[100:]) > 0.9
    linear = x[:, :6, :3].mean(axis=(1, 2, 3)) + rng.normal(size=200)
    for images, y in ((x, linear), (x, rng.normal(size=200)), (x - 90.0, contrast)):
        assert make_model("ridge", ModelSettings()).fit(images, y).stretch_ == "none"


def test_the_summary_alone_finds_a_contrast_between_channels_that_are_nearly_alike():
    rng = np.random.default_rng(0)
    ratio = rng.normal(size=400)
    logs = rng.normal(size=(400, 1)) + 0.1 * np.outer(ratio, [1, -1, 0, 0])
    x = np.exp(logs[:, None, None] + 0.1 * rng.normal(size=(400, 6, 6, 4)))
    y = ratio + 0.5 * rng.normal(size=400)
    model = make_model("summary", ModelSettings()).fit(x[:100], y[:100])
    mean, std = model.predict(x[100:], return_std=True)
    assert model.score(x[100:], y[100:]) > 0.65
    assert 0.9 < np.mean(np.abs(y[100:] - mean) < 1.96 * std) < 0.99


@pytest.mark.parametrize("stretch", ["none", "asinh"])
def test_maps_that_were_fitted_to_noise_hardly_move_the_forecast(stretch):
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((500, 24, 24, 3), np.float32), rng.normal(size=300)
    model = TensorGPST(stretch=stretch).fit(x[:300], y)
    assert model.predict(x[300:]).var() < 0.02 * y.var()


@pytest.mark.parametrize("name", ["gpst", "ridge", "summary"])
def test_a_glaring_frame_gets_the_mean_a_wide_interval_and_a_flag(name):
    model = make_model(name, ModelSettings()).fit(X, Y)
    assert model.stretch_ == "asinh"
    new = np.concatenate([100 * X.max(axis=0, keepdims=True), 0 * X[:1], X])
    mean, std = model.predict(new, return_std=True)
    assert mean[0] == pytest.approx(Y.mean()) and std[0] > Y.std()
    assert Y.min() - 1 < mean[1] < Y.mean()
    assert np.flatnonzero(ImageStack(new, scaling=ImageStack(X).scaling).unfamiliar()).tolist() == [0, 1]


def test_new_frames_like_the_old_are_seldom_flagged_and_their_intervals_cover(model):
    mean, std = model.predict(NEW_X, return_std=True)
    assert unfamiliar(model, NEW_X).mean() < 0.03
    assert 0.91 <= np.mean(np.abs(NEW_Y - mean) <= 1.96 * std) <= 0.99


def test_the_summary_is_the_plain_formulas():
    x = np.random.default_rng(0).normal(size=(6, 9, 8, 2))
    images = ImageStack(x, ("abs",))
    x = x * images.scaling.gain[:2]
    down, across = 2 * np.array(np.gradient(x, axis=(1, 2)))
    down[:, [0, -1]] = across[:, :, [0, -1]] = 0
    expected = []
    for v in (np.abs(x), np.hypot(down, across)):
        high = np.quantile(v[:, ::2, ::2], 0.9, axis=(1, 2), method="higher")
        expected += [v.mean((1, 2)), v[:, 2:7, 2:6].mean((1, 2)), high, v.max((1, 2))]
    np.testing.assert_allclose(summarise(images), np.hstack(expected))


def test_the_shares_add_up_to_the_fit():
    model = make_model("gpst+summary", ModelSettings()).fit(X, Y)
    shares = fitted_model(model).term_shares()
    assert list(shares) == ["feature maps", "summary"]
    assert sum(shares.values()) == pytest.approx(100 * model.predict(X).var() / Y.var())


def test_a_stretched_fit_finds_a_patch_that_no_pooled_number_sees_whatever_its_memory(monkeypatch):
    monkeypatch.setattr(image_blocks, "_BLOCK_VALUES", 20_000)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 50, 30, 1)).astype(np.float32)
    y = x[:, 2:12, 18:28].sum(axis=(1, 2, 3)) / 10 + 0.3 * rng.normal(size=300)
    x = np.sinh(x)
    roomy, tight = Slices(x[:200]), Slices(x[:200])
    model = TensorGPST(stretch="asinh").fit(roomy, y[:200])
    capped = TensorGPST(stretch="asinh", memory=x.nbytes // 5).fit(tight, y[:200])
    assert sum(roomy.reads) == 200 < sum(tight.reads)
    np.testing.assert_array_equal(model.predict(x, return_std=True), capped.predict(x, return_std=True))
    assert model.score(x[200:], y[200:]) > 0.75
    weight = np.abs(model.feature_maps_).sum(axis=(0, 1))
    assert weight[2:12, 18:28].sum() > 0.75 * weight.sum()
    assert np.linalg.norm(model.A_) == pytest.approx(1)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 4, 2), (2, 2, 1), (3, 1, 2)])
def test_tiny_and_blank_images_can_be_stretched(shape):
    x, y = bright_problem(12, shape)
    for images in (x, 0 * x):
        model = TensorGPST(latent_shape=(1, 1), stretch="asinh").fit(images, y)
        assert np.isfinite(model.predict(x, return_std=True)).all()
