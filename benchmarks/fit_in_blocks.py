"""`fit` and `predict` on 13,290 synthetic samples, under a memory cap below the tensor's size.

Run it from the checkout: python -m benchmarks.fit_in_blocks
"""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.measure import flarepipe
from flarepipe._channels import CHANNELS
from flarepipe.store.model import read_model
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Block, row_slices, write_tensors
from flarepipe.store.workdir import Workdir

SHAPE = (13_290, 50, 50, 10)
CAP = 800 * 10**6
BUDGET = "400MB"


def synthetic_blocks() -> Iterator[Block]:
    rng = np.random.default_rng(0)
    for rows in row_slices(SHAPE):
        noise = rng.standard_normal((rows.stop - rows.start, *SHAPE[1:]), dtype=np.float32)
        x = np.exp(8 * gaussian_filter(noise, (0, 2, 2, 1)))
        yield Block(x, x[:, 15:35, 20:30, :3].mean(axis=(1, 2, 3)) * 4 + rng.normal(0, 0.5, len(x)))


def main(workdir: Workdir) -> None:
    write_tensors(workdir.tensors, synthetic_blocks(), CHANNELS, np.ones(10), Provenance(synthetic=True))
    size, where = 4 * np.prod(SHAPE), ("--workdir", workdir.root)
    print(f"synthetic tensor {size / 1e6:.0f} MB, cap {CAP / 1e6:.0f} MB")

    def show(name: str, seconds: float, peak: float) -> None:
        print(f"{name:22} {seconds:6.1f} s, peak {peak / 1e6:5.0f} MB, {peak / size:.2f} of the tensor")

    show("fit in memory, no cap", *flarepipe("fit", *where))
    whole = read_model(workdir.model).estimator
    show(f"fit --memory {BUDGET}", *flarepipe("fit", "--memory", BUDGET, *where, cap=CAP))
    blocks = read_model(workdir.model).estimator
    print("the same model:", all(np.array_equal(whole[key], blocks[key]) for key in whole if key != "memory"))
    show("predict", *flarepipe("predict", "--tensors", workdir.tensors, "--csv", *where, cap=CAP))
    try:
        flarepipe("fit", *where, cap=CAP)
        print("fit in memory passed under the cap, so the cap proves nothing here")
    except subprocess.CalledProcessError as error:
        print("fit in memory under the cap:", error.stderr.strip().splitlines()[-1])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Workdir(Path(scratch)))
