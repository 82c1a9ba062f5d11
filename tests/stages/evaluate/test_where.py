"""Where, and in which channel: real images, under real, planted and shuffled labels."""

import json

import numpy as np
import pytest
from sklearn.metrics import r2_score

from flarepipe.evaluation.samples import Samples
from flarepipe.evaluation.splits import make_splits
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.evaluate.text import as_json
from flarepipe.stages.progress import Progress
from tests.evaluation.made_up import region_days, store
from tests.support import succeeds

SPLITS = 5


@pytest.fixture(scope="module")
def preflare(data):
    with np.load(data / "regions/preflare.npz") as file:
        groups = np.unique(file["groups"], return_inverse=True)[1]
        return file["x"].astype(np.float32), file["y"], groups, file["channels"].tolist()


def scored(folder, preflare, y):
    """The labels are synthetic, and so is the file."""
    x, _, groups, channels = preflare
    workdir = store(folder, x, y, {"group": groups}, channels)
    return evaluate(workdir, EvaluateOptions(SPLITS, "region", jobs=1), Progress())


@pytest.mark.parametrize(("channel", "row", "column"), [("aia171", 7, 31), ("hmi", 20, 20)])
def test_a_planted_block_is_found_with_its_channel(preflare, tmp_path, channel, row, column):
    x, _, groups, channels = preflare
    block = np.zeros((50, 50), bool)
    block[row : row + 10, column : column + 10] = True
    pixels = x[..., channels.index(channel)]
    signal = np.arcsinh(pixels / np.median(np.abs(pixels[pixels != 0])))[:, block].mean(axis=1)
    signal = (signal - signal.mean()) / signal.std()
    y = signal + np.random.default_rng(0).normal(size=len(x))
    scores = scored(tmp_path, preflare, y)

    splits = make_splits(Samples(y, np.arange(len(y)), groups), "region", SPLITS, seed=0)
    truth = np.mean([r2_score(y[split.test], signal[split.test]) for split in splits])
    maps, both, pooled = (
        scores.result(name, "region", "r2").mean for name in ("gpst", "gpst+summary", "summary")
    )
    assert maps > truth - 0.08 and both > maps - 0.015 and pooled < maps - 0.1
    assert scores.verdict.map_findings[0].conclusion == "better"

    document = json.loads(as_json(scores))
    stable = np.array(document["selection"]) >= 0.8
    assert stable[block].sum() > 50 and stable[~block].sum() < 50
    first = max(document["channel_gains"], key=lambda gain: gain["mean"])
    assert first["channel"] == channel and first["mean"] > 0.03 and first["ci95"] > 0
    said = " ".join(scores.verdict.lines)
    assert f"Where: {stable.sum()} of the 2,500 pixels" in said and f"Which channel: {channel} adds" in said


@pytest.mark.parametrize("seed", [0, 1])
def test_shuffled_labels_name_nothing(preflare, tmp_path, seed):
    scores = scored(tmp_path, preflare, np.random.default_rng(seed).permutation(preflare[1]))
    assert scores.result("gpst", "region", "r2").mean > scores.result("mean", "region", "r2").mean - 0.02
    assert np.max(scores.selection) < 0.8
    said = " ".join(scores.verdict.lines)
    assert "name no pixel and no channel" in said and "real gain" not in said
    assert not any(channel in said for channel in preflare[3])


def test_a_gain_that_one_seed_makes_look_certain_is_not_called_real(data, tmp_path):
    """With seeds 0 and 9 the ten splits happen to agree closely on what the images add to flare history."""
    catalog = data / "catalogs/hek_2010_2018.csv"
    succeeds("import", data / "regions/preflare.npz", "--catalog", catalog, "--workdir", tmp_path)
    document = json.loads(succeeds("evaluate", "--split", "region", "--json", "--workdir", tmp_path).stdout)
    (finding,) = document["verdict"]["findings"]
    assert (finding["baseline"], finding["conclusion"]) == ("history", "indistinguishable")
    assert 0.02 < finding["gain_ci95"] < 0.04
    stable = np.array(document["selection"]) >= 0.8
    assert stable[25, 25] and stable.mean() < 0.3  # the region's core


def test_the_chance_of_a_flare_names_its_channel_too(tmp_path):
    """Synthetic."""
    x, y, columns, _ = region_days()
    x = np.concatenate([np.random.default_rng(1).normal(size=x.shape).astype(np.float32), x], axis=3)
    workdir = store(tmp_path, x, y, columns, ["noise", "signal"], task="chance", horizon=24.0)
    scores = evaluate(workdir, EvaluateOptions(3, "region", flags={"latent": "1x1"}, jobs=1), Progress())
    noise, signal = scores.channel_gains
    assert signal.mean == pytest.approx(scores.result("gpst", "region", "brier_skill_c").mean, abs=0.1)
    assert abs(noise.mean) < 0.02
    assert "Which channel: signal adds" in " ".join(scores.verdict.lines)
