"""The arrays of an .npz file, whose headers are checked before any memory is set aside for them."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np

from flarepipe._errors import FlarepipeError, InputError
from flarepipe.store.tensors import row_slices

_MOST_PACKED = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: 1032}  # bytes that one byte of the file can give


class Member:
    """One array, not yet read."""

    def __init__(self, path: Path, entry: zipfile.ZipInfo) -> None:
        self._path, self._entry, self.name = path, entry, entry.filename.removesuffix(".npy")
        with self._open() as file:
            most = path.stat().st_size * _MOST_PACKED.get(entry.compress_type, entry.file_size)
            held = min(entry.file_size, most) - file.tell()
        if self.dtype.hasobject:
            raise InputError(
                f"{self.name} in {path} holds Python objects, which are not loaded as they can run code. "
                f"Save it as numbers or text, as in np.asarray({self.name}, dtype=str)."
            )
        declared = math.prod(self.shape) * self.dtype.itemsize
        if declared > held or min(self.shape, default=0) < 0:
            raise InputError(
                f"{path} is damaged: {self.name} declares the shape {self.shape}, or {declared:,} bytes, "
                f"and holds {held:,}. Save it again with np.savez."
            )

    def read(self) -> np.ndarray:
        with self._open() as file:
            return self._take(file, self.shape)

    def blocks(self) -> Iterator[np.ndarray]:
        """A few megabytes at a time. In Fortran order a sample is scattered, so all is read first."""
        if self._fortran:
            whole = self.read()
            yield from (whole[rows] for rows in row_slices(self.shape))
            return
        with self._open() as file:
            for rows in row_slices(self.shape):
                yield self._take(file, (rows.stop - rows.start, *self.shape[1:]))

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        """The file, just past its header."""
        with _reading(self._path), zipfile.ZipFile(self._path) as archive, archive.open(self._entry) as file:
            npy = np.lib.format
            header = (
                npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            )
            self.shape, self._fortran, self.dtype = header(file)
            yield file

    def _take(self, file: IO[bytes], shape: tuple[int, ...]) -> np.ndarray:
        size = math.prod(shape) * self.dtype.itemsize
        try:
            content = file.read(size)
        except MemoryError:
            cure = f"np.ascontiguousarray({self.name}), which is read in parts" if self._fortran else "less"
            raise InputError(
                f"{self.name} in {self._path} needs {size / 1e9:,.1f} GB of memory at once. Save {cure}."
            ) from None
        return np.frombuffer(content, self.dtype).reshape(shape, order="F" if self._fortran else "C")


def entries(path: Path) -> dict[str, zipfile.ZipInfo]:
    """What the file holds, by the names that `np.load` gives."""
    if not path.is_file():
        raise InputError(f"{path} does not exist. Give an .npz file, or the folder of SDOBenchmark.")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path} is not a whole .npz file. Save it with np.savez(file, x=x, y=y).")
    with _reading(path), zipfile.ZipFile(path) as archive:
        return {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except FlarepipeError:
        raise
    except (OSError, ValueError, EOFError, RuntimeError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path} is damaged ({error}). Save it again with np.savez.") from error
