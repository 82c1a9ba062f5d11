"""tensors.h5: the images, their labels and where each came from.

Samples with no images have no channels, and an x of shape (N, 0, 0, 0).
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from flarepipe._text import counted
from flarepipe.store import _hdf5
from flarepipe.store.files import reading
from flarepipe.store.provenance import Provenance

FORMAT = "flarepipe tensors"
FORMAT_VERSION = 3
_MAKER = "preprocess"
_BLOCK_BYTES = 2**24
_LEAST_ROW_BYTES = 256  # for the columns, where a row has little or no image

# A fingerprint is a digest of everything that decides a sample's values, then one of its files' sizes
# and times. The second is FILES_GONE when a file has been deleted, and then what was made from it stays.
Fingerprint = tuple[int, int]
FILES_GONE = 0


@dataclass(frozen=True)
class Block:
    """Some samples, with `x` (n, H, W, C) in the channels' own units and 1-D columns of n entries."""

    x: np.ndarray
    y: np.ndarray
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    fingerprints: np.ndarray | None = None  # (n, 2) uint64, by which `preprocess` knows what it has done


def joined(blocks: Sequence[Block], order: slice | np.ndarray = slice(None)) -> Block:
    """The rows of all the blocks, in this order, with the columns that they all have."""

    def join(arrays: list[Any]) -> Any:
        return None if arrays[0] is None else np.concatenate(arrays)[order]

    names = [name for name in blocks[0].columns if all(name in block.columns for block in blocks)]
    return Block(
        join([block.x for block in blocks]),
        join([block.y for block in blocks]),
        {name: join([block.columns[name] for block in blocks]) for name in names},
        join([block.fingerprints for block in blocks]),
    )


class Failure(NamedTuple):
    """A sample that `preprocess` or `import` could not use."""

    name: str
    reason: str
    detail: str


class CovariateTable(NamedTuple):
    """One kind of plain numbers beside the images."""

    names: Sequence[str]
    values: np.ndarray  # (N, len(names)); NaN where missing


class StoredImages:
    """The stored `x`, read by rows on demand; a failed checksum gives the error for a damaged file."""

    def __init__(self, path: Path, dataset: h5py.Dataset) -> None:
        self._path, self._dataset = path, dataset
        self.shape: tuple[int, ...] = dataset.shape

    def __getitem__(self, rows: Any) -> np.ndarray:
        if not math.prod(self.shape):
            return np.empty(self.shape, np.float32)[rows]
        with reading(self._path, _MAKER):
            if not isinstance(rows, np.ndarray):
                return self._dataset[rows]
            # HDF5 reads runs of rows several times faster than a list of them.
            runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
            return np.concatenate([self._dataset[run[0] : run[-1] + 1] for run in runs])


class Tensors:
    """An open tensors file. `x` (N, H, W, C) times `scale` (C) is in the channels' own units.

    docs/formats.md lists the columns.
    """

    def __init__(self, path: Path, file: h5py.File) -> None:
        self.path, self._file = path, file
        with reading(path, _MAKER):
            self.attrs = _hdf5.read_attributes(file)  # for users; our own code reads `provenance`
            self.x = StoredImages(path, file["x"])
            self.y = _hdf5.read_array(file["y"])
            self.scale = _hdf5.read_array(file["scale"])
            self.channels = tuple(_hdf5.read_array(file["channels"]).tolist())
            n, _, _, count = self.x.shape
            self._columns: dict[str, Any] = dict(file.get("flares", {}))
            kinds = dict(file.get("covariates", {}))
            self.covariates = {kind: _hdf5.read_array(values) for kind, values in kinds.items()}
            self.covariate_names: dict[str, tuple[str, ...]] = {
                kind: _hdf5.plain(values.attrs["names"]) for kind, values in kinds.items()
            }
            lengths = {len(column) for column in (*self._columns.values(), *kinds.values())}
            if self.y.shape != (n,) or lengths - {n} or {len(self.channels), len(self.scale)} != {count}:
                raise ValueError("its arrays disagree in length")
            self.version: int = self.attrs["format_version"]
            self.provenance = Provenance.from_attributes(self.attrs)
            if self.version == 1:
                self._columns |= self._lacking_in_version_1()
        self.question = self.provenance.question
        self.column_names = tuple(self._columns)

    def __len__(self) -> int:
        return len(self.y)

    def describe(self) -> str:
        """As in "64 samples of 50x50x10"."""
        samples = counted(len(self), "synthetic sample" if self.provenance.synthetic else "sample")
        images = f"of {'x'.join(map(str, self.x.shape[1:]))}" if self.channels else "with no images"
        return f"{samples} {images}"

    def flux_scale(self) -> str | None:
        """That of the labels, where the file names one alone."""
        column = self.column("flux_scale")
        scales = set(() if column is None else column.tolist()) - {""}
        return self.provenance.flux_scale or (scales.pop() if len(scales) == 1 else None)

    def warn_of_late_frames(self, warn: Callable[[str], None]) -> None:
        """Manifests of versions 1 and 2 may hold samples that show their flare past its peak."""
        leads = self.column("lead")
        offsets = [self.column(name) for name in self.column_names if name.endswith("_offset")]
        if leads is None or not offsets or self.provenance.preprocessing is None:
            return
        if count := np.count_nonzero(np.max(np.array(offsets), axis=0) > 60 * leads):
            warn(
                f"A frame was imaged after its flare's peak in {count:,} of {len(self):,} samples, which "
                "flatters any forecast. Run the same `flarepipe fetch` again, and then `preprocess`."
            )

    def column(self, name: str) -> np.ndarray | None:
        """A column of `flares/`, text as str; None where the file has no such column."""
        if name not in self._columns:
            return None
        with reading(self.path, _MAKER):
            return _hdf5.read_array(self._columns[name])

    def block(self, rows: slice | np.ndarray, names: Sequence[str] | None = None) -> Block:
        """These rows, which must rise, with the named columns or else all."""
        names = self.column_names if names is None else names
        with reading(self.path, _MAKER):
            columns = {name: _hdf5.read_array(self._columns[name], rows) for name in names}
        return Block(
            self.x[rows] * self.scale.astype(np.float32), self.y[rows], columns, self.fingerprints(rows)
        )

    def fingerprints(self, rows: slice | np.ndarray) -> np.ndarray | None:
        with reading(self.path, _MAKER):
            if "fingerprints" not in self._file:
                return None
            prints = self._file["fingerprints"][rows]
        if self.version == 1:
            prints[:, 1] = FILES_GONE  # it lacks columns, so a sample that still has its files is redone
        return prints

    def slices(self) -> Iterator[slice]:
        """All rows, a few megabytes at a time."""
        return row_slices(self.x.shape)

    def failures(self) -> list[Failure]:
        with reading(self.path, _MAKER):
            if "left_out" not in self._file:
                return []
            columns = [_hdf5.read_array(self._file["left_out"][name]).tolist() for name in Failure._fields]
        return [Failure(*row) for row in zip(*columns, strict=True)]

    def _lacking_in_version_1(self) -> dict[str, np.ndarray]:
        lacking: dict[str, Any] = {}
        if (peak := self.column("peak_time")) is not None:
            lead = self.column("lead")
            before = np.timedelta64(0, "s") if lead is None else np.round(60 * lead).astype("timedelta64[s]")
            lacking["forecast_time"] = (peak.astype("datetime64[s]") - before).astype(str)
        for frame in (name.removesuffix("_file") for name in self._columns if name.endswith("_file")):
            lacking |= {f"{frame}_converted": "", f"{frame}_assumed": ""}
            lacking |= {"is_sharp": True} if frame == "hmi" else {f"{frame}_level": np.nan}
        return {name: np.full(len(self), values) for name, values in lacking.items()}


@contextmanager
def open_tensors(path: Path) -> Iterator[Tensors]:
    with _hdf5.open_checked(path, FORMAT, FORMAT_VERSION, _MAKER) as file:
        yield Tensors(path, file)


def row_slices(shape: Sequence[int]) -> Iterator[slice]:
    step = max(1, _BLOCK_BYTES // max(4 * math.prod(shape[1:]), _LEAST_ROW_BYTES))
    return (slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step))


def scale_of(images: Iterable[np.ndarray]) -> np.ndarray:
    """For each channel, the power of two at or above its largest magnitude.

    Dividing by a power of two rounds nothing, so a sample's values do not depend on its company.
    """
    peak: Any = 0.0
    for x in images:
        peak = np.maximum(peak, np.abs(x).max(axis=0).max(axis=(0, 1), initial=0).astype(np.float64))
    return np.exp2(np.ceil(np.log2(np.where(peak > 0, peak, 1.0))).clip(-126, 127))


def write_tensors(
    path: Path,
    blocks: Iterable[Block],
    channels: Sequence[str],
    scale: np.ndarray,
    provenance: Provenance,
    failures: Sequence[Failure] = (),
    covariates: Mapping[str, CovariateTable] | None = None,
) -> None:
    """Stream at least one block into a new file, which then replaces `path`."""
    digests = hashlib.sha256(scale.tobytes()), hashlib.sha256()
    with _hdf5.create(path, FORMAT, FORMAT_VERSION) as (file, check):
        flares = file.create_group("flares", track_order=True)
        for block in blocks:
            x = np.ascontiguousarray(block.x / scale.astype(np.float32), dtype=np.float32)
            y = np.ascontiguousarray(block.y, dtype=np.float64)
            _append(file, "x", x, rows_a_chunk=1)
            _append(file, "y", y)
            for name, values in block.columns.items():
                _append(flares, name, _hdf5.storable(values))
            if block.fingerprints is not None:
                _append(file, "fingerprints", block.fingerprints)
            digests[0].update(x.data)
            digests[1].update(y.data)
            check()
        _hdf5.write_array(file, "channels", np.array(channels, dtype=str))
        _hdf5.write_array(file, "scale", scale)
        for index, name in enumerate(Failure._fields):
            _hdf5.write_array(file, f"left_out/{name}", np.array([row[index] for row in failures], dtype=str))
        identities = {}
        for kind, (names, values) in (covariates or {}).items():
            if not np.isnan(values).all():
                _hdf5.write_array(file, f"covariates/{kind}", values)
                _hdf5.write_attributes(file["covariates"][kind], {"names": tuple(names)})
                # In single precision, so that another platform's last digit makes no model out of date.
                rounded = np.where(np.isnan(values), np.inf, values).astype("<f4")
                identities[kind] = _short_digest(rounded.tobytes())
        identity = _short_digest(digests[0].digest() + digests[1].digest())
        made = replace(provenance, identity=identity, covariate_identities=identities)
        _hdf5.write_attributes(file, made.attributes())


def _short_digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _append(group: h5py.Group, name: str, values: np.ndarray, rows_a_chunk: int = 256) -> None:
    if name not in group:
        rest = values.shape[1:]
        group.create_dataset(
            name,
            shape=(0, *rest),
            maxshape=(None, *(side or None for side in rest)),
            chunks=(rows_a_chunk, *(side or 1 for side in rest)),  # HDF5 has no empty chunks
            dtype=values.dtype,
            fletcher32=values.dtype != _hdf5.TEXT,
        )
    dataset = group[name]
    start = len(dataset)
    dataset.resize(start + len(values), axis=0)
    if values.size:
        dataset[start:] = values
