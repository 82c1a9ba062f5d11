import json

import numpy as np
import pytest
from PIL import Image
from scipy import stats

from tests.support import fails, succeeds


def test_json_has_our_scores_beside_the_papers_and_the_truth_is_drawn(tmp_path):
    done = succeeds(
        "simulate",
        "--samples",
        200,
        "--models",
        "gpst,mean",
        "--lambda",
        1,
        "--jobs",
        1,
        "--json",
        cwd=tmp_path,
    )
    document = json.loads(done.stdout)
    found = {(result["model"], result["metric"]): result for result in document["results"]}
    assert Image.open(tmp_path / "data/simulation.png").width > 1000 and "simulation.png" in done.stderr
    rmse = found["gpst", "rmse"]
    assert document["synthetic"] is True
    assert len(set(rmse["values"])) == 10
    assert 0.48 < rmse["mean"] <= 0.61 < found["mean", "rmse"]["mean"]
    assert rmse["mean"] == pytest.approx(np.mean(rmse["values"]))
    assert rmse["ci95"] == pytest.approx(stats.t.ppf(0.975, 9) * stats.sem(rmse["values"]))
    assert 0.92 <= found["gpst", "coverage"]["mean"] <= 0.98
    assert (rmse["paper_mean"], found["mean", "rmse"]["paper_mean"]) == (0.578, None)


def test_the_table_fits_a_terminal():
    text = succeeds(
        "simulate", "--samples", "40,200", "--models", "gp,ridge", "--datasets", 2, "--jobs", 1
    ).stdout
    assert "synthetic" in text and max(map(len, text.splitlines())) <= 80
    small, large = (line for line in text.splitlines() if line.startswith("gp "))
    assert "0.728 ±0.125" in large and "1.162 ±0.439" in large and small.count("±") == 2


@pytest.mark.parametrize(
    ("flag", "value", "cure"), [("--samples", "3", "from 8"), ("--models", "cnn", "gpst")]
)
def test_bad_flags_are_named(flag, value, cure):
    message = fails("simulate", flag, value)
    assert value in message and cure in message
