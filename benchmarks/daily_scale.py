"""Labels, history, `fit` and one split of `evaluate` on synthetic daily samples, under a memory cap.

Run it from the checkout: python -m benchmarks.daily_scale [SAMPLES]
It runs a tenth of SAMPLES (100,000 by default) and then all, and needs 60 kB of disk a sample.
Both sizes get `--memory` of half their tensor, so that both read it in blocks.
"""

import resource
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from benchmarks.measure import flarepipe
from flarepipe.catalog.classes import class_of
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.store.scores import read_scores
from flarepipe.store.tensors import row_slices
from flarepipe.store.workdir import Workdir

IMAGE = (50, 50, 2)
CAP = 1800 * 10**6  # bytes; the tensor of 100,000 samples has 2,000 MB
DAYS_ON_DISK, REGIONS_ON_DISK = 10, 25
FIRST = np.datetime64("2003-01-01T00:00")
DAY = np.timedelta64(1440, "m")


def write_input(folder: Path, count: int) -> int:
    """A region's activity sets both its rate of flares and the brightness of its core. Returns the flares."""
    rng = np.random.default_rng(0)
    region = np.arange(count) // DAYS_ON_DISK
    activity = rng.normal(size=region[-1] + 1)
    born = FIRST + np.arange(len(activity)) * DAYS_ON_DISK // REGIONS_ON_DISK * DAY

    days = DAYS_BEFORE + DAYS_ON_DISK + 1
    host = np.repeat(np.arange(len(activity)), rng.poisson(0.4 * days * np.exp(activity)))
    peak = born[host] - DAYS_BEFORE * DAY + rng.integers(days * 1440, size=len(host))
    flux = np.minimum(4e-7 * (1 + rng.pareto(1.0, len(host))), 2e-3)
    rows = (f"{t},{class_of(f)},{10001 + h}" for t, f, h in zip(peak, flux, host, strict=True))
    (folder / "synthetic.csv").write_text("\n".join(["peak_time,class,noaa", *rows]))

    time = born[region] + np.arange(count) % DAYS_ON_DISK * DAY
    np.savez(folder / "synthetic.npz", time=time, noaa=10001 + region, groups=region, synthetic=True)
    core = np.exp(-np.square(np.indices(IMAGE)[:2] - 25).sum(axis=0) / 100)
    with zipfile.ZipFile(folder / "synthetic.npz", "a") as npz, npz.open("x.npy", "w", force_zip64=True) as x:
        header = {"descr": "<f2", "fortran_order": False, "shape": (count, *IMAGE)}
        np.lib.format.write_array_header_1_0(x, header)
        for part in row_slices((count, *IMAGE)):
            level = activity[region[part]] + rng.normal(0, 0.5, part.stop - part.start)
            logs = level[:, None, None, None] * core + rng.normal(size=(len(level), *IMAGE))
            x.write(np.exp(logs).astype("<f2").tobytes())
    return len(host)


def cpu_seconds() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run(folder: Path, count: int) -> np.ndarray:
    """The seconds of all three commands, on the clock and of CPU."""
    flares, size = write_input(folder, count), 4 * count * np.prod(IMAGE)
    print(f"{count:,} synthetic samples, {size / 1e6:.0f} MB; {flares:,} flares; cap {CAP / 1e6:.0f} MB")
    memory = "--memory", f"{size // 2000}kB"
    total = np.zeros(2)
    for command in (
        ("import", folder / "synthetic.npz", "--catalog", folder / "synthetic.csv", "--horizon", 24),
        ("fit", "--covariates", "history", *memory),
        ("evaluate", "--splits", 1, "--split", "region", "--jobs", 1, *memory),
    ):
        before = cpu_seconds()
        try:
            seconds, peak = flarepipe(*command, "--workdir", folder, cap=CAP)
        except subprocess.CalledProcessError as error:
            sys.exit(f"{command[0]} failed: {error.stderr}")
        cpu = cpu_seconds() - before
        total += seconds, cpu
        print(
            f"  {command[0]:8} {seconds:7.1f} s, {cpu:7.1f} s of CPU, peak {peak / 1e6:5.0f} MB", flush=True
        )
    scores = read_scores(Workdir(folder).scores)
    aucs = (f"{name} {scores.result(name, 'region', 'auc').mean:.3f}" for name in scores.models)
    print(f"  AUC for M or above, synthetic: {', '.join(aucs)}")
    return total


if __name__ == "__main__":
    largest = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    totals = []
    for samples in (largest // 10, largest):
        with tempfile.TemporaryDirectory() as scratch:
            totals.append(run(Path(scratch), samples))
    clock, work = totals[1] / totals[0]
    print(
        f"ten times the samples took {clock:.1f} times as long ({work:.1f} of CPU); the target is 12 at most"
    )
