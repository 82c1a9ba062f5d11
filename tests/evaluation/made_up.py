"""Synthetic samples in which the image tells the region, and the region sets the label."""

import numpy as np

from flarepipe.evaluation.samples import Samples
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Block, CovariateTable, write_tensors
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


def with_covariate(source, regions=30, each=4, seed=0):
    """x, y, columns and one covariate. The label follows `source`: "image", "covariate" or "both"."""
    rng = np.random.default_rng(seed)
    x, _, columns = regions_set_the_label(regions, each, (4, 4, 1), seed)
    seen, known = rng.normal(size=(2, len(x)))
    x = (0.3 * rng.normal(size=x.shape) + seen[:, None, None, None]).astype(np.float32)
    y = (source != "covariate") * seen + (source != "image") * known + 0.3 * rng.normal(size=len(x))
    return x, y, columns, known[:, None]


def region_days(regions=40, days=8, hours=24, seed=0):
    """x, y, columns and history of regions that flare by an activity which both image and history show."""
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(regions), days)
    activity = rng.normal(size=regions)[group] + 0.3 * rng.normal(size=len(group))
    y = activity - 0.7 + 0.5 * rng.normal(size=len(group))
    y[y < -1.2] = -3.5
    day = np.tile(np.arange(days), regions)
    time = np.datetime64("2012-01-01T00:00:00") + np.timedelta64(1, "h") * (72 * group + hours * day)
    previous = np.where(day > 0, np.roll(y, 1), np.nan)
    x = activity[:, None, None, None] + rng.normal(size=(len(y), 4, 4, 1))
    columns = {"group": group, "forecast_time": time.astype(str), "quiet": y < -3, "previous_y": previous}
    return x.astype(np.float32), y, columns, (activity + rng.normal(size=len(y)))[:, None]


def store(folder, x, y, columns, channels=None, covariates=None, **attrs):
    workdir = Workdir(folder)
    channels = channels or [f"c{index}" for index in range(x.shape[-1])]
    made = Provenance.from_attributes({"synthetic": True, **attrs})
    named = {kind: CovariateTable(["made up"], values) for kind, values in (covariates or {}).items()}
    scale = np.full(len(channels), 4.0)
    write_tensors(workdir.tensors, [Block(x, y, columns)], channels, scale, made, covariates=named)
    return workdir


def store_region_days(folder, **attrs):
    x, y, columns, history = region_days()
    return store(folder, x, y, columns, covariates={"history": history}, task="chance", horizon=24.0, **attrs)


def random_samples(rng):
    """Overlapping regions of uneven size, whose flares each have one to three leads."""
    flares = rng.integers(2, 80)
    region = (rng.integers(1, 15) * rng.random(flares) ** 2).astype(int)
    peak = HOUR * (100 * region + rng.integers(0, 300, flares))
    y = rng.normal(rng.uniform(-2, 1), 0.8, flares)
    flare = rng.permutation(np.repeat(np.arange(flares), rng.integers(1, 4, flares)))
    lead = HOUR * rng.choice([0, 1, 24], len(flare))
    return Samples(y[flare], flare, region[flare], peak[flare], peak[flare] - lead)
