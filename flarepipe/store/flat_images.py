"""Images as plain float32 in a temporary file, whose scattered rows any process can read quickly."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flarepipe.store.files import remove_partial_files, scratch_file, writing
from flarepipe.store.tensors import Tensors, row_slices

_DTYPE = np.dtype("<f4")


@dataclass(frozen=True)
class FlatImages:
    """Read on demand and not mapped: a map all becomes resident, whatever a model's memory budget is."""

    path: Path
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> np.ndarray:
        first, stop, _ = rows.indices(self.shape[0])
        block = np.empty((stop - first, *self.shape[1:]), _DTYPE)
        with self.path.open("rb") as file:
            file.seek(first * math.prod(self.shape[1:]) * _DTYPE.itemsize)
            if file.readinto(block.data) != block.nbytes:
                raise OSError(f"{self.path} is cut short")
        return block

    def blocks(self) -> Iterator[np.ndarray]:
        return (self[rows] for rows in row_slices(self.shape))


@contextmanager
def flat_copy(tensors: Tensors) -> Iterator[FlatImages]:
    """It lies beside the file, and is deleted after the block. Hold the stage's lock."""
    beside = tensors.path.resolve().with_name("x")
    remove_partial_files(beside.parent, beside.name)
    with scratch_file(beside) as path:
        with writing(path), path.open("wb") as file:
            for rows in tensors.slices():
                file.write(np.ascontiguousarray(tensors.x[rows], _DTYPE).data)
        yield FlatImages(path, tensors.x.shape)
