"""Tensor-GPST against its accuracy targets: the paper's simulation, and real AIA 211 Å images.

The real images are regions/aia211.npz in FLAREPIPE_TEST_DATA (default ../shared/data), with a quarter of the
regions held out in each split. Exits 1 if a target is missed.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from sklearn.model_selection import GroupShuffleSplit

from flarepipe.evaluation.metrics import Forecast, score
from flarepipe.models.arrays import Rows
from flarepipe.models.gpst.start import INITS
from flarepipe.models.registry import ModelSettings, make_model
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.simulate import simulate

DATA = Path(os.environ.get("FLAREPIPE_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
INPUTS = ("asinh", "gradient")
COVERAGE = (0.92, 0.98)

# (λ, N) -> the most that RMSE and MSLL may be
SIMULATION_TARGETS = {
    ("auto", 200): (0.578, 0.882),
    ("auto", 500): (0.540, 0.820),
    (1.0, 200): (0.61, np.inf),
    (1.0, 500): (0.552, np.inf),
}


def check(name: str, value: float, least: float = -np.inf, most: float = np.inf) -> bool:
    met = least <= value <= most
    bounds = [f"{sign} {bound:.3f}" for sign, bound in (("≥", least), ("≤", most)) if np.isfinite(bound)]
    verdict = f"{'ok' if met else 'MISSED'} ({', '.join(bounds)})" if bounds else ""
    print(f"  {name:<44}{value:7.3f}  {verdict}", flush=True)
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


def real_images(path: Path, repeats: int, seed: int, init: str, lams: list[float | str]) -> list[bool]:
    with np.load(path) as file:
        x, y, groups = file["x"], file["y"], file["groups"]
    splits = list(GroupShuffleSplit(repeats, test_size=0.25, random_state=seed).split(y, groups=groups))

    def scores(name: str, settings: ModelSettings) -> np.ndarray:
        """R² and coverage on each split."""
        found = []
        for train, test in splits:
            model = make_model(name, settings).fit(Rows(x, train), y[train], groups[train])
            forecast = Forecast(*model.predict(Rows(x, test), return_std=True), model.sigma_)
            found.append(score(y[test], forecast, base_rate=np.nan))
        return np.array([[split[metric] for split in found] for metric in ("r2", "coverage")])

    met = []
    for inputs in ((), INPUTS):
        print(
            f"Real: AIA 211 Å{''.join(f' + {name}' for name in inputs)}, means of {repeats} splits by region"
        )
        ridge = scores("ridge", ModelSettings(inputs=inputs))[0]
        check("pixel ridge R²", ridge.mean())
        for lam in lams:
            r2, coverage = scores("gpst", ModelSettings(lam, inputs=inputs, init=init))
            least = 0.14 if inputs else ridge.mean() if lam == "auto" else 0.04
            met.append(check(f"lam={lam} R²", r2.mean(), least))
            check(f"lam={lam} standard error of R² less ridge's", (r2 - ridge).std(ddof=1) / np.sqrt(repeats))
            met.append(check(f"lam={lam} coverage", coverage.mean(), *COVERAGE))
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20, help="data sets or splits of each case")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--init", choices=INITS, default=ModelSettings().init)
    parser.add_argument("--no-auto", action="store_true", help='leave out lam="auto", which takes the time')
    options = parser.parse_args()
    if not (path := DATA / "regions" / "aia211.npz").is_file():
        sys.exit(f"{path} is missing. Set FLAREPIPE_TEST_DATA to the folder of real test data.")
    case = (options.repeats, options.seed, options.init, [1.0] if options.no_auto else [1.0, "auto"])
    sys.exit(not all(simulation(*case) + real_images(path, *case)))


if __name__ == "__main__":
    main()
