"""The verdict, on synthetic samples for which the right one is known."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from flarepipe.evaluation.lineup import parse_models
from flarepipe.evaluation.verdict import judge
from flarepipe.models.registry import ModelSettings
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.evaluate.text import as_text
from flarepipe.stages.fit.stage import fit
from flarepipe.stages.progress import Progress
from flarepipe.store.scores import read_scores
from tests.evaluation.made_up import store, with_covariate
from tests.support import ROOT, succeeds


def stored(folder, source, kind="history", **sizes):
    x, y, columns, known = with_covariate(source, **sizes)
    return store(folder, x, y, columns, covariates={kind: known})


def run(workdir, repeats=4, models="gpst", **flags):
    options = EvaluateOptions(repeats, "region", models, {"latent": "1x1", **flags}, jobs=1)
    return evaluate(workdir, options, Progress())


@pytest.fixture(scope="module")
def both(tmp_path_factory):
    workdir = stored(tmp_path_factory.mktemp("both"), "both")
    return workdir, run(workdir)


def test_what_the_images_add_is_paired_by_split(both):
    workdir, scores = both
    assert scores.models == (
        "gpst",
        "gpst+history",
        "summary",
        "history",
        "last-flare",
        "region-mean",
        "mean",
    )
    (finding,) = scores.verdict.findings
    assert (finding.model, finding.baseline, finding.conclusion) == ("gpst+history", "history", "better")
    joint, alone = (np.array(scores.result(m, "region", "r2").values) for m in ("gpst+history", "history"))
    (facts,) = scores.splits
    spread = np.std(joint - alone, ddof=1) * (1 / 4 + sum(facts.test_sizes) / sum(facts.train_sizes)) ** 0.5
    assert finding.gain == pytest.approx(joint.mean() - alone.mean())
    assert finding.gain_ci95 == pytest.approx(stats.t.ppf(0.975, 3) * spread)
    said = " ".join(scores.verdict.lines)
    assert f"On unseen regions, gpst scores R² {scores.result('gpst', 'region', 'r2').mean:.3f}" in said
    assert f"no image is history, with R² {alone.mean():.3f}" in said
    assert f"The images add {finding.gain:+.3f} ± {finding.gain_ci95:.3f}" in said
    assert read_scores(workdir.scores).verdict == scores.verdict


def test_json_has_the_verdict_and_the_training_scores(both):
    workdir, scores = both
    flags = ("--splits", 4, "--split", "region", "--latent", "1x1", "--json", "--workdir", workdir.root)
    document = json.loads(succeeds("evaluate", *flags).stdout)
    assert document["verdict"]["lines"] == list(scores.verdict.lines)
    assert document["verdict"]["findings"][0]["gain"] == scores.verdict.findings[0].gain
    assert {row["part"] for row in document["results"]} == {"train", "test"}
    assert (document["task"], document["stretches"]) == ("size", list(scores.stretches))


@pytest.mark.parametrize(
    ("gains", "conclusion", "words"),
    [
        ([-0.2, -0.21, -0.19, -0.2], "worse", "a real loss"),
        ([0.1, -0.05, 0.2, 0.0], "indistinguishable", "not distinguishable from nothing"),
        ([1e-9] * 4, "indistinguishable", "not distinguishable from nothing"),
        ([0.3, np.nan, np.nan, np.nan], "unknown", "cannot be told from luck"),
    ],
)
def test_the_word_follows_the_interval(both, gains, conclusion, words):
    _, scores = both
    values = tuple(np.add(scores.result("history", "region", "r2").values, gains))
    rows = (replace(row, values=values) if row.model == "gpst+history" else row for row in scores.results)
    verdict = judge(replace(scores, results=tuple(rows)))
    assert verdict.findings[0].conclusion == conclusion
    assert words in " ".join(verdict.lines)


def test_images_that_know_nothing_add_nothing(tmp_path):
    (finding,) = run(stored(tmp_path, "covariate")).verdict.findings
    assert (finding.baseline, finding.conclusion) == ("history", "indistinguishable")


def test_where_sharp_is_best_its_joint_model_is_run_too(tmp_path):
    workdir = stored(tmp_path, "both", "sharp")
    scores = run(workdir, 2)
    assert (scores.verdict.findings[0].model, scores.verdict.findings[0].baseline) == ("gpst+sharp", "sharp")
    said = " ".join(judge(replace(scores, synthetic=False)).lines)
    assert "Flare history was not scored" in said
    written = (workdir.scores / "scores.json").stat().st_mtime_ns
    assert run(workdir, 2).models == scores.models
    assert (workdir.scores / "scores.json").stat().st_mtime_ns == written


def test_one_split_of_few_regions_by_another_model_says_so(tmp_path):
    scores = run(stored(tmp_path, "both", regions=5, each=12), 1, "ridge", stretch="asinh")
    said = " ".join(scores.verdict.lines)
    for words in ("in its place", "(ridge minus history)", "only 5 regions", "One split gives no interval"):
        assert words in said
    assert "stretch asinh;" in as_text(scores).replace("\n", " ")


def test_the_joint_model_of_the_last_fit_is_scored_and_gpst_stays_the_images_alone(tmp_path):
    workdir = stored(tmp_path, "both")
    before = run(workdir, 1)
    fit(workdir, ModelSettings(covariates=("history", "summary")), Progress())
    after = run(workdir, 1)
    assert set(after.models) - set(before.models) == {"gpst+history+summary"}
    assert after.result("gpst", "region", "r2") == before.result("gpst", "region", "r2")
    assert max(map(len, as_text(after, details=True).splitlines())) < 80
    assert run(workdir, 1, covariates="none").models == before.models


def test_joint_names_in_any_order_and_case():
    assert parse_models("GPST+sharp + history, ridge,gpst+history+sharp") == ("ridge", "gpst+history+sharp")


def test_rows_without_history_are_counted_and_new_history_is_scored_afresh(tmp_path):
    x, y, columns, known = with_covariate("both")
    first = run(store(tmp_path, x, y, columns, covariates={"history": known}), 1, "history")
    known[:7] = np.nan
    second = run(store(tmp_path, x, y, columns, covariates={"history": known}), 1, "history")
    assert any("No flare history for 7 of the 120 samples" in note for note in second.notes)
    assert second.result("history", "region", "r2") != first.result("history", "region", "r2")


def test_scores_of_version_1_get_a_verdict():
    scores = read_scores(ROOT / "tests/fixtures/version-1/work/scores")
    assert (scores.task, scores.stretches, scores.verdict) == ("size", ("none",), None)
    assert f"gpst scores R² {scores.result('gpst', 'region', 'r2').mean:.3f}" in " ".join(judge(scores).lines)
