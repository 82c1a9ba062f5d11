"""How each worker gets at the flat copy of the images."""

import math
from pathlib import Path

import numpy as np

from flarepipe.models.arrays import Tensor
from flarepipe.store.tensors import map_tensor


def open_images(path: Path, memory: int | None) -> Tensor:
    """Mapped, so that processes share it; but a map of more than `memory` bytes would all become resident."""
    return map_tensor(path) if memory is None or path.stat().st_size <= memory else _ReadOnDemand(path)


class _ReadOnDemand:
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            np.lib.format.read_magic(file)
            self.shape, _, self._dtype = np.lib.format.read_array_header_1_0(file)
            self._path, self._start = path, file.tell()

    def __getitem__(self, rows: slice) -> np.ndarray:
        first, stop, _ = rows.indices(self.shape[0])
        block = np.empty((stop - first, *self.shape[1:]), self._dtype)
        with self._path.open("rb") as file:
            file.seek(self._start + first * math.prod(self.shape[1:]) * block.itemsize)
            file.readinto(block)  # type: ignore[arg-type]
        return block
