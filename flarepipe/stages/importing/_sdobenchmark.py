"""Reads SDOBenchmark (R. Bolzern and M. Aerni, FHNW) as it is published.

Each part has a meta_data.csv, and for each of its rows a folder NOAA/START_K/ of 8-bit JPEGs named
TIME__CHANNEL.jpg: up to four times in the 12 hours before the row's `end`.
"""

import math
import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import ExifTags, Image

from flarepipe._errors import InputError, SampleError
from flarepipe._text import counted
from flarepipe.catalog.files import read_files
from flarepipe.catalog.formats.read import read_table
from flarepipe.catalog.labels import QUIET, exact_label
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.times import parse_time
from flarepipe.stages.importing._imported import Imported
from flarepipe.stages.progress import Progress
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Failure, row_slices

HORIZON = 24.0
SIDE = 256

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


@dataclass(frozen=True)
class _Sample:
    name: str
    folder: Path
    noaa: int
    end: datetime
    y: float


def read_sdobenchmark(root: Path, size: int, spool: IO[bytes], progress: Progress) -> Imported:
    """Each image is decoded once, into `spool`, so that memory does not grow with the samples."""
    samples, failures = _listed(root)
    rows: list[dict[str, Any]] = []
    labels = []
    with progress.task("Reading SDOBenchmark", len(samples)) as advance:
        for sample in samples:
            try:
                x, offsets = _tensor(sample, size)
            except SampleError as error:
                failures.append(Failure(sample.name, error.reason, error.detail))
            else:
                spool.write(x.data)
                labels.append(sample.y)
                known = {"name": sample.name, "part": sample.folder.parents[1].name}
                known |= {"forecast_time": sample.end.isoformat()}
                rows.append(known | {"group": sample.noaa, "noaa": sample.noaa} | offsets)
            advance()
    shape = (len(rows), size, size, len(_CHANNELS))

    def images() -> Iterator[np.ndarray]:
        spool.seek(0)
        for part in row_slices(shape):
            content = spool.read(4 * (part.stop - part.start) * math.prod(shape[1:]))
            yield np.frombuffer(content, np.float32).reshape(-1, *shape[1:])

    channels = tuple(channel for channel, _ in _CHANNELS.values())
    if older := sum(min(row[f"{channel}_offset"] for channel in channels) < -3600 for row in rows):
        progress.note(
            f"An earlier image stands in for a missing or flagged one in {counted(older, 'sample')}."
        )
    columns = {key: np.array([row[key] for row in rows]) for key in (rows[0] if rows else ["name"])}
    provenance = Provenance(benchmark="SDOBenchmark", natural_rates=False, flux_scale="operational")
    return Imported(root, images, channels, np.array(labels), HORIZON, columns, provenance, failures)


def _listed(root: Path) -> tuple[list[_Sample], list[Failure]]:
    """The samples by time, and the rows and folders that give none."""
    found = (sorted(root.resolve().glob("*/" * depth + _META)) for depth in range(3))
    if not (tables := next(filter(None, found), None)):
        raise InputError(
            f"{root} is not SDOBenchmark: it has no {_META}. Give the folder that holds training/ and test/, "
            "or one of those two. For a folder of FITS files use `flarepipe fetch --from`."
        )
    samples: dict[str, _Sample] = {}
    failures = []
    for table in tables:
        folders = {f"{path.parent.name}_{path.name}": path for path in table.parent.glob("[0-9]*/[0-9]*/")}
        rows = _rows(table)
        for row in rows:
            name = row["id"]
            try:
                if name in samples:
                    raise SampleError("listed twice", f"again in {table.parent.name}/{_META}")
                samples[name] = _sample(row, folders.get(name))
            except SampleError as error:
                failures.append(Failure(name, error.reason, error.detail))
        for name in sorted(folders.keys() - {row["id"] for row in rows}):
            failures.append(Failure(name, f"no row in {_META}", "so it has no label"))
    return sorted(samples.values(), key=lambda sample: (sample.end, sample.name)), failures


def _rows(path: Path) -> list[dict[str, str]]:
    try:
        tables, _ = read_files(path, str(path), lambda content: read_table(content, _SCHEMA))
    except InputError as error:
        raise InputError(
            f"Cannot read {path} as a table with the columns {', '.join(_SCHEMA.needs)}. "
            "Unpack it again from SDOBenchmark's archive."
        ) from error
    table = next(iter(tables.values()))
    cells = zip(*map(table.cells, _SCHEMA.needs), strict=True)
    # A row with another number of cells keeps only its name, as its other cells may have moved.
    return [
        {"id": name, "end": end, "peak_flux": flux}
        if len(row) == len(table.header)
        else {"id": name, "end": "", "peak_flux": ""}
        for row, (name, end, flux) in zip(table.rows, cells, strict=True)
    ]


def _sample(row: dict[str, str], folder: Path | None) -> _Sample:
    if folder is None:
        raise SampleError("no folder of images", f"it has only a row in {_META}")
    end = parse_time(row["end"])
    try:
        noaa, flux = int(folder.parent.name), float(row["peak_flux"].replace(",", "."))
    except ValueError:
        noaa, flux = 0, math.nan
    if end is None or not _NO_FLARE <= flux < 1e-2:
        raise SampleError(
            f"unreadable row in {_META}", f"end is {row['end']!r}, peak_flux {row['peak_flux']!r}"
        )
    y = QUIET if flux < 2 * _NO_FLARE else float(exact_label(np.array(flux * _CLASS_A_FLUX)))
    return _Sample(row["id"], folder, noaa, end.replace(microsecond=0), y)


def _tensor(sample: _Sample, size: int) -> tuple[np.ndarray, dict[str, float]]:
    """(size, size, C) from each channel's latest sound image, and each one's seconds after `end`."""
    taken: dict[str, list[tuple[datetime, Path]]] = {key: [] for key in _CHANNELS}
    for path in sorted(sample.folder.glob("*"), reverse=True):
        match = _IMAGE_NAME.fullmatch(path.name)
        if match and match[2] in taken and (time := parse_time(match[1])) and time <= sample.end:
            taken[match[2]].append((time, path))
    if absent := [_CHANNELS[key][0] for key, images in taken.items() if not images]:
        raise SampleError("missing channel", f"no image of {', '.join(absent)}")

    x, offsets = np.empty((size, size, len(_CHANNELS)), np.float32), {}
    for index, (key, (channel, values)) in enumerate(_CHANNELS.items()):
        time, grey = _first_sound(taken[key])
        x[..., index] = _area_means(size) @ values[grey[::-1]] @ _area_means(size).T  # south in row 0
        offsets[f"{channel}_offset"] = (time - sample.end).total_seconds()
    return x, offsets


def _first_sound(images: list[tuple[datetime, Path]]) -> tuple[datetime, np.ndarray]:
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
            if image.size != (SIDE, SIDE):
                raise SampleError("unreadable image", f"{path.name} is not {SIDE}x{SIDE}")
            grey = np.asarray(image.convert("L"))
    except (OSError, ValueError, SyntaxError, struct.error, Image.DecompressionBombError) as error:
        raise SampleError("unreadable image", f"{path.name} is not a whole JPEG") from error
    if grey.min() == grey.max():
        raise SampleError("blank image", path.name)
    return grey


@cache
def _area_means(size: int) -> np.ndarray:
    """(size, SIDE): each new pixel's share of each old one, so that an image keeps its mean."""
    edges = np.linspace(0, SIDE, size + 1)[:, None]
    return np.diff(np.clip(edges - np.arange(SIDE), 0, 1), axis=0) * size / SIDE
