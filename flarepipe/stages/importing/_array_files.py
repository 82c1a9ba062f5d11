"""The arrays of an .npz or HDF5 file. Each one's size is checked before any memory is set aside for it."""

import io
import json
import math
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tokenize import TokenError

import h5py
import numpy as np

from flarepipe._errors import FlarepipeError, InputError
from flarepipe.store.tensors import row_slices

_SAVE = "np.savez(file, x=x, y=y)"
_DEFLATED = 1032  # the most bytes that one byte of a zip or gzip stream can give
_LONGEST_HEADER = 2**14  # bytes; NumPy's own limit is lower, but is applied after the header is read
_LARGEST_DIRECTORY = 2**24  # bytes of a zip's list of names; SDOBenchmark's full set has more
_LARGEST_CHUNK = 2**30  # bytes that HDF5 unpacks at once
_PRINT_TEXT = """
import faulthandler, json, sys, h5py, numpy
path, name, seconds = sys.argv[1:]
faulthandler.dump_traceback_later(float(seconds), exit=True)
texts = h5py.File(path, "r", locking=False)[name].asstr("utf-8", "replace")[()]
print(json.dumps([text[:1000] for text in numpy.ravel(texts)]))
"""


@dataclass(frozen=True)
class FileArray:
    """One array, not yet read."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    held: int  # the most bytes that the file can give for it
    read: Callable[[], np.ndarray]
    blocks: Callable[[], Iterator[np.ndarray]]  # a few megabytes at a time

    def __str__(self) -> str:
        return f"{self.name} in {self.path}"

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def __post_init__(self) -> None:
        if self.nbytes > self.held or min(self.shape, default=0) < 0:
            raise InputError(
                f"{self.path} is damaged: {self.name} declares the shape {self.shape}, or {self.nbytes:,} "
                f"bytes, and holds at most {self.held:,}. Save it again, as with {_SAVE}."
            )


Arrays = dict[str, Callable[[], FileArray]]  # by name; only those that are wanted are opened


def open_arrays(path: Path, stack: ExitStack) -> Arrays | None:
    """None if the file is meant to be a table. Otherwise it stays open until `stack` closes."""
    with path.open("rb") as file:
        if file.read(6) == np.lib.format.MAGIC_PREFIX:
            raise InputError(
                f"{path} is a .npy file, which holds one array, so it lacks y, the label of each image. "
                f"Save both in one file with {_SAVE}."
            )
    with _reading(path):
        if h5py.is_hdf5(path):
            return _datasets(path, stack.enter_context(h5py.File(path, "r")))
        if zipfile.is_zipfile(path):
            archive = stack.enter_context(_zip(path))
            members = archive.namelist()
            if any(name.endswith("meta_data.csv") for name in members):
                raise InputError(f"{path} is SDOBenchmark's zip archive. Unpack it, and give the folder.")
            if any(name.endswith(".npy") for name in members):
                return {name.removesuffix(".npy"): partial(_npy, path, archive, name) for name in members}
    if path.suffix.lower() in (".npz", ".npy", ".h5", ".hdf5"):
        raise InputError(f"{path} is not a whole .npz or HDF5 file. Save it with {_SAVE}.")
    return None


def _zip(path: Path) -> zipfile.ZipFile:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**16 - 22))
        end_record = file.read().rpartition(b"PK\x05\x06")[2]
    if int.from_bytes(end_record[8:12], "little") > _LARGEST_DIRECTORY:
        raise InputError(
            f"{path} is a zip archive of very many files. If it is SDOBenchmark, unpack it and give the "
            f"folder. Otherwise save all samples as one array, with {_SAVE}."
        )
    return zipfile.ZipFile(path)


def _npy(path: Path, archive: zipfile.ZipFile, member: str) -> FileArray:
    name, entry, npy = member.removesuffix(".npy"), archive.getinfo(member), np.lib.format
    with _reading(path), archive.open(entry) as file:
        head = io.BytesIO(file.read(_LONGEST_HEADER))
        is_first_version = npy.read_magic(head) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(head)
    if dtype.hasobject:
        raise InputError(
            f"{name} in {path} holds Python objects, which are not loaded as they can run code. "
            f"Save it as numbers or text, as in np.asarray({name}, dtype=str)."
        )

    def parts(shapes: list[tuple[int, ...]]) -> Iterator[np.ndarray]:
        with _reading(path), archive.open(entry) as file:
            file.read(head.tell())
            for part in shapes:
                content = file.read(math.prod(part) * dtype.itemsize)
                yield np.frombuffer(content, dtype).reshape(part, order="F" if is_fortran else "C")

    def blocks() -> Iterator[np.ndarray]:
        if not is_fortran:
            return parts([(rows.stop - rows.start, *shape[1:]) for rows in row_slices(shape)])
        try:
            (whole,) = parts([shape])  # in this order a sample is scattered
        except MemoryError:
            raise InputError(
                f"{name} in {path} is in Fortran order, and does not fit in memory at once. "
                f"Save np.ascontiguousarray({name}), which is read in parts."
            ) from None
        return (whole[rows] for rows in row_slices(shape))

    packing = 1 if entry.compress_type == zipfile.ZIP_STORED else _DEFLATED
    held = min(entry.file_size, packing * path.stat().st_size) - head.tell()
    return FileArray(path, name, shape, dtype, held, lambda: next(parts([shape])), blocks)


def _datasets(path: Path, file: h5py.File) -> Arrays:
    """Those at the top of the file, or else in its only group."""
    if "flarepipe_version" in file.attrs:
        raise InputError(
            f"{path} is flarepipe's own file, which needs no import. Copy it into a work folder."
        )
    group = file
    if len(file) == 1 and isinstance(only := file[next(iter(file))], h5py.Group):
        group = only
    return {str(name): partial(_dataset, path, group, name) for name in group}


def _dataset(path: Path, group: h5py.Group, name: str) -> FileArray:
    def read(rows: slice | tuple[()] = ()) -> np.ndarray:
        with _reading(path):
            return _text(path, dataset) if dataset.dtype.hasobject else np.asarray(dataset[rows])

    with _reading(path):
        dataset = group[name]
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            raise InputError(f"{name} in {path} is not an array. Save it as one HDF5 dataset.")
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{name} in {path} lies in other files. Save its values in this one.")
        if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > _LARGEST_CHUNK:
            raise InputError(f"{name} in {path} has chunks of over 1 GB. Save it with smaller ones.")
        # HDF5 gives zeros for what was never written, however much that is.
        held = min(dataset.id.get_storage_size(), path.stat().st_size) * (_DEFLATED if dataset.chunks else 1)
        shape = dataset.shape
        return FileArray(path, name, shape, dataset.dtype, held, read, lambda: map(read, row_slices(shape)))


def _text(path: Path, dataset: h5py.Dataset) -> np.ndarray:
    """Damaged text of variable length can send HDF5 into an endless loop, so another process reads it."""
    seconds = 3 + dataset.size / 1e5
    line = [sys.executable, "-P", "-c", _PRINT_TEXT, str(path), dataset.name, str(seconds)]
    done = subprocess.run(line, capture_output=True)
    if done.returncode:
        raise ValueError(f"{dataset.name} cannot be read as text")
    return np.array(json.loads(done.stdout), dtype=str).reshape(dataset.shape)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FlarepipeError:
        raise
    except (
        *(OSError, ValueError, EOFError, RuntimeError, KeyError, TypeError, OverflowError),
        *(SyntaxError, TokenError, zipfile.BadZipFile, zlib.error),
    ) as error:
        raise InputError(f"{path} is damaged ({error}). Save it again, as with {_SAVE}.") from error
