"""The images of a report, gathered from tensors.h5 and raw/."""

from itertools import islice

import numpy as np

from flarepipe._errors import SampleError
from flarepipe.catalog.classes import class_of, flux_of_label
from flarepipe.catalog.labels import QUIET
from flarepipe.imaging.align import on_patch_grid
from flarepipe.imaging.window import Window
from flarepipe.report.content import ClassAverage, DataContent, Example, Thumbnail
from flarepipe.stages.preprocess.observation import Calibration, Recipe, load_images
from flarepipe.store.manifest import read_samples
from flarepipe.store.provenance import Preprocessing
from flarepipe.store.tensors import Block, Tensors
from flarepipe.store.workdir import Workdir

_MOST_THUMBNAILS = 120
_GOOD_COVERAGE = 0.9
_EXAMPLES_TRIED = 20


def gather_data(workdir: Workdir, tensors: Tensors) -> DataContent:
    made = tensors.provenance.preprocessing
    aligned = made is not None
    solar = aligned or tensors.question.horizon is not None
    channel = "hmi" if "hmi" in tensors.channels else tensors.channels[0]
    return DataContent(
        tensors.channels,
        solar,
        aligned,
        len(tensors),
        tensors.provenance.natural_rates,
        tensors.provenance.benchmark,
        _averages(tensors, solar),
        channel,
        _thumbnails(tensors, channel, solar),
        _example(workdir, tensors, made) if made and workdir.manifest.exists() else None,
    )


def _averages(tensors: Tensors, solar: bool) -> list[ClassAverage]:
    y = tensors.y.round(9)
    if solar:
        classes = {
            "quiet": y <= QUIET,
            "A": (y > QUIET) & (y < -1.5),
            "B": (y >= -1.5) & (y < -0.5),
            "C": (y >= -0.5) & (y < 0.5),
            "M/X": y >= 0.5,
        }
    else:
        cut = 0.0 if y.min() < 0 <= y.max() else float(np.median(y))
        classes = {f"y < {cut:.3g}": y < cut, f"y ≥ {cut:.3g}": y >= cut}
    classes = {title: members for title, members in classes.items() if members.any()}
    totals = np.zeros((len(classes), *tensors.x.shape[1:]))
    for rows in tensors.slices():
        x = tensors.x[rows]
        totals += [x[members[rows]].sum(axis=0, dtype=np.float64) for members in classes.values()]
    return [
        ClassAverage(title, int(members.sum()), total * tensors.scale / members.sum())
        for (title, members), total in zip(classes.items(), totals, strict=True)
    ]


def _thumbnails(tensors: Tensors, channel: str, solar: bool) -> list[Thumbnail]:
    guide, coverage = tensors.column("guide"), tensors.column("coverage")
    suspect = np.zeros(len(tensors), bool)
    if guide is not None and coverage is not None:
        suspect = (guide != "pil") | (coverage < _GOOD_COVERAGE)
    sound = np.flatnonzero(~suspect)
    rows = _spread(np.flatnonzero(suspect), max(_MOST_THUMBNAILS // 2, _MOST_THUMBNAILS - len(sound)))
    rows = np.sort(np.concatenate([rows, _spread(sound, _MOST_THUMBNAILS - len(rows))]))
    block = tensors.block(rows)
    thumbnails = []
    for index, row in enumerate(rows):
        planes = _planes(tensors, block, index)
        title = f"row {row}\ny = {block.y[index]:.3g}"
        if solar and block.columns.keys() & {"peak_time", "forecast_time"}:
            time, goes_class, region = _caption(block, index)
            title = f"{time[2:]}\n{goes_class}, {region}"
        thumbnails.append(
            Thumbnail(title, planes[channel], planes.get("pil") if solar else None, suspect[row])
        )
    return sorted(thumbnails, key=lambda thumbnail: not thumbnail.suspect)


def _caption(block: Block, index: int) -> tuple[str, str, str]:
    """A sample's time, class and region. The time is its flare's peak, or else that of the forecast."""
    known = {name: values[index] for name, values in block.columns.items()}
    time = known.get("peak_time") or known["forecast_time"]
    noaa, harp, y = known.get("noaa", 0), known.get("harp", 0), block.y[index]
    region = f"AR {noaa}" if noaa else f"HARP {harp}" if harp > 0 else "no number"
    goes_class = known.get("goes_class") or ("quiet" if y <= QUIET else class_of(flux_of_label(y)))
    return time[:16].replace("T", " "), goes_class, region


def _spread(rows: np.ndarray, most: int) -> np.ndarray:
    return rows if len(rows) <= most else rows[np.linspace(0, len(rows) - 1, most).astype(int)]


def _example(workdir: Workdir, tensors: Tensors, made: Preprocessing) -> Example | None:
    """The strongest flare whose files can still be read."""
    recipe = Recipe(tensors.channels, made.crop, made.size)
    calibration = Calibration.load(workdir, recipe, made.fetch.aia_corrected)
    for row in islice(np.argsort(-tensors.y, kind="stable"), _EXAMPLES_TRIED):
        block = tensors.block(slice(row, row + 1))
        known = {name: values[0] for name, values in block.columns.items()}
        sample = next((s for s in read_samples(workdir.manifest) if s.name == known["name"]), None)
        frames = {name: frame.path for name, frame in sample.observation.frames.items()} if sample else {}
        are_the_same = (frames.get(name) == known[f"{name}_file"] for name in ("hmi", *recipe.aia_channels))
        if not (sample and all(are_the_same)):  # a later fetch may have replaced them
            continue
        try:
            images = load_images(workdir.raw, sample.observation, calibration.of(sample.observation, recipe))
            before = on_patch_grid(*images)
        except SampleError:
            continue
        window = Window(known["center_row"], known["center_col"], known["pil_angle"])
        time, goes_class, region = _caption(block, 0)
        when = "of" if "peak_time" in known else "after"
        title = f"{goes_class} {when} {time} UTC, {region}"
        return Example(
            title, before, _planes(tensors, block, 0), (window.row, window.col), window.corners(recipe.crop)
        )
    return None


def _planes(tensors: Tensors, block: Block, index: int) -> dict[str, np.ndarray]:
    return dict(zip(tensors.channels, np.moveaxis(block.x[index], -1, 0), strict=True))
