"""Plain values in and out of HDF5, with one clear error for a file that cannot be read."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from flarepipe import __version__
from flarepipe._errors import StoreError
from flarepipe.store._guarded_write import open_sink
from flarepipe.store.files import atomic, check_version, missing, reading

TEXT = h5py.string_dtype()


@contextmanager
def create(path: Path, kind: str, version: int) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """A new file that replaces `path` once it is whole, and a check to call now and then in a long write."""
    with (
        atomic(path) as temporary,
        open_sink(temporary) as sink,
        h5py.File(sink, "w", libver=("v110", "v110")) as file,  # this layout has checksums on its metadata
    ):
        file.attrs.update(format=kind, format_version=version, flarepipe_version=__version__)
        yield file, sink.check


def open_checked(path: Path, kind: str, version: int, command: str) -> h5py.File:
    """Open a file of this kind and at most this version. `command` is what makes it."""
    if not path.exists():
        raise missing(path, command)
    if path.is_dir():
        raise StoreError(
            f"{path} is a folder. Give the path of the .h5 file that `flarepipe {command}` made."
        )
    with reading(path, command):
        file = _open(path)
        try:
            found = plain(file.attrs.get("format", kind))
            if found != kind:
                raise StoreError(
                    f"{path} is a {found} file, not a {kind} file. Give the one from `{command}`."
                )
            check_version(path, int(file.attrs["format_version"]), version)
        except BaseException:
            file.close()
            raise
    return file


def _open(path: Path) -> h5py.File:
    try:
        # Files are replaced whole and never edited, so HDF5's lock would only fail on network disks.
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # a notebook has it open already, and HDF5 wants the same setting


def plain(value: Any) -> Any:
    """An attribute as Python has it: arrays become tuples."""
    if isinstance(value, np.ndarray):
        return tuple(map(plain, value)) if value.ndim else plain(value[()])
    if isinstance(value, np.generic):
        value = value.item()
    return value.decode() if isinstance(value, bytes) else value


def storable(values: Any) -> np.ndarray:
    """An array that h5py can write: text becomes UTF-8 of any length."""
    array = np.asarray(values)
    if array.dtype.kind not in "UO":
        return array
    return np.array([_storable_text(text) for text in array.ravel().tolist()], TEXT).reshape(array.shape)


def _storable_text(text: str) -> str:
    """HDF5 takes neither a NUL nor the half characters by which Python keeps an undecodable file name."""
    return text.encode(errors="replace").decode().replace("\0", " ")


def write_attributes(target: h5py.HLObject, values: dict[str, Any]) -> None:
    for key, value in values.items():
        if value is not None:
            target.attrs[key] = storable(value) if isinstance(value, str | tuple | list) else value


def read_attributes(source: h5py.HLObject) -> dict[str, Any]:
    return {key: plain(value) for key, value in source.attrs.items()}


def write_array(group: h5py.Group, name: str, values: Any) -> None:
    array = storable(values)
    group.create_dataset(
        name, data=array, fletcher32=array.ndim > 0 and array.size > 0 and array.dtype != TEXT
    )


def read_array(dataset: h5py.Dataset | np.ndarray, rows: Any = ()) -> np.ndarray:
    """Text comes back as an array of str."""
    if isinstance(dataset, h5py.Dataset) and h5py.check_string_dtype(dataset.dtype):
        return np.asarray(dataset.asstr()[rows], dtype=str)
    return np.asarray(dataset[rows])
