"""Synthetic samples in which the image tells the region, and the region sets the label."""

import numpy as np

from flarepipe.evaluation.samples import Samples
from flarepipe.store.tensors import Block, write_tensors
from flarepipe.store.workdir import Workdir

HOUR = 3600.0


def regions_set_the_label(regions=24, each=6, shape=(6, 6, 2), seed=0):
    """x, y and the columns of imported arrays."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(regions), each)
    x = rng.normal(size=(regions, *shape))[group] + 0.05 * rng.normal(size=(len(group), *shape))
    y = rng.permutation(np.resize([-1.0, 1.0], regions))[group] + 0.1 * rng.normal(size=len(group))
    time = np.datetime64("2012-01-01T00:00:00") + np.timedelta64(12, "h") * np.arange(len(group))
    return x.astype(np.float32), y, {"group": group, "peak_time": time.astype(str)}


def store(folder, x, y, columns, channels=None, **attrs):
    workdir = Workdir(folder)
    channels = channels or [f"c{index}" for index in range(x.shape[-1])]
    attrs = {"source": "import", "synthetic": True, **attrs}
    write_tensors(workdir.tensors, [Block(x, y, columns)], channels, np.ones(len(channels)), attrs)
    return workdir


def random_samples(rng):
    """Overlapping regions of uneven size, whose flares each have one to three leads."""
    flares = rng.integers(2, 80)
    region = (rng.integers(1, 15) * rng.random(flares) ** 2).astype(int)
    peak = HOUR * (100 * region + rng.integers(0, 300, flares))
    y = rng.normal(rng.uniform(-2, 1), 0.8, flares)
    flare = rng.permutation(np.repeat(np.arange(flares), rng.integers(1, 4, flares)))
    lead = HOUR * rng.choice([0, 1, 24], len(flare))
    return Samples(y[flare], flare, region[flare], peak[flare], peak[flare] - lead)
