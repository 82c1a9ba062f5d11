"""Reads a user's own arrays from an .npz file."""

import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError
from flarepipe.catalog.classes import flux_of_class
from flarepipe.catalog.labels import QUIET, exact_label
from flarepipe.catalog.regions import parse_region
from flarepipe.catalog.times import parse_time
from flarepipe.stages.importing._imported import Imported
from flarepipe.stages.importing._members import Member, entries
from flarepipe.stages.progress import Progress
from flarepipe.store.provenance import Provenance

CHANNEL_AXES = ("first", "last")
Y_KINDS = ("label", "flux", "class")

_COLUMNS = ("y", "groups", "time", "noaa")
_NAMES = ("x", *_COLUMNS, "channels", "synthetic")
_LARGEST_FLUX = 1e-2  # W/m², or X100; as labels, values up to this would all be C3.2
_MOST_VALUES = 2**30  # in a sample, which HDF5 keeps as one chunk
_MOST_CHANNELS = 12  # SDO's ten images of the Sun, and two to spare


def read_npz(
    path: Path, progress: Progress, horizon: float | None, channel_axis: str | None, y_is: str | None
) -> Imported:
    """With no `channel_axis` or `y_is`, the arrays must look like channels last and labels."""
    found = _members(path, horizon is None, progress)
    x = found["x"]
    if len(x.shape) not in (3, 4) or 0 in x.shape:
        raise InputError(f"x in {path} has shape {x.shape}. Save it as (samples, height, width, channels).")
    if math.prod(x.shape[1:]) >= _MOST_VALUES:
        raise InputError(f"x in {path} has shape {x.shape}, over 4 GB a sample. Save smaller images.")
    _check_real(path, "x", x.dtype)
    given = {name: _column(path, found[name], x.shape) for name in _COLUMNS if name in found}
    names = tuple(_text(found["channels"].read().ravel()).tolist()) if "channels" in found else None
    if channel_axis is None:
        _check_channels_are_last(path, x.shape, names)
    axis = 1 if channel_axis == "first" else 3

    def images() -> Iterator[np.ndarray]:
        finite = []
        for block in x.blocks():
            with np.errstate(over="ignore"):
                block = block.astype(np.float32, copy=False)
            block = np.moveaxis(block, axis, 3) if block.ndim == 4 else block[..., None]
            finite.append(np.isfinite(block).all(axis=(1, 2, 3)))
            if finite[-1].all():
                yield block
        _check_finite(path, "x", np.concatenate(finite))

    columns = {"name": np.arange(x.shape[0]).astype(str)}
    if "groups" in given:
        columns["group"] = _groups(path, given["groups"])
    if "time" in given:
        columns["peak_time"] = columns["forecast_time"] = _times(path, given["time"])
    if "noaa" in given:
        columns["noaa"] = _regions(path, given["noaa"], columns.get("forecast_time"), progress)
    return Imported(
        images,
        _channels(path, names, x.shape[axis] if len(x.shape) == 4 else 1),
        _labels(path, given["y"], y_is, horizon, progress) if "y" in given else None,
        horizon,
        columns,
        Provenance(synthetic="synthetic" in found and bool(found["synthetic"].read().astype(bool).any())),
    )


def _members(path: Path, needs_y: bool, progress: Progress) -> dict[str, Member]:
    held = entries(path)
    if any(key.endswith("meta_data.csv") for key in held):
        raise InputError(f"{path} is SDOBenchmark's zip archive. Unpack it, and give the folder.")
    names = {key: key if key.lower() in held else key.lower() for key in held}
    if "x" not in names.values() or (needs_y and "y" not in names.values()):
        raise InputError(
            f"{path} needs arrays named x and y, and holds {', '.join(list(held)[:20]) or 'nothing'}. "
            "Use np.savez(file, x=x, y=y), or take y from a flare list with --catalog and --horizon."
        )
    if ignored := [key for key in held if names[key] not in _NAMES]:
        progress.note(f"Not imported: {', '.join(ignored)}. The known names are {', '.join(_NAMES)}.")
    return {names[key]: Member(path, held[key]) for key in held if names[key] in _NAMES}


def _column(path: Path, member: Member, x_shape: tuple[int, ...]) -> np.ndarray:
    count = x_shape[0]
    if member.shape not in ((count,), (count, 1)):
        last = member.shape == x_shape[-1:]
        raise InputError(
            f"{member.name} in {path} has shape {member.shape}, but x has {count} samples. "
            + ("Put the samples first, with np.moveaxis(x, -1, 0)." if last else "Give one for each.")
        )
    return member.read().reshape(count)


def _check_real(path: Path, name: str, dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{name} in {path} is of type {dtype}. Save it as real numbers.")


def _check_finite(path: Path, name: str, finite: np.ndarray) -> None:
    if not finite.all():
        raise InputError(
            f"{name} in {path} is NaN, infinite or beyond float32 in {np.count_nonzero(~finite)} samples, "
            f"the first being number {finite.argmin()}. Fill or drop those."
        )


def _check_channels_are_last(path: Path, shape: tuple[int, ...], names: tuple[str, ...] | None) -> None:
    if len(shape) != 4:
        return
    _, first, middle, last = shape
    if names is not None:
        suspect = len(names) == first != last
    elif middle == last:
        suspect = first < last and (first <= 4 or last > _MOST_CHANNELS)
    else:
        suspect = min(middle, last) >= max(2 * first, _MOST_CHANNELS + 1)
    if suspect:
        raise InputError(
            f"x in {path} has shape {shape}, which looks channels-first: (samples, channels, height, width). "
            "Give --channel-axis first, or save np.moveaxis(x, 1, -1). "
            f"If these are {first}x{middle} images of {last} channels, give --channel-axis last."
        )


def _channels(path: Path, names: tuple[str, ...] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"channel{index + 1}" for index in range(count))
    if len(names) != count or len(set(names)) != count:
        raise InputError(
            f"channels in {path} is {', '.join(names)}, but x has {count} channels. "
            "Give each one name of its own."
        )
    return names


def _labels(
    path: Path, values: np.ndarray, kind: str | None, horizon: float | None, progress: Progress
) -> np.ndarray:
    """y as labels. Within a horizon, a flux of 0 or an empty class is a quiet sample."""
    if kind == "class":
        values = np.array([_flux(path, row, text) for row, text in enumerate(_text(values).tolist())])
    elif values.dtype.kind in "US":
        raise InputError(
            f"y in {path} is text, such as {str(_text(values)[0])!r}. If these are GOES classes, "
            "give --y-is class. Otherwise save labels: log10(peak flux in W/m²) + 5.5."
        )
    _check_real(path, "y", values.dtype)
    y = values.astype(np.float64)
    _check_finite(path, "y", np.abs(y) <= np.finfo(np.float32).max)
    is_flux = (y >= 0) & (y <= _LARGEST_FLUX)
    if kind in ("flux", "class"):
        if not is_flux.all():
            raise InputError(
                f"y in {path} is {y[is_flux.argmin()]:g} for sample {is_flux.argmin()}, which is no flare's "
                f"peak flux. Give W/m², from 0 for none to {_LARGEST_FLUX:g}."
            )
        y = np.where(y > 0, exact_label(np.where(y > 0, y, 1.0)), QUIET)
    elif kind is None and y.any() and np.mean(is_flux[y != 0]) > 0.5:  # a few may be fill values, as -999
        raise InputError(
            f"y in {path} runs from {y.min():.3g} to {y.max():.3g}, which looks like a peak flux in W/m². "
            "Give --y-is flux, or save the label, np.log10(y) + 5.5. To fit y as it is, give --y-is label."
        )

    if horizon is not None:
        return np.where(y < QUIET + 1e-6, QUIET, y)
    if kind != "label" and (kind or y.min() == QUIET) and (quiet := np.count_nonzero(y < QUIET + 1e-6)):
        raise InputError(
            f"y in {path} marks {quiet} samples as quiet, and these have no size. Give --horizon for the "
            "chance of a flare within so many hours, and --flaring-only as well for its size."
            + ("" if kind else f" If {QUIET} is a plain number here, give --y-is label.")
        )
    if kind is None and (abs(np.median(y)) > 2.5 or (y == y.round()).all()):
        progress.warn(
            f"y in {path} runs from {y.min():.3g} to {y.max():.3g} and does not look like "
            "log10(peak flux in W/m²) + 5.5, so classes and their scores will mean nothing. "
            "Add 5.5 to a log flux, or give --y-is label if y is as you want it."
        )
    return y


def _flux(path: Path, row: int, text: str) -> float:
    try:
        return 0.0 if text.lower() in ("", "quiet", "none") else flux_of_class(text)
    except InputError as error:
        raise InputError(f"y in {path}, sample {row}: {error}") from None


def _groups(path: Path, groups: np.ndarray) -> np.ndarray:
    if groups.dtype.kind == "f":
        _check_finite(path, "groups", np.isfinite(groups))
        return groups.astype(np.int64) if (groups == groups.round()).all() else _text(groups)
    return groups.astype(np.int64) if groups.dtype.kind in "biu" else _text(groups)


def _regions(path: Path, values: np.ndarray, times: np.ndarray | None, progress: Progress) -> np.ndarray:
    """Full NOAA numbers, read as a flare list's are; 0 where unknown."""
    numbers, unread = np.zeros(len(values), np.int64), []
    for row, text in enumerate(_text(values).tolist()):
        when = datetime.min if times is None else datetime.fromisoformat(times[row])
        try:
            numbers[row] = parse_region(text, when) or 0
        except ValueError:
            unread.append(text)
    if unread:
        progress.warn(
            f"noaa in {path} is taken as unknown in {len(unread):,} samples, where it is no NOAA number, "
            f"such as {unread[0]!r}."
        )
    return numbers


def _times(path: Path, times: np.ndarray) -> np.ndarray:
    cure = "Give ISO dates such as 2014-01-07T18:32:00, or numpy datetime64 values."
    if times.dtype.kind == "M":
        times = times.astype("datetime64[s]")
    elif times.dtype.kind not in "US":
        raise InputError(f"time in {path} is of type {times.dtype}, whose unit is unknown. {cure}")
    result = []
    for row, text in enumerate(_text(times).tolist()):
        if (time := parse_time(text)) is None:
            raise InputError(f"time in {path} is {text!r} for sample {row}. {cure}")
        result.append(time.isoformat())
    return np.array(result)


def _text(values: np.ndarray) -> np.ndarray:
    text = np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values.astype(str)
    return np.char.strip(text)
