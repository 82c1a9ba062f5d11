"""The demo's input: synthetic regions as FITS files, and a flare list to go with them."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from flarepipe._errors import StoreError
from flarepipe.catalog.classes import class_of, flux_of_label
from flarepipe.imaging.synthetic import Region, pictures
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.csv import save_csv
from flarepipe.store.manifest import read_samples, read_settings
from flarepipe.store.model import read_model
from flarepipe.store.plain_fits import write_image
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir

_FLARES_A_REGION = 4


def write_demo_input(workdir: Workdir, progress: Progress, regions: int = 16) -> tuple[Path, Path]:
    """Returns the flare list and the folder of FITS files. They are the same on every call."""
    _refuse_real_data(workdir)
    folder = workdir.root / "synthetic"
    rng = np.random.default_rng(0)
    flares = []
    with (
        workdir.lock("demo"),
        progress.task("Making synthetic regions", regions * _FLARES_A_REGION) as advance,
    ):
        for index in range(regions):
            # Numbers far above those of any real region.
            harp, noaa = 90001 + index, 19001 + index
            latitude, angle, stress = rng.uniform(-25, 25), rng.uniform(0, 360), rng.uniform(0.15, 0.85)
            for day in range(_FLARES_A_REGION):
                time = datetime(2014, 1, 1, 12) + timedelta(days=10 * index + day)
                now = float(np.clip(stress + rng.normal(0, 0.15), 0, 1))
                region = Region(harp, noaa, time, 13.2 * day - 20, latitude, angle + rng.normal(0, 10), now)
                for name, (pixels, header) in pictures(region, rng).items():
                    label = "Br" if name == "hmi" else name
                    write_image(
                        folder / f"synthetic.{harp}.{time:%Y%m%dT%H%M%S}.{label}.fits", pixels, header
                    )
                label_of_flare = max(-1.4, 3.2 * now - 1.5 + rng.normal(0, 0.3))
                peak = time + timedelta(hours=1)
                flares.append(
                    (class_of(flux_of_label(label_of_flare)), noaa, peak - timedelta(minutes=10), peak)
                )
                advance()
        catalog = folder / "synthetic_flares.csv"
        save_csv(catalog, ("goes_class", "noaa", "start_time", "peak_time"), flares)
    return catalog, folder


def _refuse_real_data(workdir: Workdir) -> None:
    synthetic = []
    if workdir.manifest.exists() and any(read_samples(workdir.manifest)):
        synthetic.append(read_settings(workdir.manifest).synthetic)
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:
            synthetic.append(tensors.synthetic)
    if workdir.model.exists():
        synthetic.append(read_model(workdir.model).synthetic)
    if not all(synthetic):
        raise StoreError(
            f"{workdir.root} holds real data, which the demo would replace. Give it another --workdir."
        )
