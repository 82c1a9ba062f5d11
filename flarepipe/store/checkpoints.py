"""Samples that are already preprocessed: the last tensors.h5, and the parts of unfinished runs.

An HDF5 file does not survive a kill while it is being changed. So new samples go into small whole
files in tensors.parts/, and tensors.h5 is only ever replaced, by a merge of those and itself.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import FILES_GONE, Block, joined, open_tensors, row_slices, write_tensors
from flarepipe.store.workdir import Workdir


class StoredIndex:
    """An index of the stored samples, at 32 bytes a sample. Hold the lock of `preprocess`."""

    def __init__(self, workdir: Workdir) -> None:
        self._paths = _parts(workdir)[::-1] + ([workdir.tensors] if workdir.tensors.exists() else [])
        tables = [np.empty((0, 4), np.uint64)]
        for source, path in enumerate(self._paths):
            with open_tensors(path) as tensors:
                prints = tensors.fingerprints(slice(None))
            if prints is not None:
                places = np.column_stack([np.full(len(prints), source), np.arange(len(prints))])
                tables.append(np.hstack([prints, places.astype(np.uint64)]))
        table = np.concatenate(tables)
        self._keys, newest = np.unique(table[:, 0], return_index=True)
        self._stamps, self._places = table[newest, 1], table[newest, 2:].astype(np.int64)

    def find(self, fingerprints: np.ndarray) -> np.ndarray:
        """The entry in this index of each of the (N, 2) fingerprints; -1 for a sample that is not stored."""
        if not len(self._keys):
            return np.full(len(fingerprints), -1)
        keys, stamps = fingerprints.T
        entries = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        same_files = (stamps == self._stamps[entries]) | (stamps == FILES_GONE)
        return np.where((self._keys[entries] == keys) & same_files, entries, -1)

    def blocks(
        self, entries: np.ndarray, shape: Sequence[int], names: Sequence[str] | None = None
    ) -> Iterator[Block]:
        """These entries, in this order, with the named columns or else all. `shape` is one sample's."""
        for chunk in row_slices((len(entries), *shape)):
            places, order = np.unique(self._places[entries[chunk]], axis=0, return_inverse=True)
            pieces = []
            for source in np.unique(places[:, 0]):
                with open_tensors(self._paths[source]) as tensors:
                    pieces.append(tensors.block(places[places[:, 0] == source, 1], names))
            yield joined(pieces, order.reshape(-1))


def write_part(workdir: Workdir, block: Block, channels: Sequence[str]) -> None:
    number = max((int(path.stem) for path in _parts(workdir)), default=0) + 1
    path = workdir.tensor_parts / f"{number:08d}.h5"
    write_tensors(path, [block], channels, np.ones(len(channels)), Provenance())


def _parts(workdir: Workdir) -> list[Path]:
    return sorted(workdir.tensor_parts.glob("[0-9]" * 8 + ".h5"))
