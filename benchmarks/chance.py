"""The chance of a flare in 24 h on SDOBenchmark, by region, beside scikit-learn's logistic regression.

Run it from the checkout: python -m benchmarks.chance [--splits 10]
The real files are in FLAREPIPE_TEST_DATA; see tests/README.md.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy.table import Table
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import flarepipe

DATA = Path(os.environ.get("FLAREPIPE_TEST_DATA", "../shared/data"))
CATALOG = DATA / "catalogs/hek_2010_2018.csv"
METRICS = ("auc_c", "brier_skill_c", "auc", "brier_skill")

Peer = Callable[[np.ndarray, np.ndarray], np.ndarray]  # from training rows and events to every row's chance


def command(*args: object) -> None:
    subprocess.run(
        [sys.executable, "-m", "flarepipe", *map(str, args)], check=True, stdout=subprocess.DEVNULL
    )


def score(work: Path, splits: int) -> None:
    command("import", DATA / "sdobenchmark", "--catalog", CATALOG, "--workdir", work)
    command("evaluate", "--split", "region", "--splits", splits, "--jobs", 1, "--workdir", work)
    data = flarepipe.load_tensors(work)
    history = data.covariates["history"]
    history = np.where(np.isnan(history), np.nanmean(history, axis=0), history)

    def logistic(train: np.ndarray, event: np.ndarray) -> np.ndarray:
        model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
        return model.fit(history[train], event[train]).predict_proba(history)[:, 1]

    found: dict[str, dict[str, float]] = defaultdict(dict)
    for row in Table.read(work / "scores/scores.csv").filled(np.nan):
        if row["part"] == "test":
            found[row["model"]][row["metric"]] = row["mean"]
    tested = Table.read(work / "scores/predictions.csv")
    trains = [~np.isin(np.arange(len(data.y)), part["row"]) for part in tested.group_by("repeat").groups]
    scores = [
        [*_scores(logistic, train, data.y >= -0.5), *_scores(logistic, train, data.y >= 0.5)]
        for train in trains
    ]
    found["scikit-learn on history"] = dict(zip(METRICS, np.mean(scores, axis=0), strict=True))

    print(f"{len(data.y):,} samples; AUC / Brier skill for C or above, and for M or above")
    for name, values in found.items():
        print("  {:30} {:.3f} / {:6.3f}   {:.3f} / {:6.3f}".format(name, *(values[key] for key in METRICS)))


def _scores(peer: Peer, train: np.ndarray, event: np.ndarray) -> tuple[float, float]:
    chance, truth = peer(train, event)[~train], event[~train]
    skill = 1 - np.mean((chance - truth) ** 2) / np.mean((event[train].mean() - truth) ** 2)
    return roc_auc_score(truth, chance), skill


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=10)
    with tempfile.TemporaryDirectory() as scratch:
        score(Path(scratch), parser.parse_args().splits)
