"""`flarepipe evaluate` on one process and on several, on a synthetic tensor of the paper's size.

Run it from the checkout: python -m benchmarks.evaluate_parallel
Memory is the peak over time of the processes' proportional set sizes, added up, so that a page which
they share counts once. The same command on a tiny tensor gives the interpreters' share, which is taken off.
Wall time means little unless CPU / wall is near the number of runnable processes: else the machine is busy.
Needs psutil, which the `dask` extra brings. Only Linux reports shared pages; elsewhere they count in full.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from shutil import rmtree

import numpy as np
import psutil

from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Block, write_tensors
from flarepipe.store.workdir import Workdir


@dataclass(frozen=True)
class Run:
    wall: float
    cpu: float
    runnable: float  # processes, on average: what the command would use of an idle machine
    memory: int
    predictions: bytes


def synthetic(samples: int, side: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and regions of eight flares: noise with a central block whose brightness follows the label."""
    rng = np.random.default_rng(0)
    region = np.arange(samples) // 8
    strong = rng.random(samples) < rng.beta(0.7, 1.25, samples)[region]
    y = np.where(strong, 0.8, -0.9) + 0.2 * rng.normal(size=samples)
    x = rng.standard_normal((samples, side, side, 10), dtype=np.float32)
    middle = slice(side // 3, 2 * side // 3)
    x[:, middle, middle, :3] += 0.2 * (y + rng.normal(size=samples))[:, None, None, None]
    return x, y, region


def stored(folder: Path, samples: int, side: int) -> tuple[Workdir, int]:
    """A work folder with a synthetic tensor, and the tensor's size in bytes."""
    x, y, region = synthetic(samples, side)
    block = Block(x, y, {"group": region})
    workdir, attrs = Workdir(folder), Provenance(synthetic=True)
    write_tensors(workdir.tensors, [block], [f"c{index}" for index in range(10)], np.ones(10), attrs)
    return workdir, x.nbytes


def run(workdir: Workdir, splits: int, jobs: int) -> Run:
    rmtree(workdir.scores, ignore_errors=True)
    flags = ["--workdir", str(workdir.root), "--splits", str(splits), "--jobs", str(jobs)]
    # BLAS gets no limit from outside: holding it to one thread is part of what is measured.
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    started, peak, cpu, runnable = time.perf_counter(), 0, {}, []
    with tempfile.TemporaryFile("w+") as log:
        command = [sys.executable, "-m", "flarepipe", "evaluate", *flags]
        child = psutil.Popen(command, env=env, stdout=subprocess.DEVNULL, stderr=log)
        while child.poll() is None:
            with suppress(psutil.Error):
                family = [child, *child.children(recursive=True)]
                runnable.append(sum(member.status() == psutil.STATUS_RUNNING for member in family))
                sizes = [member.memory_full_info() for member in family]
                peak = max(peak, sum(getattr(size, "pss", size.rss) for size in sizes))
                cpu.update({member.pid: sum(member.cpu_times()[:2]) for member in family})
            time.sleep(0.2)
        if child.returncode:
            log.seek(0)
            sys.exit(log.read())
    wall = time.perf_counter() - started
    return Run(
        wall,
        sum(cpu.values()),
        float(np.mean(runnable)),
        peak,
        (workdir.scores / "predictions.csv").read_bytes(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1329)
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        tiny, _ = stored(Path(folder, "tiny"), 64, 6)
        full, size = stored(Path(folder, "full"), options.samples, 50)
        print(f"Synthetic tensor of {size / 1e6:.0f} MB; {options.splits} splits of each of two kinds.")
        print("jobs   wall s   CPU s   CPU / wall   runnable   memory / tensor")
        runs = []
        for jobs in (1, options.jobs):
            base, result = run(tiny, options.jobs, jobs), run(full, options.splits, jobs)
            runs.append(result)
            print(
                f"{jobs:4} {result.wall:8.1f} {result.cpu:7.1f} {result.cpu / result.wall:12.2f} "
                f"{result.runnable:10.2f} {(result.memory - base.memory) / size:17.2f}",
                flush=True,
            )
    print(f"Speed-up: {runs[0].wall / runs[1].wall:.2f}")
    if runs[0].predictions != runs[1].predictions:
        sys.exit("The predictions differ.")
    print("The predictions are identical.")


if __name__ == "__main__":
    main()
