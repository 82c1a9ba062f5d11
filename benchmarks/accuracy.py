"""Tensor-GPST against its accuracy targets: real labels, planted labels, and the paper's simulation.

The real data are in FLAREPIPE_TEST_DATA (default ../shared/data). They go through `flarepipe import`, and
every model meets the same splits by region with default flags. The reference ridges share no code with the
models. Exits 1 if a target is missed.
"""

import argparse
import csv
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.stats import zscore
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

from flarepipe import load_tensors
from flarepipe.api.tensors import TensorData
from flarepipe.evaluation.samples import Samples, codes
from flarepipe.evaluation.splits import make_splits
from flarepipe.models.arrays import Rows
from flarepipe.models.names import INITS, ModelSettings
from flarepipe.models.registry import make_model
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.progress import Progress
from flarepipe.stages.simulate import simulate
from flarepipe.store.workdir import Workdir

DATA = Path(os.environ.get("FLAREPIPE_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
CATALOG = DATA / "catalogs" / "hek_2010_2018.csv"
REAL = {"preflare": "regions/preflare.npz", "sdobenchmark": "sdobenchmark", "aia211": "regions/aia211.npz"}
MODELS = ("ridge", "summary", "gpst", "gpst+summary", "history", "gpst+history", "gpst+history+summary")
NUMBERS, HISTORY, BOTH = "reference on numbers", "reference on history", "reference on both"
COVERAGE = (0.92, 0.98)

# A model, what it is compared with, and the least that its lead in R² may be.
LEADS = (
    ("gpst", "ridge", 0),
    ("gpst+summary", "summary", -0.01),
    ("gpst+summary", NUMBERS, -0.01),
    ("history", HISTORY, -0.02),
    ("gpst+history+summary", BOTH, -0.01),
    ("gpst+history+summary", "history", 0),
)

# (λ, N) -> the most that RMSE and MSLL may be
SIMULATION_TARGETS = {
    ("auto", 200): (0.578, 0.882),
    ("auto", 500): (0.540, 0.820),
    (1.0, 200): (0.61, np.inf),
    (1.0, 500): (0.552, np.inf),
}


def check(name: str, value: float, least: float = -np.inf, most: float = np.inf, note: str = "") -> bool:
    met = least <= value <= most
    bounds = [f"{sign} {bound:.3f}" for sign, bound in (("≥", least), ("≤", most)) if np.isfinite(bound)]
    verdict = f"{'ok' if met else 'MISSED'} ({', '.join(bounds)})" if bounds else ""
    print(f"  {name:<44}{value:7.3f}  {verdict}  {note}".rstrip(), flush=True)
    return met


def simulation(repeats: int, seed: int, init: str, lams: list[float | str]) -> list[bool]:
    print(f"Synthetic: the paper's simulation, means of {repeats} data sets")
    met = []
    for (lam, n), (rmse, msll) in SIMULATION_TARGETS.items():
        if lam in lams:
            results = simulate(
                ["gpst"], [n], repeats, ModelSettings(lam, seed=seed, init=init), Progress(), 1
            )
            means = {result.metric: result.mean for result in results}
            met.append(check(f"N={n} lam={lam} RMSE", means["rmse"], most=rmse))
            met.append(check(f"N={n} lam={lam} MSLL", means["msll"], most=msll))
            met.append(check(f"N={n} lam={lam} coverage", means["coverage"], *COVERAGE))
    return met


def few_numbers(x: np.ndarray) -> np.ndarray:
    """The mean, central mean and three percentiles of each stretched channel's magnitude and gradient."""
    stretched = np.arcsinh(x / np.median(np.abs(x), axis=(0, 1, 2)))
    edge, numbers = x.shape[1] // 4, []
    for image in (np.abs(stretched), np.hypot(*np.gradient(stretched, axis=(1, 2)))):
        pixels = np.sort(image.reshape(len(x), -1, x.shape[3]).transpose(0, 2, 1).copy())
        ranks = (np.array([0.9, 0.99, 1]) * (pixels.shape[2] - 1)).round().astype(int)
        numbers += [pixels.mean(axis=2), image[:, edge:-edge, edge:-edge].mean(axis=(1, 2))]
        numbers += [pixels[..., rank] for rank in ranks]
    return np.hstack(numbers)


def plain_history(data: TensorData) -> np.ndarray:
    """For the region and the Sun, at three decay times: log summed flux, log count and mean log flux."""
    with CATALOG.open() as file:
        flares = [row for row in csv.DictReader(file) if row["class"][1:]]
    peak = np.array([row["peak_time"] for row in flares], "datetime64[s]")
    noaa = np.array([float(row["NOAA_ar_num"] or 0) for row in flares])
    flux = np.array(
        [float(row["class"][1:]) * 10.0 ** ("ABCMX".index(row["class"][0]) - 8) for row in flares]
    )
    rows = []
    for now, region in zip(
        np.array(data.flares["forecast_time"], "datetime64[s]"), data.flares["noaa"], strict=True
    ):
        age, row = (now - peak) / np.timedelta64(1, "h"), []
        for earlier in ((age > 0) & (noaa == region), age > 0):
            for hours in (6, 24, 72):
                weights = np.exp(-age[earlier] / hours)
                size = (weights @ np.log10(flux[earlier]) - 0.07) / (weights.sum() + 0.01)
                row += [np.log10(weights @ flux[earlier] + 1e-8), np.log1p(weights.sum()), size]
        rows.append(row)
    return np.array(rows)


def imported(name: str) -> TensorData:
    with tempfile.TemporaryDirectory() as folder:
        catalogs = [] if name == "aia211" else [CATALOG]
        source = DATA / REAL[name]
        import_arrays(
            Workdir(Path(folder)), source, Progress(), catalogs=catalogs, flaring_only=source.is_dir()
        )
        return load_tensors(folder)


def real_images(name: str, repeats: int, settings: ModelSettings) -> list[bool]:
    data = imported(name)
    x, y, groups = data.x, data.y, data.groups
    history = plain_history(data) if data.covariates else None
    references = {NUMBERS: few_numbers(x)}
    if history is not None:
        references |= {HISTORY: history, BOTH: np.hstack([history, references[NUMBERS]])}
    r2: dict[str, list[float]] = {}
    covered: dict[str, list[float]] = {}
    passes: dict[str, list[float]] = {}
    for split in make_splits(Samples(y, np.arange(len(y)), codes(groups)), "region", repeats, settings.seed):
        train, test = split.train, split.test
        for label, z in references.items():
            ridge = make_pipeline(StandardScaler(), RidgeCV(np.geomspace(0.1, 1e4, 21)))
            r2.setdefault(label, []).append(ridge.fit(z[train], y[train]).score(z[test], y[test]))
        one_pass = pass_seconds(x[train])
        known, new = (
            {kind: table[rows] for kind, table in data.covariates.items()} for rows in (train, test)
        )
        for label in MODELS if history is not None else MODELS[:4]:
            started = time.process_time()
            model = make_model(label, settings).fit(Rows(x, train), y[train], groups[train], known)
            passes.setdefault(label, []).append((time.process_time() - started) / one_pass)
            mean, std = model.predict(Rows(x, test), return_std=True, covariates=new)
            r2.setdefault(label, []).append(r2_score(y[test], mean))
            covered.setdefault(label, []).append(np.mean(np.abs(y[test] - mean) <= 1.96 * std))

    print(f"Real: {name}, {len(y)} samples, {repeats} splits by region")
    for label, values in r2.items():
        print(f"  {label:<44}{np.mean(values):7.3f}  R²; worst split {min(values):.3f}")
    met = []
    for label, other, least in LEADS:
        if label in r2:
            lead = np.subtract(r2[label], r2[other])
            met.append(check(f"{label} less {other}", lead.mean(), least, note=f"sd {lead.std():.3f}"))
    met += [
        check(f"{label}, coverage", np.mean(covered[label]), *COVERAGE)
        for label in covered
        if "gpst" in label
    ]
    if history is not None:  # a pass over one 8-bit channel is too quick to be a unit
        met.append(check("gpst, passes of one fit", np.median(passes["gpst"]), most=200))
    return met


def planted(repeats: int, settings: ModelSettings) -> list[bool]:
    """Real images, and a synthetic label: the mean of a 10 x 10 block of a stretched channel, and noise."""
    data, rng = imported("preflare"), np.random.default_rng(settings.seed)
    print(f"Planted in preflare: {repeats} blocks at random places in each channel in turn, one split each")
    met = []
    for share in (0.25, 0.5):
        r2: dict[str, list[float]] = {"truth": [], "gpst": [], "gpst+summary": [], "summary": [], "ridge": []}
        for index in range(repeats):
            pixels, (row, column) = data.x[..., index % len(data.channels)], rng.integers(0, 41, 2)
            block = pixels[:, row : row + 10, column : column + 10] / np.median(np.abs(pixels[pixels != 0]))
            signal = np.sqrt(share) * zscore(np.arcsinh(block).mean(axis=(1, 2)))
            y = signal + np.sqrt(1 - share) * rng.normal(size=len(signal))
            (split,) = make_splits(Samples(y, np.arange(len(y)), codes(data.groups)), "region", 1, index)
            r2["truth"].append(r2_score(y[split.test], signal[split.test]))
            for label in list(r2)[1:]:
                model = make_model(label, settings)
                model.fit(data.x[split.train], y[split.train], data.groups[split.train])
                r2[label].append(model.score(data.x[split.test], y[split.test]))
        for label, values in r2.items():
            least = np.mean(r2["truth"]) - 0.05 if "gpst" in label else -np.inf
            met.append(check(f"share {share}: {label}", np.mean(values), least))
    return met


def pass_seconds(x: np.ndarray) -> float:
    """The CPU time of one matrix-vector product over the tensor."""
    flat, vector, started = x.reshape(len(x), -1), np.ones(x[0].size, x.dtype), time.process_time()
    for _ in range(10):
        flat @ vector
    return (time.process_time() - started) / 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "cases", nargs="*", help=f"any of {', '.join(REAL)}, planted, simulation; all by default"
    )
    parser.add_argument("--repeats", type=int, default=20, help="data sets or splits of each case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--init", choices=INITS, default=ModelSettings().init)
    parser.add_argument("--no-auto", action="store_true", help='simulate without lam="auto", which is slow')
    options = parser.parse_args()
    met = []
    for case in options.cases or (*REAL, "planted", "simulation"):
        if case == "simulation":
            lams: list[float | str] = [1.0] if options.no_auto else [1.0, "auto"]
            met += simulation(options.repeats, options.seed, options.init, lams)
        elif case == "planted":
            met += planted(options.repeats, ModelSettings(seed=options.seed, init=options.init))
        elif case not in REAL:
            parser.error(f"unknown case {case}")
        elif not (DATA / REAL[case]).exists():
            sys.exit(f"{DATA / REAL[case]} is missing. Set FLAREPIPE_TEST_DATA to the folder of real data.")
        else:
            with threadpool_limits(1):
                met += real_images(case, options.repeats, ModelSettings(seed=options.seed, init=options.init))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
