"""The demo's input: synthetic regions as FITS files, and flare lists to go with them."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from flarepipe._errors import StoreError
from flarepipe.catalog.classes import class_of, flux_of_label
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.imaging.synthetic import SyntheticRegion, pictures
from flarepipe.stages.progress import Progress
from flarepipe.store.csv import save_csv
from flarepipe.store.files import writing
from flarepipe.store.manifest import read_samples, read_settings
from flarepipe.store.model import read_model
from flarepipe.store.raw import encoded
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir

OTHER_FLARES = "synthetic_history.csv"  # in the folder of FITS files

_FLARES_A_REGION = 4  # with images, one a day
_FIRST = datetime(2014, 1, 1, 12)  # the time of the first images
_COLUMNS = ("goes_class", "noaa", "start_time", "peak_time")
_FAINTEST = -1.4  # the label of a B1.3 flare

Row = tuple[str, int, datetime, datetime]


def write_demo_input(workdir: Workdir, progress: Progress, regions: int = 16) -> tuple[Path, Path]:
    """Returns the list of the flares that have images, and the folder. They are the same on every call."""
    _refuse_real_data(workdir)
    folder = workdir.root / "synthetic"
    rng = np.random.default_rng(0)
    flares, others = [], []
    with (
        workdir.lock("demo"),
        writing(folder),
        progress.task("Making synthetic regions", regions * _FLARES_A_REGION) as advance,
    ):
        folder.mkdir(exist_ok=True)
        for index in range(regions):
            # Numbers far above those of any real region.
            harp, noaa, first = 90001 + index, 19001 + index, _FIRST + timedelta(days=10 * index)
            latitude, angle, stress = rng.uniform(-25, 25), rng.uniform(0, 360), rng.uniform(0.15, 0.85)
            others += _flares_without_images(noaa, first, stress)
            for day in range(_FLARES_A_REGION):
                time = first + timedelta(days=day)
                now = float(np.clip(stress + rng.normal(0, 0.15), 0, 1))
                region = SyntheticRegion(
                    harp, noaa, time, 13.2 * day - 20, latitude, angle + rng.normal(0, 10), now
                )
                for name, (pixels, header) in pictures(region, rng).items():
                    label = "Br" if name == "hmi" else name
                    path = folder / f"synthetic.{harp}.{time:%Y%m%dT%H%M%S}.{label}.fits"
                    path.write_bytes(encoded(pixels, header))
                flares.append(_row(3.2 * now - 1.5 + rng.normal(0, 0.3), noaa, time + timedelta(hours=1)))
                advance()
        catalog = folder / "synthetic_flares.csv"
        save_csv(catalog, _COLUMNS, flares)
        save_csv(folder / OTHER_FLARES, _COLUMNS, others)
    return catalog, folder


def _flares_without_images(noaa: int, first: datetime, stress: float) -> list[Row]:
    """A region's history: under more stress it flares more often, and more strongly, mostly at B and C."""
    rng = np.random.default_rng(noaa)
    rows = []
    for day in range(-DAYS_BEFORE - 1, _FLARES_A_REGION):
        for _ in range(1 + rng.poisson(2 * stress)):
            label = 1.6 * stress - 1.5 + rng.exponential(0.45)
            minutes = int(rng.integers(3 * 60, 23 * 60))  # any hour but those around the day's images
            rows.append(_row(label, noaa, first + timedelta(days=day, minutes=minutes)))
    return rows


def _row(label: float, noaa: int, peak: datetime) -> Row:
    return class_of(flux_of_label(max(label, _FAINTEST))), noaa, peak - timedelta(minutes=10), peak


def _refuse_real_data(workdir: Workdir) -> None:
    synthetic = []
    if workdir.manifest.exists() and any(read_samples(workdir.manifest)):
        synthetic.append(read_settings(workdir.manifest).synthetic)
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:
            synthetic.append(tensors.provenance.synthetic)
    if workdir.model.exists():
        synthetic.append(read_model(workdir.model).provenance.synthetic)
    if not all(synthetic):
        raise StoreError(
            f"{workdir.root} holds real data, which the demo would replace. Give it another --workdir."
        )
