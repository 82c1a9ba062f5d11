"""Images averaged over cells of a few pixels, on which the maps are found in a fraction of the time."""

from dataclasses import replace

import numpy as np

from flarepipe.models._tensor_passes import Images, averages

_CELLS = 25  # along each axis, at most


class Binned(Images):
    """A factor for these images, times `down` or `across`, is one for `fine` that gives the same features.

    The memory that `fine` holds passes to these images as they are read.
    """

    def __init__(self, fine: Images, latent: tuple[int, int]) -> None:
        self.down, self.across = (averages(fine.shape[axis], max(_CELLS, latent[axis])) for axis in (0, 1))
        self.n, self.dtype, self.shape = fine.n, fine.dtype, (len(self.down), len(self.across), fine.shape[2])
        self.scaling = replace(fine.scaling, mean=self._bin(fine.scaling.mean[None])[0])
        count = fine.scaling.mean.size // self.scaling.mean.size
        groups = [fine._slices[start : start + count] for start in range(0, len(fine._slices), count)]
        self._slices = [slice(group[0].start, group[-1].stop) for group in groups]
        self._fine, self._groups = fine, {group[0].start: group for group in groups}
        self._kept, self._room = {}, fine._room
        fine._room = -np.inf

    def _block(self, rows: slice) -> np.ndarray:
        if rows.start in self._kept:
            return self._kept[rows.start]
        block = np.concatenate([self._bin(self._fine._block(part)) for part in self._groups[rows.start]])
        self._room += sum(map(self._fine._forget, self._groups[rows.start]))
        self._keep(self._kept, rows, block)
        return block

    def _bin(self, block: np.ndarray) -> np.ndarray:
        lines = self.down.astype(block.dtype) @ block.reshape(*block.shape[:2], -1)
        return self.across.astype(block.dtype) @ lines.reshape(len(block), len(self.down), *block.shape[2:])
