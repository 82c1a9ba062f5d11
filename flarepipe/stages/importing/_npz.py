"""Reads a user's own arrays from an .npz file."""

import zipfile
import zlib
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError

_NAMES = ("x", "y", "groups", "time", "channels", "synthetic")


@dataclass(frozen=True)
class Arrays:
    x: np.ndarray  # (N, H, W, C)
    y: np.ndarray
    channels: tuple[str, ...]
    groups: np.ndarray | None  # whole numbers or text
    time: np.ndarray | None  # ISO UTC text
    synthetic: bool
    ignored: tuple[str, ...]


def read_arrays(path: Path) -> Arrays:
    found, ignored = _load(path)
    if "x" not in found or "y" not in found:
        names = ", ".join([*found, *ignored]) or "nothing"
        raise InputError(
            f"{path} needs arrays named x and y, and holds {names}. Use np.savez(file, x=x, y=y)."
        )
    x, y = found["x"], found["y"]
    if x.ndim == 3:
        x = x[..., None]
    if x.ndim != 4 or 0 in x.shape:
        raise InputError(
            f"x in {path} has shape {found['x'].shape}. Save it as (samples, height, width, channels)."
        )
    columns = {
        name: _column(path, name, found[name], len(x)) for name in ("y", "groups", "time") if name in found
    }
    y = columns["y"]
    _check_numbers(path, "x", x)
    _check_numbers(path, "y", y)
    return Arrays(
        x,
        y.astype(np.float64),
        _channels(path, found.get("channels"), x.shape[-1]),
        _groups(path, columns["groups"]) if "groups" in columns else None,
        _times(path, columns["time"]) if "time" in columns else None,
        bool(found.get("synthetic", np.False_).astype(bool).any()),
        ignored,
    )


def _load(path: Path) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Give the path of an .npz file.")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is not a whole .npz file. Save it with np.savez(file, x=x, y=y).")
    found, ignored = {}, []
    try:
        with np.load(path, allow_pickle=False) as archive:
            for key in archive:
                name = key if key.lower() in archive else key.lower()
                if name in _NAMES:
                    found[name] = np.asarray(archive[key])
                else:
                    ignored.append(key)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error):
            raise InputError(
                f"{key} in {path} holds Python objects, which are not loaded because they can run code. "
                f"Save it as numbers or text, as in np.asarray({key}, dtype=str)."
            ) from error
        raise InputError(f"{path} is damaged ({error}). Save it again with np.savez.") from error
    return found, tuple(ignored)


def _column(path: Path, name: str, values: np.ndarray, count: int) -> np.ndarray:
    if values.shape not in ((count,), (count, 1)):
        raise InputError(
            f"{name} in {path} has shape {values.shape}, but x has {count} samples. Give one for each."
        )
    return values.reshape(count)


def _check_numbers(path: Path, name: str, values: np.ndarray) -> None:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} in {path} is of type {values.dtype}. Save it as real numbers.")
    if values.dtype.kind == "f":
        largest = float(np.finfo(np.float32).max)
        bad = [row for row, value in enumerate(values) if not float(np.abs(value).max()) <= largest]
        if bad:
            raise InputError(
                f"{name} in {path} is NaN, infinite or beyond float32 in {len(bad)} samples, the first being "
                f"number {bad[0]}. Fill or drop those."
            )


def _channels(path: Path, names: np.ndarray | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"channel{index + 1}" for index in range(count))
    channels = tuple(_text(names.reshape(-1)).tolist())
    if len(channels) != count or len(set(channels)) != count:
        raise InputError(
            f"channels in {path} is {', '.join(channels)}, but the last axis of x has {count} channels. "
            "Give each one name of its own."
        )
    return channels


def _groups(path: Path, groups: np.ndarray) -> np.ndarray:
    if groups.dtype.kind == "f":
        _check_numbers(path, "groups", groups)
        return groups.astype(np.int64) if (groups == groups.round()).all() else _text(groups)
    return groups.astype(np.int64) if groups.dtype.kind in "biu" else _text(groups)


def _times(path: Path, times: np.ndarray) -> np.ndarray:
    cure = "Give ISO dates such as 2014-01-07T18:32:00, or numpy datetime64 values."
    if times.dtype.kind == "M":
        times = times.astype("datetime64[s]")
    elif times.dtype.kind not in "US":
        raise InputError(f"time in {path} is of type {times.dtype}, whose unit is unknown. {cure}")
    result = []
    for row, text in enumerate(_text(times).tolist()):
        try:
            time = datetime.fromisoformat(text)
        except ValueError:
            raise InputError(f"time in {path} is {text!r} for sample {row}. {cure}") from None
        result.append((time.astimezone(UTC) if time.tzinfo else time).replace(tzinfo=None).isoformat())
    return np.array(result)


def _text(values: np.ndarray) -> np.ndarray:
    text = np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values.astype(str)
    return np.char.strip(text)
