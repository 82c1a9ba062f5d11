"""`evaluate --splits 10` at the paper's size, against an earlier release on the same synthetic arrays.

Run it from the checkout: python -m benchmarks.evaluate_speed EARLIER_CHECKOUT
Each imports the arrays itself and runs its default models on one process. This release also gets a flare
list, so that it adds `history` and `gpst+history`. The two run at the same time, to meet the same machine,
and are compared by CPU time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from flarepipe.catalog.classes import class_of, flux_of_label

SAMPLES, FLARES_A_REGION = 1329, 8
MINUTE = np.timedelta64(1, "m")


def synthetic(
    samples: int, side: int, heavy_tails: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and regions: noise with a central block whose brightness follows the label."""
    rng = np.random.default_rng(0)
    region = np.arange(samples) // FLARES_A_REGION
    strong = rng.random(samples) < rng.beta(0.7, 1.25, samples)[region]
    y = np.where(strong, 0.8, -0.9) + 0.2 * rng.normal(size=samples)
    x = rng.standard_normal((samples, side, side, 10), dtype=np.float32)
    middle = slice(side // 3, 2 * side // 3)
    x[:, middle, middle, :3] += 0.2 * (y + rng.normal(size=samples))[:, None, None, None]
    return np.exp(1.5 * x) if heavy_tails else x, y, region


def write_input(folder: Path, heavy_tails: bool) -> None:
    x, y, region = synthetic(SAMPLES, 50, heavy_tails)
    time = np.datetime64("2012-01-01T00:00") + 720 * MINUTE * np.arange(SAMPLES)
    np.savez(
        folder / "synthetic.npz", x=x, y=y, groups=region, noaa=11001 + region, time=time, synthetic=True
    )
    flares = zip(time + 60 * MINUTE, map(class_of, flux_of_label(y)), 11001 + region, strict=True)
    rows = ["peak_time,class,noaa", *(",".join(map(str, flare)) for flare in flares)]
    (folder / "synthetic.csv").write_text("\n".join(rows))


def start(checkout: Path, folder: Path, *args: object) -> subprocess.Popen:
    paths = os.pathsep.join([str(checkout.resolve()), *filter(None, [os.environ.get("PYTHONPATH")])])
    line = [sys.executable, "-m", "flarepipe", *map(str, args)]
    return subprocess.Popen(
        line, cwd=folder, env=os.environ | {"PYTHONPATH": paths}, stdout=subprocess.DEVNULL
    )


def cpu_seconds(process: subprocess.Popen) -> float:
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{process.args} failed.")
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("earlier", type=Path, help="a checkout of the earlier release")
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument(
        "--heavy-tails", action="store_true", help="so that this release stretches the images"
    )
    options = parser.parse_args()
    checkouts = {"earlier": options.earlier, "this": Path(__file__).parents[1]}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_input(folder, options.heavy_tails)
        for name, listed in (("earlier", ()), ("this", ("--catalog", "synthetic.csv"))):
            cpu_seconds(start(checkouts[name], folder, "import", "synthetic.npz", *listed, "--workdir", name))
        flags = "evaluate", "--splits", options.splits, "--jobs", 1, "--workdir"
        running = {name: start(checkout, folder, *flags, name) for name, checkout in checkouts.items()}
        seconds = {name: cpu_seconds(process) for name, process in running.items()}
        for name, taken in seconds.items():
            models = json.loads((folder / name / "scores/scores.json").read_text())["models"]
            print(f"{name:8} {taken:6.1f} s of CPU for {', '.join(models)}")
    print(f"Ratio: {seconds['this'] / seconds['earlier']:.2f}; the target is 2 at most, and the aim 1.")


if __name__ == "__main__":
    main()
