"""Reads SDOBenchmark (R. Bolzern and M. Aerni, FHNW) as it is published.

Each part has a meta_data.csv, and for each of its rows a folder NOAA/START_K/ of 8-bit JPEGs named
TIME__CHANNEL.jpg: up to four times in the 12 hours before the row's `end`.
"""

import re
import struct
import warnings
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image

from flarepipe._errors import InputError, SampleError
from flarepipe._text import counted
from flarepipe.catalog.files import read_files
from flarepipe.catalog.formats.read import read_table
from flarepipe.catalog.labels import QUIET, exact_label
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.table import InputTable
from flarepipe.catalog.times import parse_time
from flarepipe.stages.importing._imported import Imported, ImportOptions
from flarepipe.stages.progress import Progress
from flarepipe.store.flat_images import FlatImages
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Failure

_HORIZON = 24.0  # hours
_SIDE, _DEFAULT_SIZE = 256, 50  # pixels, of its images and of ours
_META = "meta_data.csv"
_SCHEMA = Schema("table", {"id": "id", "end": "end", "peak_flux": "peak_flux"}, ("id", "end", "peak_flux"))
_LARGEST_JPEG = 2**22  # bytes; the benchmark's have a few thousand
_CLASS_A_FLUX = 0.85  # the benchmark divides each GOES class by this
_NO_FLARE = 1e-9
_IMAGE_NAME = re.compile(r"(\d{4}-\d\d-\d\dT\d{6})__(\w+)\.jpg", re.IGNORECASE)
_AIA_RANGES = {
    94: (0.1, 800),
    131: (0.7, 1900),
    171: (5, 3500),
    193: (20, 5500),
    211: (7, 3500),
    304: (0.1, 3500),
    335: (0.4, 1000),
    1700: (220, 5000),
}
# By the name in a file's: the channel, and the DN/s or gauss of each grey level.
_CHANNELS = {
    **{str(wave): (f"aia{wave}", np.geomspace(*ends, 256)) for wave, ends in _AIA_RANGES.items()},
    "continuum": ("continuum", np.linspace(0, 65535, 256)),
    "magnetogram": ("hmi", np.linspace(-250, 250, 256)),
}


class _Sample(NamedTuple):
    end: datetime
    name: str
    folder: Path
    noaa: int
    y: float


def read_sdobenchmark(root: Path, options: ImportOptions, scratch: Path, progress: Progress) -> Imported:
    """Each image is decoded once, into the file `scratch`, so that memory does not grow with the samples."""
    size = _DEFAULT_SIZE if options.size is None else options.size
    if options.channel_axis or options.y_is:
        raise InputError("--channel-axis and --y-is describe a file of arrays. Drop them for a folder.")
    if options.horizon not in (None, _HORIZON):
        raise InputError(f"SDOBenchmark's labels are for {_HORIZON:g} hours. Drop --horizon.")
    if not 3 <= size <= _SIDE:
        raise InputError(f"--size is {size}. Give 3 to {_SIDE}, the side of SDOBenchmark's images.")
    samples, failures = _listed(root)
    rows, labels, older = [], [], 0
    with progress.task("Reading SDOBenchmark", len(samples)) as advance, scratch.open("wb") as file:
        for sample in samples:
            try:
                x, offsets = _tensor(sample, size)
            except SampleError as error:
                failures.append(Failure(sample.name, error.reason, error.detail))
            else:
                file.write(x.data)
                labels.append(sample.y)
                older += min(offsets.values()) < -3600
                part, time = sample.folder.parents[1].name, sample.end.isoformat()
                row = {"name": sample.name, "part": part, "forecast_time": time}
                rows.append(row | {"group": sample.noaa, "noaa": sample.noaa} | offsets)
            advance()
    if older:
        progress.note(
            f"An earlier image stands in for a missing or flagged one in {counted(older, 'sample')}."
        )
    images = FlatImages(scratch, (len(rows), size, size, len(_CHANNELS)))
    channels = tuple(channel for channel, _ in _CHANNELS.values())
    columns = {key: np.array([row[key] for row in rows]) for key in (rows[0] if rows else ["name"])}
    made = Provenance(benchmark="SDOBenchmark", natural_rates=False, flux_scale="operational")
    return Imported(root, images.blocks, channels, np.array(labels), _HORIZON, columns, made, failures)


def _listed(root: Path) -> tuple[list[_Sample], list[Failure]]:
    """The samples by time, and the rows and folders that give none."""
    found = (sorted(root.resolve().glob("*/" * depth + _META)) for depth in range(3))
    if not (paths := next(filter(None, found), None)):
        raise InputError(
            f"{root} is not SDOBenchmark: it has no {_META}. Give the folder that holds training/ and test/, "
            "or one of those two. For a folder of FITS files use `flarepipe fetch --from`."
        )
    samples: dict[str, _Sample] = {}
    failures = []
    for path in paths:
        folders = {f"{one.parent.name}_{one.name}": one for one in path.parent.glob("[0-9]*/[0-9]*/")}
        table = _read_meta_data(path)
        for row, name, end, flux in zip(table.rows, *map(table.cells, _SCHEMA.needs), strict=True):
            if len(row) != len(table.header):  # its cells may have moved
                end = flux = ""
            if name in samples:
                failures.append(Failure(name, "listed twice", f"again in {path.parent.name}/{_META}"))
            elif name not in folders:
                failures.append(Failure(name, "no folder of images", f"it has only a row in {_META}"))
            elif sample := _sample(name, folders[name], end, flux):
                samples[name] = sample
            else:
                detail = f"end is {end!r}, peak_flux {flux!r}"
                failures.append(Failure(name, f"unreadable row in {_META}", detail))
        for name in sorted(folders.keys() - table.cells("id")):
            failures.append(Failure(name, f"no row in {_META}", "so it has no label"))
    return sorted(samples.values()), failures


def _read_meta_data(path: Path) -> InputTable:
    try:
        tables, _ = read_files(path, str(path), lambda content: read_table(content, _SCHEMA))
    except InputError as error:
        raise InputError(
            f"Cannot read {path} as a table with the columns {', '.join(_SCHEMA.needs)}. "
            "Unpack it again from SDOBenchmark's archive."
        ) from error
    return next(iter(tables.values()))


def _sample(name: str, folder: Path, end: str, peak_flux: str) -> _Sample | None:
    """None if the row cannot be read."""
    try:
        time, noaa, flux = parse_time(end), int(folder.parent.name), float(peak_flux.replace(",", "."))
    except ValueError:
        return None
    if time is None or not _NO_FLARE <= flux < 1e-2:
        return None
    y = QUIET if flux < 2 * _NO_FLARE else float(exact_label(np.array(flux * _CLASS_A_FLUX)))
    return _Sample(time.replace(microsecond=0), name, folder, noaa, y)


def _tensor(sample: _Sample, size: int) -> tuple[np.ndarray, dict[str, float]]:
    """(size, size, C) from each channel's latest usable image, and each one's seconds after `end`."""
    taken: dict[str, list[tuple[datetime, Path]]] = {key: [] for key in _CHANNELS}
    for path in sorted(sample.folder.glob("*"), reverse=True):
        match = _IMAGE_NAME.fullmatch(path.name)
        if match and match[2] in taken and (time := parse_time(match[1])) and time <= sample.end:
            taken[match[2]].append((time, path))
    if absent := [_CHANNELS[key][0] for key, images in taken.items() if not images]:
        raise SampleError("missing channel", f"no image of {', '.join(absent)}")

    x, offsets = np.empty((size, size, len(_CHANNELS)), np.float32), {}
    for index, (key, (channel, values)) in enumerate(_CHANNELS.items()):
        time, grey = _first_usable(taken[key])
        x[..., index] = _area_means(size) @ values[grey[::-1]] @ _area_means(size).T  # south in row 0
        offsets[f"{channel}_offset"] = (time - sample.end).total_seconds()
    return x, offsets


def _first_usable(images: list[tuple[datetime, Path]]) -> tuple[datetime, np.ndarray]:
    faults = []
    for time, path in images:
        try:
            return time, _grey(path)
        except SampleError as fault:
            faults.append(fault)
    raise faults[0]


def _grey(path: Path) -> np.ndarray:
    """A flagged image is of an eclipse or a calibration manoeuvre, and mostly black or of another place."""
    try:
        if path.stat().st_size > _LARGEST_JPEG:
            raise SampleError("unreadable image", f"{path.name} is larger than the limit of 4 MB")
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=["JPEG"]) as image:
            if "flagged" in str(image.getexif().get(ExifTags.Base.ImageDescription)):
                raise SampleError("flagged image", path.name)
            if image.size != (_SIDE, _SIDE):
                raise SampleError("unreadable image", f"{path.name} is not {_SIDE}x{_SIDE}")
            grey = np.asarray(image.convert("L"))
    except (OSError, ValueError, SyntaxError, struct.error, Image.DecompressionBombError) as error:
        raise SampleError("unreadable image", f"{path.name} is not a whole JPEG") from error
    if grey.min() == grey.max():
        raise SampleError("blank image", path.name)
    return grey


@cache
def _area_means(size: int) -> np.ndarray:
    """(size, _SIDE): each new pixel's share of each old one, so that an image keeps its mean."""
    edges = np.linspace(0, _SIDE, size + 1)[:, None]
    return np.diff(np.clip(edges - np.arange(_SIDE), 0, 1), axis=0) * size / _SIDE
