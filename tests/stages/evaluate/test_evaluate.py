"""The stage and the command, on synthetic samples."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import root_mean_squared_error

from flarepipe._channels import CHANNELS
from flarepipe._errors import InputError, StoreError
from flarepipe.evaluation import trial
from flarepipe.evaluation.samples import Samples
from flarepipe.evaluation.splits import make_splits
from flarepipe.models.names import MODEL_NAMES, ModelSettings
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.evaluate.text import as_text
from flarepipe.stages.fit.stage import fit
from flarepipe.stages.progress import Progress
from flarepipe.stages.samples import is_paper_sample, read_samples
from flarepipe.store.scores import read_scores, scores_document
from flarepipe.store.tensors import open_tensors
from tests.evaluation.made_up import regions_set_the_label, store, with_covariate
from tests.support import fails, succeeds


def run(workdir, repeats=2, **options):
    return evaluate(workdir, EvaluateOptions(repeats, jobs=1, **options), Progress())


def printed(scores, details=False):
    text = as_text(scores, details)
    assert max(map(len, text.splitlines())) < 80
    return text


@pytest.fixture(scope="module")
def leaky(tmp_path_factory):
    workdir = store(tmp_path_factory.mktemp("leaky"), *regions_set_the_label(40, 6, (8, 8, 3)))
    return workdir, run(workdir, 3, split="time")


@pytest.fixture
def small(tmp_path):
    return store(tmp_path, *with_covariate("image", regions=8)[:3])


def test_knowing_the_region_is_skill_at_random_and_none_by_region(leaky):
    _, scores = leaky
    assert scores.result("region-mean", "random", "r2").mean > 0.6
    assert scores.result("region-mean", "random", "tss").mean > 0.9
    assert not scores.verdict.maps_have_skill
    for model in ("gpst", "region-mean"):
        assert scores.result(model, "region", "r2").mean < 0.05
        assert (
            scores.result(model, "region", "tss").mean < 0.45
        )  # twice the spread of chance, with 10 regions tested
    seen = {facts.split: facts.region_seen for facts in scores.splits}
    assert seen == {"random": pytest.approx(1, abs=0.03), "region": 0, "time": 0}


def test_stored_predictions_give_the_scores_and_the_paired_differences(leaky):
    workdir, scores = leaky
    stored = read_scores(workdir.scores)
    assert scores_document(stored) == scores_document(scores)
    with open_tensors(workdir.tensors) as tensors:
        assert stored.identity == tensors.provenance.identity
        np.testing.assert_array_equal(stored.predictions.y, tensors.y[stored.predictions.row])

    def rmse(model, split):
        rows = stored.predictions.of(model, split)
        each = (rows.repeat == repeat for repeat in range(3))
        return np.array([root_mean_squared_error(rows.y[own], rows.mean[own]) for own in each])

    differences = [row for row in stored.differences if row.metric == "rmse"]
    assert len(differences) == 5 * 3
    for row in differences:
        own = rmse(row.model, row.split)
        assert stored.result(row.model, row.split, "rmse").values == pytest.approx(own)
        assert row.values == pytest.approx(own - rmse("gpst", row.split))
    for row in (row for row in stored.confusion if row.part == "test"):
        rows = stored.predictions.of(row.model, row.split)
        assert row.tp + row.fn + row.fp + row.tn == len(rows)
        assert row.fp == np.sum((rows.y < 0) & (rows.mean >= 0))


def test_a_newcomer_gets_an_answer_and_a_short_table(leaky):
    workdir, scores = leaky
    text = succeeds("evaluate", "--splits", 3, "--split", "time", "--workdir", workdir.root).stdout
    assert text == printed(scores) + "\n"
    assert re.match("Question: the size of a flare if one occurs.*\nThe data are synthetic", text)
    assert len(text.splitlines()) < 30
    shown = [("region", metric) for metric in ("r2", "rmse", "tss")] + [
        ("random", "r2"),
        ("time", "r2"),
    ]
    cells = (scores.result("mean", kind, metric) for kind, metric in shown)
    assert re.search("\nmean +" + r"\*? +".join(f"{c.mean:z.2f}±{c.ci95:.2f}" for c in cells), text)
    assert "Training" not in text
    assert "240 synthetic samples of 40 regions; stretch none (auto)" in text


def test_the_details(leaky):
    _, scores = leaky
    text = printed(scores, details=True)
    for kind in ("random", "region"):
        for part in ("test", "train"):
            cells = (scores.result("gpst", kind, metric, part) for metric in ("rmse", "r2"))
            assert re.search("gpst +" + " +".join(f"{c.mean:z.3f}±{c.ci95:.3f}" for c in cells), text)
    for words in ("Training scores", "minus gpst's", " 0% of test samples", "Forward in time", "± is half"):
        assert words in text.replace("\n", " ")
    assert "Sun et al." not in text
    assert "0.681±0.043" in printed(replace(scores, paper_sample=True), details=True)
    huge = tuple(replace(row, mean=-1.5e123, ci95=2e250, values=(None,)) for row in scores.results)
    assert "-2e123±2e250*" in printed(replace(scores, results=huge), details=True)


@pytest.mark.parametrize("name", [*MODEL_NAMES, "region-mean", "last-flare", "history", "gpst+history"])
def test_changing_the_test_rows_leaves_the_model_as_it_was(name):
    x, y, columns, history = with_covariate("both", regions=8)
    time = np.arange(32.0)
    samples = Samples(y, np.arange(32), columns["group"], time, time, covariates={"history": history})
    (split,) = make_splits(samples, "random", 1, seed=0)
    settings = ModelSettings(lam="auto", latent_shape=(1, 1), inputs=("asinh",), stretch="asinh")

    def outcome_after_changing(rows):
        changed_x, changed_y = x.copy(), y.copy()
        changed_x[rows], changed_y[rows] = 1000 * x[rows] + 7, 5 - y[rows]
        changed = replace(samples, y=changed_y, covariates={"history": history.copy()})
        changed.covariates["history"][rows] += 100
        outcome = trial.Trial(changed_x, changed, split, settings).run({name: name})[name]
        assert not outcome.failure
        return outcome

    # One test row stays as it is, to show what the model predicts.
    before, after = outcome_after_changing([]), outcome_after_changing(split.test[1:])
    np.testing.assert_equal(after.scores["train"], before.scores["train"])
    assert [values[0] for values in after.test.values()] == [values[0] for values in before.test.values()]
    assert after.scores["test"]["rmse"] != before.scores["test"]["rmse"]


def test_one_region_with_a_single_m_flare(tmp_path):
    x, _, columns = regions_set_the_label(1, 40)
    scores = run(store(tmp_path, x, np.append(np.linspace(-1.5, -0.1, 39), 0.8), columns), 8, split="time")
    assert [facts.split for facts in scores.splits] == ["random"]
    assert sum("all flares are of one region" in note for note in scores.notes) == 2
    assert None not in scores.result("gpst", "random", "rmse").values
    assert {value is None for value in scores.result("gpst", "random", "tss").values} == {True, False}
    assert "* marks" in printed(scores)
    said = " ".join(scores.verdict.lines)
    assert "No region was held out (all samples are of one region)" in said
    assert "unseen" not in said


def test_bare_arrays_of_one_class(tmp_path):
    x, y, *_ = with_covariate("image", regions=8)
    store(tmp_path, x, y - 5, {})
    done = succeeds("evaluate", "--workdir", tmp_path, "--splits", 2, "--jobs", 1, "--json")
    results = json.loads(done.stdout)["results"]
    assert {row["model"] for row in results} == {"gpst", "gpst+summary", "mean", "summary"}
    by_metric = {row["metric"]: row for row in results if (row["model"], row["part"]) == ("gpst", "test")}
    assert by_metric["tss"] == {
        **{"model": "gpst", "split": "random", "part": "test", "metric": "tss"},
        **{"mean": None, "sd": None, "ci95": None, "values": [None, None]},
    }
    assert by_metric["rmse"]["mean"] == pytest.approx(np.mean(by_metric["rmse"]["values"]))
    assert "region split is impossible" in done.stderr
    assert "last-flare baseline is left out" in done.stderr
    assert re.search("history baseline is left out.*--catalog", done.stderr)
    assert "the data name no regions" in " ".join(json.loads(done.stdout)["verdict"]["lines"])
    assert "undefined" in printed(read_scores(tmp_path / "scores"))


def test_two_regions_give_two_splits_and_say_so(tmp_path):
    scores = run(store(tmp_path, *regions_set_the_label(2, 10)), 5, split="region", models="mean")
    assert len(scores.result("mean", "region", "rmse").values) == 2
    assert "only 2 of the 5 region splits" in scores.notes[0]
    assert not scores.differences


def test_a_failed_fit_costs_only_itself_and_is_tried_again(small, monkeypatch):
    make_model, failures = trial.make_model, [np.linalg.LinAlgError("singular")]

    def flaky(name, settings):
        if name == "ridge" and failures:
            raise failures.pop()
        return make_model(name, settings)

    monkeypatch.setattr(trial, "make_model", flaky)
    scores = run(small, models="ridge")
    assert [
        (row.model, row.values[0]) for row in scores.results if row.metric == "rmse" and None in row.values
    ] == [("ridge", None)] * 2
    assert "ridge failed on 1 of 4 splits: LinAlgError('singular')" in scores.notes
    assert set(scores.predictions.of("ridge", "random").repeat) == {1}
    assert None not in run(small, models="ridge").result("ridge", "random", "rmse").values


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"flags": {"latent": "9x9"}}, "exceeds the images"),
        ({"models": "gpst,lasso"}, "Unknown model lasso"),
        ({"models": "gpst+weather"}, "Unknown covariate weather"),
        ({"models": "gpst+sharp"}, "no SHARP keywords"),
        ({"flags": {"covariates": "history"}}, "no flare history"),
        ({"models": "persistence"}, "baseline for the chance of a flare"),
        ({"flags": {"lam": "-1"}}, "--lambda -1"),
    ],
)
def test_bad_options_leave_the_earlier_scores(small, options, cause):
    run(small, models="mean")
    before = {path: path.read_bytes() for path in small.scores.iterdir()}
    with pytest.raises(InputError, match=cause):
        run(small, **options)
    assert {path: path.read_bytes() for path in small.scores.iterdir()} == before
    assert not list(small.root.glob("*.partial"))


def test_without_tensors_it_says_what_to_run(tmp_path):
    assert "flarepipe preprocess" in fails("evaluate", "--workdir", tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_the_last_fits_settings_hold_unless_told_otherwise(small):
    fit(small, ModelSettings(lam=3.0, latent_shape=(2, 2), seed=5), Progress())
    kept, changed = (run(small, 1, split="random", flags=flags) for flags in ({}, {"lam": "0.1"}))
    for scores, lam in ((kept, 3.0), (changed, 0.1)):
        model = scores.settings["model"]
        assert (model["lam"], model["latent_shape"], scores.settings["seed"]) == (lam, [2, 2], 5)
    assert kept.result("gpst", "random", "rmse") != changed.result("gpst", "random", "rmse")


def test_scores_are_reused_until_the_regions_change(tmp_path):
    x, y, columns = regions_set_the_label(8, 4)
    workdir = store(tmp_path, x, y, columns)
    run(workdir, models="mean")
    written = (workdir.scores / "scores.json").stat()
    assert run(workdir, models="mean").regions == 8
    assert (workdir.scores / "scores.json").stat().st_mtime_ns == written.st_mtime_ns
    assert run(store(tmp_path, x, y, {**columns, "group": columns["group"] // 2}), models="mean").regions == 4


def test_two_processes_write_the_same_files_as_one(tmp_path):
    files = []
    for jobs in (1, 2):
        workdir = store(tmp_path / str(jobs), *with_covariate("image", regions=8)[:3])
        evaluate(workdir, EvaluateOptions(1, models="ridge", jobs=jobs), Progress())
        files.append({path.name: path.read_bytes() for path in workdir.scores.iterdir()})
    assert files[0] == files[1]
    assert files[0].keys() == {"scores.json", "scores.csv", "predictions.csv"}


def test_a_small_memory_budget_changes_no_score(small):
    whole = run(small, models="ridge")
    (small.scores / "scores.json").unlink()
    assert run(small, models="ridge", flags={"memory": "1kB"}).results == whole.results


def test_a_samples_name_is_no_formula_in_the_csv(tmp_path):
    x, y, columns = regions_set_the_label(8, 4)
    workdir = store(tmp_path, x, y, {**columns, "name": np.array(['=1+1,"#\n2'] * 32)})
    run(workdir, models="mean")
    guarded = "'" + '=1+1,"#\n2'
    with (workdir.scores / "predictions.csv").open() as file:
        assert {(row["name"], row["synthetic"]) for row in csv.DictReader(file)} == {(guarded, "1")}
    assert set(read_scores(workdir.scores).predictions.name) == {guarded}


def test_damaged_scores_are_refused_then_replaced_and_newer_ones_kept(small):
    scores = run(small, models="mean")
    for name in ("predictions.csv", "scores.json"):
        path = small.scores / name
        path.write_bytes(path.read_bytes()[:-200])
        with pytest.raises(StoreError, match=f"{name} is damaged"):
            read_scores(small.scores)
        run(small, models="mean")
        assert read_scores(small.scores).results == scores.results
    path.write_text('{"format_version": 99}')
    with pytest.raises(StoreError, match="Upgrade flarepipe"):
        run(small, models="mean")
    assert path.read_text() == '{"format_version": 99}'


def test_preprocessed_columns_give_flares_regions_and_forecast_times(tmp_path):
    columns = {
        "flare": np.array(["a", "a", "b", "c"]),
        "peak_time": np.array(["1970-01-02T00:00:00"] * 4),
        "lead": np.array([60.0, 120, 60, 60]),
        "harp": np.array([1, 1, 2, 3]),
        "noaa": np.array([11001, 11001, 0, 0]),
        "noaa_ars": np.array(["11001", "11001", "11001,11002", ""]),
    }
    with open_tensors(store(tmp_path, np.zeros((4, 2, 2, 1)), np.zeros(4), columns).tensors) as tensors:
        samples = read_samples(tensors)
    assert samples.flare.tolist() == [0, 0, 1, 2]
    assert samples.region.tolist() == [0, 0, 0, 1]
    assert samples.forecast_time.tolist() == [82800, 79200, 82800, 82800]


def test_the_label_of_a_window_is_known_at_its_end(tmp_path):
    columns = {
        "forecast_time": np.array(["1970-01-02T00:00:00"] * 3),
        "noaa": np.array([11002, 11001, 11002]),
    }
    workdir = store(tmp_path, np.zeros((3, 2, 2, 1)), np.zeros(3), columns, horizon=12.0)
    with open_tensors(workdir.tensors) as tensors:
        samples = read_samples(tensors)
    assert (samples.forecast_time[0], samples.peak_time[0]) == (24 * 3600, 36 * 3600)
    assert samples.region.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, True),
        ({"synthetic": True}, False),
        ({"select": "all"}, False),
        ({"weak": "C1.0"}, False),
        ({"lead": 1440.0}, False),
    ],
)
def test_the_papers_table_is_for_its_kind_of_sample(tmp_path, change, expected):
    given = {
        "synthetic": False,
        "source": "preprocess",
        "select": "paper",
        "weak": "B1.0",
        "lead": 60.0,
        **change,
    }
    columns = {"goes_class": np.resize([given["weak"], "M1.0"], 200), "lead": np.full(200, given.pop("lead"))}
    workdir = store(
        tmp_path, np.zeros((200, 50, 50, 10), np.float32), np.zeros(200), columns, CHANNELS, **given
    )
    with open_tensors(workdir.tensors) as tensors:
        assert is_paper_sample(tensors) is expected
