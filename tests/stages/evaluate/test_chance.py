"""Scores of the chance of a flare, on synthetic region-days."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics

from flarepipe.evaluation.splits import make_splits
from flarepipe.evaluation.trial import Trial
from flarepipe.evaluation.verdict import judge
from flarepipe.models.names import ModelSettings
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.evaluate.text import as_text
from flarepipe.stages.progress import Progress
from flarepipe.stages.samples import read_samples
from flarepipe.store.scores import read_scores, scores_document
from flarepipe.store.tensors import open_tensors
from tests.evaluation.made_up import region_days, store, store_region_days
from tests.support import fails


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    workdir = store_region_days(tmp_path_factory.mktemp("chance"), natural_rates=True)
    scores = evaluate(workdir, EvaluateOptions(2, flags={"latent": "1x1"}, jobs=1), Progress())
    with open_tensors(workdir.tensors) as tensors:
        return workdir, scores, read_samples(tensors), tensors.x[:]


def test_the_defaults_and_their_skill(scored):
    _, scores, *_ = scored
    assert scores.models == (
        *("gpst", "gpst+summary", "gpst+history", "gpst+history+summary", "history+summary"),
        *("summary", "history", "persistence", "training-rate"),
    )
    assert [facts.split for facts in scores.splits] == ["region", "time"]
    for suffix in ("", "_c"):
        auc = {model: scores.result(model, "region", f"auc{suffix}").mean for model in scores.models}
        assert auc["gpst"] > auc["history"] > 0.65
        assert auc["persistence"] > 0.6
        plain = [
            scores.result("training-rate", "region", m + suffix).mean for m in ("auc", "brier_skill", "tss")
        ]
        assert plain == pytest.approx([0.5, 0, 0])
    assert [(f.metric, f.gain > 0) for f in scores.verdict.findings] == [
        ("brier_skill_c", True),
        ("brier_skill", True),
    ]


@pytest.mark.parametrize(
    ("suffix", "least", "column"), [("_c", -0.5, "p_c_or_above"), ("", 0.5, "p_m_or_above")]
)
def test_the_stored_chances_give_the_scores(scored, suffix, least, column):
    workdir, scores, samples, _ = scored
    stored = read_scores(workdir.scores)
    assert scores_document(stored) == scores_document(scores)
    rows = stored.predictions.of("gpst+history", "region")
    for split in make_splits(samples, "region", 2, seed=0):
        own = rows.repeat == split.repeat
        happened, chance = rows.y[own] >= least, getattr(rows, column)[own]
        found = {
            metric: stored.result("gpst+history", "region", metric + suffix).values[split.repeat]
            for metric in ("auc", "brier_skill", "tss", "threshold")
        }
        rate = np.mean(samples.y[split.train] >= least)
        assert found["auc"] == pytest.approx(metrics.roc_auc_score(happened, chance))
        brier = metrics.brier_score_loss(happened, chance)
        assert found["brier_skill"] == pytest.approx(1 - brier / np.mean((happened - rate) ** 2))
        called = chance > found["threshold"]
        assert found["tss"] == pytest.approx(metrics.balanced_accuracy_score(happened, called, adjusted=True))


@pytest.mark.parametrize("model", ["gpst+history", "history", "persistence"])
def test_neither_chances_nor_thresholds_depend_on_the_test_labels(scored, model):
    _, _, samples, x = scored
    (split,) = make_splits(samples, "region", 1, seed=0)
    y = samples.y.copy()
    y[split.test] = y[split.test][::-1]
    settings = ModelSettings(latent_shape=(1, 1))
    before, after = (
        Trial(x, given, split, settings).run({model: model})[model]
        for given in (samples, replace(samples, y=y))
    )
    np.testing.assert_equal(after.test, before.test)
    for metric in ("threshold", "threshold_c"):
        assert after.scores["test"][metric] == before.scores["test"][metric] < 1
    assert after.scores["test"]["auc"] != before.scores["test"]["auc"]


def test_every_output_names_the_question_and_holds_no_score_of_a_size(scored):
    workdir, scores, *_ = scored
    for details in (False, True):
        text = as_text(scores, details)
        assert text.startswith("Question: the chance of a flare in the next 24 h, not")
        assert max(map(len, text.splitlines())) < 80
        assert "RMSE" not in text
        assert ("HSS" in text and "reliability" in text) == details
    for name in ("scores.csv", "predictions.csv"):
        rows = list(csv.DictReader((workdir.scores / name).read_text().splitlines()))
        assert {row["task"] for row in rows} == {"chance"}
    assert "mean" not in rows[0]
    assert "baseline for the size" in fails("evaluate", "--models", "last-flare", "--workdir", workdir.root)


@pytest.mark.parametrize(("natural", "words"), [(False, "are not"), (None, "may not be")])
def test_the_verdict_warns_of_unnatural_rates(scored, natural, words):
    _, scores, *_ = scored
    assert "natural" not in " ".join(scores.verdict.lines)
    assert f"{words} natural" in " ".join(judge(replace(scores, natural_rates=natural)).lines)


def test_there_is_no_verdict_on_test_parts_with_one_outcome(scored):
    _, scores, *_ = scored
    rows = (replace(row, mean=None) if row.metric == "auc" else row for row in scores.results)
    assert [finding.metric for finding in judge(replace(scores, results=tuple(rows))).findings] == [
        "brier_skill_c"
    ]


def test_one_region_with_no_m_flare_and_no_list_is_split_in_time_or_else_at_random(tmp_path):
    x, y, columns, _ = region_days(regions=1, days=60, hours=6, seed=1)
    del columns["previous_y"]

    def run():
        workdir = store(tmp_path, x, y.clip(max=0.4), columns, task="chance", horizon=24.0)
        return evaluate(workdir, EvaluateOptions(2, models="summary", jobs=1), Progress())

    scores = run()
    (facts,) = scores.splits
    assert (facts.split, scores.models) == ("time", ("summary", "training-rate"))
    assert (facts.train_sizes, facts.test_sizes) == (
        (30 - 4, 45 - 4),
        (15, 15),
    )  # four windows are still open
    assert any("persistence baseline is left out" in note for note in scores.notes)
    for words in (
        "M or above. There is no verdict",
        "No region was held out (all samples are of one region)",
    ):
        assert words in " ".join(scores.verdict.lines)
    del columns["forecast_time"]
    assert [facts.split for facts in run().splits] == ["random"]
