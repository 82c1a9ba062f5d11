"""`preprocess` against the usual recipe, on the real magnetogram and six real AIA cutouts of NOAA 11158.

Both read the same files of raw/. The region had no flare then, so the one flare is made up, and it is
repeated at many leads for a long run. Run it from the checkout: python -m benchmarks.preprocess_speed
"""

import os
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import sunpy.map
from threadpoolctl import threadpool_limits

from benchmarks.measure import flarepipe
from flarepipe._offline import astropy_offline
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.stage import fetch
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.store.manifest import read_samples, read_settings, write_manifest
from flarepipe.store.workdir import Workdir
from tests.imaging import reference

DATA = Path(os.environ.get("FLAREPIPE_TEST_DATA", "../shared/data"))
AIA = ("aia94", "aia131", "aia171", "aia193", "aia211", "aia335")
PAPER_SIZE = 1329


def prepare(folder: Path) -> Workdir:
    folder.mkdir(exist_ok=True)
    catalog = folder / "made_up_flare.csv"
    catalog.write_text("goes_class,noaa,peak_time\nC1.0,11158,2011-02-12T16:45:00\n")
    options = FetchOptions(
        catalogs=[catalog],
        folders=[DATA / "harp377", DATA / "aia/noaa11158"],
        select="all",
        classes="C",
        channels=",".join((*AIA, "hmi", "pil")),
        segment="magnetogram",
    )
    fetch(Workdir(folder), options, Progress())
    return Workdir(folder)


def reset(workdir: Workdir, count: int) -> None:
    """Make it a freshly fetched folder of `count` samples."""
    sample, settings = next(read_samples(workdir.manifest)), read_settings(workdir.manifest)
    write_manifest(workdir.manifest, settings, (replace(sample, lead=60.0 + i) for i in range(count)))
    workdir.tensors.unlink(missing_ok=True)


def recipe(workdir: Workdir, row: int, col: int, angle: float, corrected: bool) -> np.ndarray:
    """Centre and angle are given to it for nothing."""
    frames = next(read_samples(workdir.manifest)).observation.frames
    patch = reference.sharp_map(*reference.read(workdir.raw / frames["hmi"].path), carrington=corrected)
    planes = [
        reference.reproject(sunpy.map.Map(workdir.raw / frames[name].path), patch, corrected) for name in AIA
    ]
    planes += [patch.data, reference.pil(patch.data)]
    return np.stack([reference.rotate_and_crop(plane, row, col, angle) for plane in planes], axis=-1)


def one_core(workdir: Workdir, count: int = 200) -> None:
    seconds: dict[str, list[float]] = {"preprocess": [], "plain recipe": [], "corrected recipe": []}
    for _ in range(5):
        reset(workdir, count)
        started = time.perf_counter()
        preprocess(workdir, Progress(), jobs=1)
        seconds["preprocess"].append((time.perf_counter() - started) / count)
        with h5py.File(workdir.tensors) as file:
            ours = file["x"][0]
            row, col, angle, turn = (
                file["flares"][k][0] for k in ("center_row", "center_col", "pil_angle", "half_turn")
            )
        for name in ("plain recipe", "corrected recipe"):
            started = time.perf_counter()
            theirs = recipe(workdir, row, col, angle + 180 * turn, corrected=name == "corrected recipe")
            seconds[name].append(time.perf_counter() - started)
    median = {name: statistics.median(values) for name, values in seconds.items()}
    for name, value in median.items():
        print(
            f"{name:17} {1000 * value:7.1f} ms a flare, {value / median['preprocess']:5.1f} times preprocess"
        )
    least = min(reference.correlation(ours[..., c], theirs[..., c]) for c in range(ours.shape[-1]))
    print(f"least correlation of a channel with the corrected recipe: {least:.5f}")


def whole_command(workdir: Workdir, twin: Workdir) -> None:
    def run(folder: Workdir, jobs: int = 1, count: int = PAPER_SIZE) -> tuple[float, float]:
        reset(folder, count)
        return flarepipe("preprocess", "--jobs", jobs, "--workdir", folder.root)

    for _ in range(3):
        (one, _), (two, small) = run(workdir), run(workdir, jobs=2)
        with ThreadPoolExecutor(2) as pool:  # what this machine's second core is worth
            both = max(seconds for seconds, _ in pool.map(run, (workdir, twin)))
        print(
            f"{PAPER_SIZE} samples: {one:.1f} s on one core, {two:.1f} s on two, {one / two:.2f} times; "
            f"two separate runs at once gain {2 * one / both:.2f} times"
        )
    _, large = run(workdir, 2, 10 * PAPER_SIZE)
    print(f"peak {small / 1e6:.0f} MB; {large / 1e6:.0f} MB at tenfold samples, {large / small:.2f} times")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1), astropy_offline():
        prepared = prepare(Path(scratch, "one"))
        one_core(prepared)
        whole_command(prepared, prepare(Path(scratch, "twin")))
