"""The chance of a flare in 24 h on real labels, by region, through `import` and `evaluate`.

Run it from the checkout: python -m benchmarks.chance [region-days] [sdobenchmark] [--splits 10]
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


def region_days(work: Path) -> dict[str, Peer]:
    """NOAA's regions at their natural rates, with synthetic images of noise."""
    days = Table.read(DATA / "regions/region_days.csv").filled("")
    noise = np.random.default_rng(0).normal(size=(len(days), 12, 12, 2))
    noaa = np.array(days["noaa"])
    np.savez(work / "days.npz", x=noise, noaa=noaa, groups=noaa, time=np.array(days["time"]))
    command("import", work / "days.npz", "--catalog", CATALOG, "--horizon", 24, "--workdir", work)
    rows = np.array(flarepipe.load_tensors(work).flares["name"], dtype=int)
    classes = np.unique(days["mcintosh"][rows], return_inverse=True)[1]

    def mcintosh(train: np.ndarray, event: np.ndarray) -> np.ndarray:
        """The rate of the region's class, drawn to the overall rate by five days' weight."""
        flared, seen = (np.bincount(classes, weights) for weights in (train & event, train))
        return ((flared + 5 * event[train].mean()) / (seen + 5))[classes]

    return {"McIntosh class": mcintosh}


def sdobenchmark(work: Path) -> dict[str, Peer]:
    command("import", DATA / "sdobenchmark", "--catalog", CATALOG, "--workdir", work)
    return {}


def score(work: Path, peers: dict[str, Peer], splits: int) -> None:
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
    for name, peer in (peers | {"scikit-learn on history": logistic}).items():
        scores = [
            [*_scores(peer, train, data.y >= -0.5), *_scores(peer, train, data.y >= 0.5)] for train in trains
        ]
        found[f"peer: {name}"] = dict(zip(METRICS, np.mean(scores, axis=0), strict=True))

    print(f"{len(data.y):,} samples; AUC / Brier skill for C or above, and for M or above")
    for name, values in found.items():
        print("  {:30} {:.3f} / {:6.3f}   {:.3f} / {:6.3f}".format(name, *(values[key] for key in METRICS)))


def _scores(peer: Peer, train: np.ndarray, event: np.ndarray) -> tuple[float, float]:
    chance, truth = peer(train, event)[~train], event[~train]
    skill = 1 - np.mean((chance - truth) ** 2) / np.mean((event[train].mean() - truth) ** 2)
    return roc_auc_score(truth, chance), skill


if __name__ == "__main__":
    sets = {"region-days": region_days, "sdobenchmark": sdobenchmark}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=list(sets))
    parser.add_argument("--splits", type=int, default=10)
    arguments = parser.parse_args()
    for chosen in arguments.sets:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"== {chosen} ==", flush=True)
            score(Path(scratch), sets[chosen](Path(scratch)), arguments.splits)
