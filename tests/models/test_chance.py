import numpy as np
import pytest
from scipy.stats import norm
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from flarepipe import FlarepipeError
from flarepipe.catalog.labels import QUIET
from flarepipe.models import curves
from flarepipe.models.chance import ChanceModel, make_chance_model
from flarepipe.models.curves import BOUNDARIES, ChanceCurves
from flarepipe.models.names import ModelSettings
from flarepipe.models.registry import make_model
from flarepipe.models.whole_disk import WholeDisk

NOISE = 0.6
SETTINGS = ModelSettings(latent_shape=(2, 2))

pytestmark = pytest.mark.filterwarnings("ignore:A and B vanished")


def synthetic(n, seed=0, level=-1.2):
    """ImageStack and covariates that both show the mean label, the labels, and the true chances."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4, 4, 1))
    mean = level + 0.4 * x[:, 1:3, 1:3].sum(axis=(1, 2, 3))
    y = rng.normal(mean, NOISE)
    covariates = {"history": np.column_stack([mean, rng.normal(size=n)])}
    return x, np.where(y < -1.3, QUIET, y), covariates, norm.sf(BOUNDARIES, mean[:, None], NOISE)


@pytest.mark.parametrize("name", ["gpst", "history", "gpst+history"])
def test_the_chances_are_near_the_true_ones_and_never_rise(name):
    x, y, covariates, _ = synthetic(1200)
    model = make_chance_model(name, SETTINGS).fit(x, y, np.arange(1200) // 5, covariates)
    x, _, covariates, truth = synthetic(500, seed=1)
    found = model.chances(x, covariates)
    assert (np.abs(found - truth).mean(axis=0) < [0.035, 0.02, 0.006]).all()
    assert (np.diff(found, axis=1) <= 0).all()
    assert (np.diff(model.held_out_, axis=1) <= 0).all()
    scores = model.regressor_ and model.regressor_.predict(x, covariates=covariates)
    again = ChanceCurves.from_arrays(model.curves_.to_arrays(), has_scores=scores is not None)
    np.testing.assert_array_equal(again.chances(covariates, len(x), scores), found)


def test_the_number_that_stands_for_quiet_does_not_matter():
    x, y, _, _ = synthetic(200)
    one, other = (
        make_chance_model("ridge", SETTINGS).fit(x, np.where(y == QUIET, quiet, y)).chances(x)
        for quiet in (QUIET, -30)
    )
    np.testing.assert_array_equal(one, other)


def test_a_regressor_that_learns_regions_by_heart_earns_no_confidence():
    rng = np.random.default_rng(0)
    groups = np.arange(400) // 4
    x = rng.normal(size=(100, 16, 16, 1))[groups]
    y = rng.choice([QUIET, 0.0], 100)[groups]
    by_region = ChanceModel(make_model("ridge", SETTINGS)).fit(x, y, groups)
    assert roc_auc_score(y >= -0.5, by_region.held_out_[:, 0]) < 0.65
    assert by_region.chances(rng.normal(size=(50, 16, 16, 1)))[:, 0].std() < 0.06
    at_random = ChanceModel(make_model("ridge", SETTINGS)).fit(x, y)
    assert roc_auc_score(y >= -0.5, at_random.held_out_[:, 0]) > 0.95


def test_with_no_image_it_is_scikit_learns_logistic_regression(monkeypatch):
    monkeypatch.setattr(curves, "_STEP_SD", 100.0)  # theirs leaves the intercept free
    x, y, covariates, _ = synthetic(300)
    z = covariates["history"]
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    theirs = LogisticRegression(C=curves._COVARIATE_SD**2, tol=1e-8).fit(z, y >= -0.5).predict_proba(z)
    ours = make_chance_model("history", SETTINGS).fit(x, y, covariates=covariates).chances(x, covariates)
    np.testing.assert_allclose(ours[:, 0], theirs[:, 1], atol=2e-3)


def test_a_patch_that_lacks_keywords_learns_its_own_rate_and_a_gap_is_not_quiet():
    x, y, covariates, _ = synthetic(600)
    y[:300], covariates["history"][:300, 0] = QUIET, np.nan
    model = make_chance_model("sharp", SETTINGS).fit(x, y, covariates=covariates["history"])
    small, gap = model.chances(x[:2], [[np.nan, 0], [np.nan, np.nan]])[:, 0]
    assert small < 0.02
    assert gap > 0.1


@pytest.mark.parametrize(("name", "unknown"), [("history", [0]), ("spots", [0, 1]), ("gpst+history", [0])])
def test_quiet_patches_without_a_number_teach_nothing_of_a_missing_number(name, unknown):
    x, y, covariates, _ = synthetic(900)
    values = covariates["history"]
    values[600:, unknown], y[600:], x[600:] = np.nan, QUIET, x[600:] - 1
    asked = values[:600].copy()
    asked[:, unknown] = np.nan

    def mean_chances(n):
        model = make_chance_model(name, SETTINGS).fit(
            x[:n], y[:n], covariates={name.split("+")[-1]: values[:n]}
        )
        return model.chances(x[:600], {name.split("+")[-1]: asked}).mean(axis=0)[:2]

    beside, without = mean_chances(900), mean_chances(600)
    assert (beside > 0.9 * without).all()
    if "gpst" not in name:  # the maps do see those rows
        np.testing.assert_allclose(beside, without)


def test_labels_that_do_not_come_by_number_are_all_used():
    x, y, covariates, truth = synthetic(600)
    covariates["history"][5:, 1] = np.nan
    found = make_chance_model("history", SETTINGS).fit(x, y, covariates=covariates).chances(x, covariates)
    assert np.abs(found - truth)[:, 0].mean() < 0.05


def test_the_whole_disk_is_fitted_to_one_row_of_each_time_and_needs_a_history():
    _, y, covariates, truth = synthetic(1500, level=0)
    history = np.column_stack([np.full((1500, 2), np.nan), covariates["history"]])
    times = np.datetime64("2012-01-01") + np.arange(1500)
    disk = WholeDisk.fit(history, y, times)
    assert (np.abs(disk.chances(history) - truth).mean(axis=0) < 0.03).all()
    # Active days have more regions, and so more rows.
    rows = np.repeat(np.arange(1500), 1 + 5 * (y > 0.5))
    again = WholeDisk.from_arrays(WholeDisk.fit(history[rows], y[rows], times[rows]).to_arrays())
    np.testing.assert_array_equal(again.chances(history), disk.chances(history))
    assert np.isnan(disk.chances(np.full((1, 4), np.nan))).all()
    assert WholeDisk.fit(history[:99], y[:99], times[:99]) is None
    assert WholeDisk.fit(history, np.minimum(y, 0.4), times) is None


def test_mean_is_the_training_rate():
    x, y, _, _ = synthetic(60)
    rates = (y[:, None] >= BOUNDARIES).mean(axis=0)
    assert rates[2] == 0 < rates[1]
    np.testing.assert_allclose(make_chance_model("mean", SETTINGS).fit(x, y).chances(x[:2]), [rates] * 2)


@pytest.mark.parametrize(("n", "largest"), [(200, 1.4), (200, 0.4), (200, -0.6), (6, 1.4)])
def test_a_class_never_seen_is_unlikely_but_not_impossible(n, largest):
    x, y, _, _ = synthetic(n)
    found = make_chance_model("ridge", SETTINGS).fit(x, np.minimum(y, largest)).chances(100 * x)
    assert 0 < found.min() <= found.max() < 1
    assert found[:, 2].max() < 0.1


def test_damaged_curves_are_refused():
    x, y, _, _ = synthetic(30)
    model = make_chance_model("ridge", SETTINGS).fit(x, y)
    for change in ({"weights": np.ones((3, 4))}, {"intercepts": np.full(3, np.nan)}):
        with pytest.raises(FlarepipeError, match="calibration"):
            ChanceCurves.from_arrays(model.curves_.to_arrays() | change, has_scores=True)
