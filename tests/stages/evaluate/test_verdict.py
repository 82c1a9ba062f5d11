"""The verdict, on synthetic samples for which the right one is known."""

import json
import re
import shlex
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from flarepipe import load_model
from flarepipe.evaluation.lineup import parse_models
from flarepipe.evaluation.verdict import judge
from flarepipe.models.gpst import estimator
from flarepipe.models.gpst.maps import MapFit
from flarepipe.models.names import ModelSettings
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.evaluate.text import as_text
from flarepipe.stages.fit.stage import fit
from flarepipe.stages.progress import Progress
from flarepipe.store.scores import read_scores
from tests.evaluation.made_up import store, with_covariate
from tests.support import ROOT, succeeds

EVERYTHING = "gpst+history+summary"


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
        *("gpst", "gpst+summary", "gpst+history", EVERYTHING),
        *("history+summary", "summary", "history", "last-flare", "region-mean", "mean"),
    )
    (finding,) = scores.verdict.findings
    assert (finding.model, finding.baseline, finding.conclusion) == (EVERYTHING, "history", "better")
    joint, alone = (np.array(scores.result(m, "region", "r2").values) for m in (EVERYTHING, "history"))
    (facts,) = scores.splits
    spread = np.std(joint - alone, ddof=1) * (1 / 4 + sum(facts.test_sizes) / sum(facts.train_sizes)) ** 0.5
    assert finding.gain == pytest.approx(joint.mean() - alone.mean())
    assert judge(scores).findings[0].gain_ci95 == pytest.approx(stats.t.ppf(0.975, 3) * spread)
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
        ([0.009, 0.008, 0.009, 0.008], "indistinguishable", "too near to nothing to rely on"),
        ([1e-9] * 4, "indistinguishable", "not distinguishable from nothing"),
        ([0.3, np.nan, np.nan, np.nan], "unknown", "cannot be told from luck"),
    ],
)
def test_the_word_follows_the_interval(both, gains, conclusion, words):
    _, scores = both
    values = tuple(np.add(scores.result("history", "region", "r2").values, gains))
    rows = (replace(row, values=values) if row.model == EVERYTHING else row for row in scores.results)
    verdict = judge(replace(scores, results=tuple(rows)))
    assert verdict.findings[0].conclusion == conclusion
    assert words in " ".join(verdict.lines)


def test_images_that_know_nothing_add_nothing(tmp_path):
    (finding,) = run(stored(tmp_path, "covariate")).verdict.findings
    assert (finding.baseline, finding.conclusion) == ("history", "indistinguishable")


def test_where_sharp_is_best_its_joint_model_is_run_too(tmp_path):
    workdir = stored(tmp_path, "both", "sharp")
    scores = run(workdir, 2)
    assert (scores.verdict.findings[0].model, scores.verdict.findings[0].baseline) == (
        "gpst+sharp+summary",
        "sharp",
    )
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
    x, y, columns, known = with_covariate("both")
    workdir = store(tmp_path, x, y, columns, covariates={"history": known, "sharp": known[::-1]})
    before = run(workdir, 1)
    assert {"history+sharp", "gpst+history+sharp+summary", "history+sharp+summary"} < set(before.models)
    fit(workdir, ModelSettings(covariates=("sharp",)), Progress())
    after = run(workdir, 1)
    assert set(after.models) - set(before.models) == {"gpst+sharp"}
    assert after.result("gpst", "region", "r2") == before.result("gpst", "region", "r2")
    assert max(map(len, as_text(after, details=True).splitlines())) < 80
    assert run(workdir, 1, covariates="none").models == before.models


def test_the_maps_are_fitted_once_a_split_whatever_stands_beside_them(tmp_path, monkeypatch):
    fits = []
    monkeypatch.setattr(estimator, "MapFit", lambda *given: fits.append(MapFit(*given)) or fits[-1])
    scores = run(stored(tmp_path, "both"), 2)
    assert sum(name.startswith("gpst") for name in scores.models) == 4 and len(fits) == 2


def test_the_command_of_the_best_model_fits_that_model(both, tmp_path):
    workdir, scores = both
    means = {name: scores.result(name, "region", "r2").mean for name in scores.models if "gpst" in name}
    assert scores.verdict.best_model == max(means, key=means.get)
    (command,) = re.findall("flarepipe (fit .*)", "\n".join(scores.verdict.lines))
    assert "--latent 1x1" in command and f"\n  flarepipe {command}\n" in as_text(scores)
    shutil.copy(workdir.tensors, tmp_path)
    succeeds(*command.split(), "--workdir", tmp_path)
    assert load_model(tmp_path).name == scores.verdict.best_model


def test_a_note_completes_the_command_for_another_work_folder(both, tmp_path):
    folder = tmp_path / "my data"
    folder.mkdir()
    shutil.copy(both[0].tensors, folder)
    printed = succeeds("evaluate", "--splits", 2, "--split", "region", "--latent", "1x1", "--workdir", folder)
    (command,) = re.findall("flarepipe (fit .*)", printed.stdout)
    (flag,) = re.findall("add (--workdir .*) to its command", printed.stderr)
    succeeds(*shlex.split(f"{command} {flag}"), cwd=tmp_path)
    assert (folder / "model.h5").exists()


def test_a_model_without_maps_is_named_only_if_it_leads_by_enough(both):
    _, scores = both
    best = max(row.mean for row in scores.results if (row.part, row.metric) == ("test", "r2"))
    for lead, name in ((0.005, scores.verdict.best_model), (0.02, "history")):
        rows = (replace(row, mean=best + lead) if row.model == "history" else row for row in scores.results)
        verdict = judge(replace(scores, results=tuple(rows)))
        assert verdict.best_model == name
        assert ("--covariates history --no-maps" in " ".join(verdict.lines)) == (name == "history")


def test_the_interval_over_regions_is_that_of_a_bootstrap_of_regions(both):
    _, scores = both
    region, rng = np.arange(120) // 4, np.random.default_rng(0)
    errors, y = {}, np.full(120, np.nan)
    for name in (EVERYTHING, "history"):
        rows = scores.predictions.of(name, "region")
        y[rows.row] = rows.y
        errors[name] = {row: np.mean((rows.y - rows.mean)[rows.row == row] ** 2) for row in set(rows.row)}
    tested = np.unique(region[list(errors["history"])])
    gains = []
    for _ in range(500):
        rows = np.concatenate([np.flatnonzero(region == one) for one in rng.choice(tested, len(tested))])
        gains.append(
            np.mean([errors["history"][row] - errors[EVERYTHING][row] for row in rows]) / y[rows].var()
        )
    expected = 1.5 * stats.t.ppf(0.975, len(tested) - 1) * np.std(gains)
    assert scores.verdict.findings[0].gain_ci95 == pytest.approx(expected, rel=0.2)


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
