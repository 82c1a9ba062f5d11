"""Reads a user's own images and labels from an .npz or HDF5 file."""

import math
import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError
from flarepipe.catalog.times import parse_time
from flarepipe.models.arrays import channels_first_problem
from flarepipe.stages.importing._array_files import Arrays, FileArray
from flarepipe.stages.importing._imported import Imported, ImportOptions
from flarepipe.stages.importing.checks import as_labels, as_text, check_finite, check_real, region_columns
from flarepipe.stages.progress import Progress
from flarepipe.store.provenance import Provenance

_COLUMNS = ("y", "groups", "time", "noaa")
_NAMES = ("x", *_COLUMNS, "channels", "synthetic")
_MOST_VALUES = 2**26  # in one sample: 8192 x 8192, or four full disks of AIA
_MOST_SAMPLES = 5_000_000
_MOST_CHANNELS = 10_000
_LARGEST_COLUMN = 2**28  # bytes, of any array but x


def read_arrays(path: Path, arrays: Arrays, options: ImportOptions, progress: Progress) -> Imported:
    """With no --channel-axis or --y-is, the arrays must look like channels last and labels."""
    horizon = options.horizon
    found = _known_arrays(path, arrays, horizon is None, progress)
    x = found["x"]
    _check_images(x)
    given = {name: _column(found[name], x.shape) for name in _COLUMNS if name in found}
    names = tuple(as_text(_whole(found["channels"]).ravel()).tolist()) if "channels" in found else None
    if options.channel_axis is None and len(x.shape) == 4:
        _check_channels_are_last(x, names)
    axis = 1 if options.channel_axis == "first" else 3

    def images() -> Iterator[np.ndarray]:
        finite = []
        for block in x.blocks():
            with np.errstate(over="ignore", invalid="ignore"):
                block = block.astype(np.float32, copy=False)
            block = np.moveaxis(block, axis, 3) if block.ndim == 4 else block[..., None]
            finite.append(np.isfinite(block).all(axis=(1, 2, 3)))
            if finite[-1].all():
                yield block
        check_finite(f"x in {path}", np.concatenate(finite))

    columns, times = {"name": np.arange(x.shape[0]).astype(str)}, None
    if "groups" in given:
        columns["group"] = _groups(path, given["groups"])
    if "time" in given:
        times = _times(path, given["time"])
        columns["peak_time"] = columns["forecast_time"] = np.array([time.isoformat() for time in times])
    if "noaa" in given:
        columns |= region_columns(f"noaa in {path}", as_text(given["noaa"]).tolist(), times, progress)
    channels = _channels(path, names, x.shape[axis] if len(x.shape) == 4 else 1)
    y = as_labels(f"y in {path}", given["y"], options.y_is, horizon, progress) if "y" in given else None
    is_synthetic = "synthetic" in found and bool(_whole(found["synthetic"]).astype(bool).any())
    return Imported(path, images, channels, y, horizon, columns, Provenance(synthetic=is_synthetic))


def _known_arrays(path: Path, held: Arrays, needs_y: bool, progress: Progress) -> dict[str, FileArray]:
    names = {key: key if key.lower() in held else key.lower() for key in held}
    if "x" not in names.values() or (needs_y and "y" not in names.values()):
        raise InputError(
            f"{path} needs arrays named x and y, and holds {', '.join(list(held)[:20]) or 'nothing'}. "
            "Use np.savez(file, x=x, y=y), or take y from a flare list with --catalog and --horizon."
        )
    if ignored := [key for key in held if names[key] not in _NAMES]:
        progress.note(f"Not imported: {', '.join(ignored[:20])}. The known names are {', '.join(_NAMES)}.")
    return {names[key]: opened() for key, opened in held.items() if names[key] in _NAMES}


def _check_images(x: FileArray) -> None:
    fault = f"{x} has shape {x.shape}"
    if len(x.shape) not in (3, 4) or 0 in x.shape:
        raise InputError(f"{fault}. Save it as (samples, height, width, channels).")
    if math.prod(x.shape[1:]) > _MOST_VALUES:
        raise InputError(f"{fault}, over the limit of {_MOST_VALUES:,} values a sample. Save smaller images.")
    if x.shape[0] > _MOST_SAMPLES:
        raise InputError(f"{fault}, over the limit of {_MOST_SAMPLES:,} samples. Save fewer.")
    check_real(str(x), x.dtype)


def _check_channels_are_last(x: FileArray, names: tuple[str, ...] | None) -> None:
    _, first, middle, last = x.shape
    problem = channels_first_problem(x.shape)
    if names is not None:  # their number settles it
        problem = f"has shape {x.shape} and {first} channel names" if len(names) == first != last else None
    if problem:
        raise InputError(
            f"{x} {problem}. Give --channel-axis first, or save np.moveaxis(x, 1, -1). "
            f"If these are {first}x{middle} images of {last} channels, give --channel-axis last."
        )


def _whole(array: FileArray) -> np.ndarray:
    if array.nbytes > _LARGEST_COLUMN or math.prod(array.shape) > _MOST_SAMPLES:
        raise InputError(
            f"{array} has shape {array.shape} and {array.nbytes:,} bytes, which is "
            "far too large. Give one short value for each sample or channel."
        )
    values = array.read()
    if values.dtype.kind not in "biufUSM" or values.shape != array.shape:
        raise InputError(f"{array} is of type {array.dtype}. Save real numbers or text.")
    if values.dtype.kind == "U":
        code_points = np.frombuffer(values.tobytes(), values.dtype.byteorder + "u4")
        if code_points.max(initial=0) > sys.maxunicode:
            raise InputError(f"{array} holds damaged text. Save it again.")
    return values


def _column(array: FileArray, x_shape: tuple[int, ...]) -> np.ndarray:
    count = x_shape[0]
    if array.shape not in ((count,), (count, 1)):
        last = array.shape == x_shape[-1:]
        raise InputError(
            f"{array} has shape {array.shape}, but x has {count} samples. "
            + ("Put the samples first, with np.moveaxis(x, -1, 0)." if last else "Give one for each.")
        )
    return _whole(array).reshape(count)


def _channels(path: Path, names: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    if count > _MOST_CHANNELS:
        raise InputError(
            f"x in {path} has {count:,} channels, over the limit of {_MOST_CHANNELS:,}. Save fewer."
        )
    if names is None:
        return tuple(f"channel{index + 1}" for index in range(count))
    if len(names) != count or len(set(names)) != count:
        raise InputError(
            f"channels in {path} is {', '.join(names[:20])}, but x has {count} channels. "
            "Give each one name of its own."
        )
    return names


def _groups(path: Path, groups: np.ndarray) -> np.ndarray:
    if groups.dtype.kind == "f":
        check_finite(f"groups in {path}", np.isfinite(groups))
        is_whole = (groups == groups.round()).all() and np.abs(groups).max() < 2.0**63
        return groups.astype(np.int64) if is_whole else as_text(groups)
    return groups.astype(np.int64) if groups.dtype.kind in "biu" else as_text(groups)


def _times(path: Path, values: np.ndarray) -> list[datetime]:
    cure = "Give ISO dates such as 2014-01-07T18:32:00, JSOC's 2014.01.07_18:32:00_TAI, or datetime64 values."
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    elif values.dtype.kind not in "US":
        raise InputError(f"time in {path} is of type {values.dtype}, whose unit is unknown. {cure}")
    times = []
    for row, text in enumerate(as_text(values).tolist()):
        if (time := parse_time(text)) is None:
            raise InputError(f"time in {path} is {text[:40]!r} for sample {row}. {cure}")
        times.append(time)
    return times
