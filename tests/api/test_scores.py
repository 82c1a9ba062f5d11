"""`flarepipe.evaluate`, on synthetic samples."""

import doctest
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import BaggingRegressor
from sklearn.linear_model import BayesianRidge, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import flarepipe
from flarepipe.evaluation.own_models import OwnModel
from tests.evaluation.made_up import regions_set_the_label, store, store_region_days, with_covariate
from tests.support import succeeds

LONG = "=my model, the one with the rather long name (λ = 0.3)"


def score_of(table, model, metric="r2"):
    (row,) = (r for r in table if tuple(r)[:4] == (model, "region", "test", metric))
    return row["mean"]


pytestmark = pytest.mark.filterwarnings("ignore:data.y runs from")  # the made-up labels reach beyond X100


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    x, y, columns, known = with_covariate("both")
    return store(tmp_path_factory.mktemp("api"), x, y, columns, covariates={"history": known})


@pytest.fixture
def data(workdir):
    return flarepipe.load_tensors(workdir.tensors)


def test_it_gives_the_commands_table_and_writes_nothing(workdir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = sorted(workdir.root.rglob("*"))
    table = flarepipe.evaluate(str(workdir.tensors), splits=2, seed=3)
    assert sorted(workdir.root.rglob("*")) == before
    assert not list(tmp_path.iterdir())
    printed = succeeds("evaluate", "--splits", 2, "--seed", 3, "--workdir", workdir.root).stdout
    written = Table.read(workdir.scores / "scores.csv")
    assert table.colnames == written.colnames
    assert [table[name].tolist() for name in table.colnames] == [written[n].tolist() for n in table.colnames]
    assert printed.split("\n\n")[0].split() == table.meta["verdict"].split()


def test_any_regressor_is_scored_on_images_in_physical_units(data):
    brightest = []

    class InANotebook:
        def fit(self, X, y):
            brightest.append(X.max())
            self.line = np.polyfit(X.mean(axis=(1, 2, 3)), y, 1)

        def predict(self, X):
            return np.polyval(self.line, X.mean(axis=(1, 2, 3)))

    ridge, x = Ridge(), data.x.copy()
    models = {
        LONG: ridge,
        "ridge": make_pipeline(StandardScaler(copy=False), BayesianRidge()),
        "pooled": make_pipeline(FunctionTransformer(lambda x: x.mean(axis=(1, 2))), Ridge()),
        "notebook": InANotebook(),
        "ours": flarepipe.TensorGPST(stretch="auto"),
    }
    joint = flarepipe.TensorGPST(stretch="auto", covariates=("history",))
    table = flarepipe.evaluate(data, models | {"joint": joint}, 2, split="region")
    for name in models:
        assert score_of(table, name) == pytest.approx(score_of(table, "gpst"), abs=0.2)
        assert score_of(table, name, "coverage") > 0.8
    assert score_of(table, "ours") == score_of(table, "gpst") > 0.2
    assert score_of(table, "joint", "msll") == score_of(table, "gpst+history", "msll")
    assert max(brightest) == with_covariate("both")[0].max()
    assert not hasattr(ridge, "coef_")
    np.testing.assert_array_equal(data.x, x)


def test_the_spread_is_the_models_own_or_else_from_regions_held_out():
    x, y, columns = regions_set_the_label()
    flat = x.reshape(len(x), -1)
    own = OwnModel(BayesianRidge()).fit(x, y).predict(x, return_std=True)
    np.testing.assert_array_equal(own, BayesianRidge().fit(flat, y).predict(flat, return_std=True))
    nearest = OwnModel(KNeighborsRegressor(1))  # which knows a region by its image, and no other
    assert nearest.fit(x, y, columns["group"]).predict(x, return_std=True)[1].min() > 1
    assert nearest.fit(x, y).predict(x, return_std=True)[1].max() < 0.2


@pytest.mark.parametrize(
    "regressor",
    [BaggingRegressor(Ridge(), 2), TransformedTargetRegressor(BayesianRidge()), DummyRegressor()],
    ids=lambda regressor: type(regressor).__name__,
)
def test_a_regressor_that_only_seems_to_give_a_spread_gets_one(regressor):
    x, y, columns, _ = with_covariate("both")
    mean, std = OwnModel(regressor).fit(x, y, columns["group"]).predict(x, return_std=True)
    assert std == pytest.approx(np.full(len(y), np.std(y - mean)), rel=0.4)


@pytest.mark.parametrize("in_pipeline", [False, True])
def test_a_search_by_group_gets_the_training_regions(data, in_pipeline):
    seen = []

    class Folds(GroupKFold):
        def split(self, X, y=None, groups=None):
            seen.append(groups)
            return super().split(X, y, groups)

    search = GridSearchCV(Ridge(), {"alpha": [1, 1e9]}, cv=Folds(2))
    model = make_pipeline(StandardScaler(), search) if in_pipeline else search
    table = flarepipe.evaluate(data, {"ridge": model}, 1, split="region")
    assert score_of(table, "ridge") > 0.2
    assert set(np.unique(seen[0], return_counts=True)[1]) == {4}  # the rows of each region


def test_a_regressor_cannot_be_scored_without_images(data):
    data.x, data.channels = np.empty((len(data.y), 0, 0, 0)), ()
    assert "history" in flarepipe.evaluate(data, splits=1)["model"]
    with pytest.raises(flarepipe.FlarepipeError, match="these samples have none"):
        flarepipe.evaluate(data, {"mine": Ridge()}, splits=1)


def test_a_regressor_is_calibrated_for_a_chance(tmp_path):
    table = flarepipe.evaluate(store_region_days(tmp_path).root, {"mine": Ridge()}, 1, split="region")
    assert set(table["task"]) == {"chance"}
    assert score_of(table, "mine", "brier_skill_c") > score_of(table, "history", "brier_skill_c") > 0


def test_changes_to_the_data_count(data):
    changed = replace(data, x=0 * data.x, groups=None, covariates={})
    table = flarepipe.evaluate(changed, splits=1)
    assert set(table["split"]) == {"random"}
    assert "history" not in table["model"]
    assert table["mean"][table["metric"] == "r2"].max() < 1e-9
    with pytest.raises(flarepipe.FlarepipeError, match="Choose the same rows"):
        flarepipe.evaluate(replace(changed, x=data.x[:50], y=data.y[:50]))


class OfAChance(Ridge):
    task = "chance"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"models": Ridge()}, "must be a dict"),
        ({"models": {"mine": Ridge}}, "with fit and predict"),
        ({"models": {1: Ridge()}}, "name must be text"),
        ({"models": {"history": Ridge()}}, "Give yours another"),
        ({"models": {"mine": LogisticRegression()}}, "is a classifier"),
        ({"models": {"mine": OfAChance()}}, "is a model of the chance of a flare"),
        (
            {"models": {"mine": make_pipeline(FunctionTransformer(len), Ridge())}},
            "No split could be fitted with mine",
        ),
        ({"models": {"mine": Ridge(alpha=-1)}}, "'alpha' parameter"),
        ({"splits": 0}, "whole number from 1 up"),
        ({"split": "harp"}, "Unknown split harp"),
        ({"data": np.zeros(3)}, "what load_tensors gives"),
        ({"data": "nowhere.h5"}, "does not exist"),
    ],
)
def test_a_slip_is_named(data, arguments, words):
    with pytest.raises(flarepipe.FlarepipeError, match=words):
        flarepipe.evaluate(**{"data": data, "splits": 1, **arguments})


def test_the_example(tmp_path, monkeypatch):
    store(tmp_path / "data", *with_covariate("image")[:3])
    monkeypatch.chdir(tmp_path)
    (example,) = doctest.DocTestFinder().find(flarepipe.evaluate)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
