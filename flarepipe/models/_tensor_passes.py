"""Passes over the tensor in fixed blocks of rows.

The blocks depend on the tensor's shape alone, so every sum is taken in the same order whether the rows
come from memory or from a file. Scaling is applied to what a pass returns, and x is never copied whole.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import get_blas_funcs

from flarepipe._errors import InputError
from flarepipe.models._stretch import STRETCHES, brightness, has_heavy_tails, stretched
from flarepipe.models.arrays import Tensor, is_in_memory
from flarepipe.models.derived_channels import add_inputs, check_inputs, typical_size

_BLOCK_VALUES = 2**18  # 1 MiB of float32: a block stays in the processor's cache while it is used
_PANEL_VALUES = 2**23  # standardised rows held at once for products of rows with rows
_KEPT_SHARE = 0.5  # of the memory budget; the rest is for the solver's own arrays
_TYPICAL_ROWS = 64  # enough to learn the stretch from
_ROUNDING = 1e-13  # spread, relative to the mean, that summing a constant channel can leave


@dataclass(frozen=True)
class Scaling:
    """All that is learnt from the training rows before a fit."""

    shape: tuple[int, ...]  # (H, W, C) of the raw tensor
    inputs: tuple[str, ...]
    softening: np.ndarray  # (C,) the typical |pixel| of each raw channel
    mean: np.ndarray  # (H, W, C') the mean image
    gain: np.ndarray  # (C',) 1 / the channel's RMS about the mean image; 0 for a constant channel
    stretch: np.ndarray | None  # (C,) s of the asinh(x / s) that takes the place of x
    brightness: np.ndarray  # (2, C) the lowest and highest mean |pixel| of a raw frame

    @property
    def varying(self) -> np.ndarray:
        """(C,) which raw channels the model can use."""
        return self.gain[: self.shape[2]] > 0


def old_brightness(mean: np.ndarray, gain: np.ndarray, channels: int) -> np.ndarray:
    """A generous `Scaling.brightness` for a model of the first release, which kept none."""
    spread = np.divide(1, gain, out=np.zeros_like(gain), where=gain > 0)
    return np.outer([0, 1], np.abs(mean).mean(axis=(0, 1)) + 3 * spread)[:, :channels]


def averages(length: int, most: int) -> np.ndarray:
    """(cells, length), with at `most` so many cells: each row takes the mean of one run of pixels."""
    cells = min(length, most)
    inside = np.arange(cells)[:, None] == np.arange(length) * cells // length
    return inside / inside.sum(axis=1, keepdims=True)


class Images:
    """A tensor, stretched, with derived channels, and standardised: by `scaling`, or else by its own."""

    def __init__(
        self,
        x: Tensor,
        inputs: Sequence[str] = (),
        memory: int | None = None,
        scaling: Scaling | None = None,
        stretch: str = "none",
    ) -> None:
        if scaling is not None and tuple(x.shape[1:]) != scaling.shape:
            raise InputError(
                f"The model was fitted on images of shape {scaling.shape} (H, W, C), and these are "
                f"{tuple(x.shape[1:])}. Prepare them as the training images were, or fit again."
            )
        self._x = x
        self._inputs = check_inputs(inputs) if scaling is None else scaling.inputs
        self.n, height, width, channels = map(int, x.shape)
        self.shape = (height, width, channels * (1 + len(self._inputs)))
        self.dtype = np.dtype(np.float64 if np.asarray(x[0:0]).dtype.itemsize > 4 else np.float32)
        step = max(1, _BLOCK_VALUES // int(np.prod(self.shape)))
        self._slices = [slice(start, min(start + step, self.n)) for start in range(0, self.n, step)]
        self._brightness = np.full((self.n, channels), np.nan)  # filled as the rows are first read
        self._raw: dict[int, np.ndarray] = {}
        self._kept: dict[int, np.ndarray] = {}
        if scaling is not None:
            self._room, self._stretch, self._softening = 0.0, scaling.stretch, scaling.softening
        else:  # only a fit comes back to its rows
            self._room = np.inf if memory is None else memory * _KEPT_SHARE
            self._stretch = self._learn_stretch(stretch)
            self._softening = self._learn_softening()
        self.scaling = scaling or self._learn_scaling()

    def brightness(self) -> np.ndarray:
        """The mean |pixel| of each raw frame, (N, C)."""
        for rows in self._slices:
            if np.isnan(self._brightness[rows.start, 0]):
                self._read(rows)
        return self._brightness

    def glare(self) -> np.ndarray:
        """(N,) the most that any channel's brightness is, as a multiple of its highest in training."""
        used = self.scaling.varying
        return (self.brightness()[:, used] / self.scaling.brightness[1, used]).max(axis=1, initial=0)

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Rows and their (n, H, W, C') values, neither centred nor scaled. Do not write to them."""
        for rows in self._slices:
            yield rows, self._block(rows)

    def standardised(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Like `blocks`, as centred and scaled float32 copies."""
        for rows in self._slices:
            yield rows, self._standardise(self._block(rows))

    def panels(
        self, first_row: int = 0, weights: np.ndarray | None = None
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Like `standardised`, times `weights`, in flat (n, H W C') pieces large enough for fast products."""
        slices = [rows for rows in self._slices if rows.start >= first_row]
        count = _PANEL_VALUES // _BLOCK_VALUES
        for group in (slices[start : start + count] for start in range(0, len(slices), count)):
            offset = group[0].start
            panel = np.empty((group[-1].stop - offset, *self.shape), np.float32)
            for rows in group:
                panel[rows.start - offset : rows.stop - offset] = self._standardise(self._block(rows))
            if weights is not None:
                panel *= weights.astype(np.float32).reshape(self.shape)
            yield slice(offset, group[-1].stop), panel.reshape(len(panel), -1)

    def contract(self, factor: np.ndarray, axis: int) -> np.ndarray:
        """Standardised images with `factor` (k, length) applied along the other axis than `axis`.

        Returns (length of `axis`, k, C', N): all that steps in the factor of `axis` need of the data.
        """
        channels = self.shape[2]
        out = np.zeros((self.shape[axis], len(factor), channels, self.n), self.dtype)
        if not factor.any():
            return out
        # The penalty leaves rows and margins of zeros, and the pixels under them need not be read.
        live, used = (
            slice(found[0], found[-1] + 1) for found in map(np.flatnonzero, (factor.any(1), factor.any(0)))
        )
        factor = factor[live, used].astype(self.dtype)

        def apply(block: np.ndarray) -> np.ndarray:
            if axis == 1:
                product = factor @ block.reshape(len(block), self.shape[0], -1)[:, used]
                return product.reshape(len(block), len(factor), -1, channels).transpose(2, 1, 3, 0)
            if channels == 1:
                return (block[:, :, used, 0] @ factor.T).transpose(1, 2, 0)[:, :, None]
            return (factor @ block[:, :, used]).transpose(1, 2, 3, 0)

        filled = out[:, live]
        for rows, block in self.blocks():
            filled[..., rows] = apply(block)
        filled -= apply(self.scaling.mean[None]).astype(self.dtype)
        filled *= self.scaling.gain[:, None].astype(self.dtype)
        return out

    def features(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A X Bᵀ of every standardised image and channel in float64, as (N, h, w, C')."""
        height, width, channels = self.shape
        out = np.empty((self.n, len(a), len(b), channels))
        for rows, block in self.blocks():
            centred = (block - self.scaling.mean).reshape(len(block), height, -1)
            out[rows] = b @ (a @ centred).reshape(len(block), len(a), width, channels)
        out *= self.scaling.gain
        return out

    def weighted_features(self, weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A (Σ wₙ Xₙ) Bᵀ of the standardised images for each row w of `weights` (K, N), as (K, h, w, C')."""
        add_product = get_blas_funcs("gemm", dtype=self.dtype)
        sums = np.zeros((len(weights), self.scaling.mean.size), self.dtype)
        for rows, block in self.blocks():
            flat = block.reshape(len(block), -1)
            add_product(1.0, flat.T, weights[:, rows].T, beta=1.0, c=sums.T, overwrite_c=True)
        out = np.empty((len(weights), len(a), len(b), self.shape[2]))
        for index, total in enumerate(weights.sum(axis=1)):
            centred = sums[index].reshape(self.shape) - total * self.scaling.mean
            out[index] = b @ np.tensordot(a, centred, 1)
        return out * self.scaling.gain

    def _standardise(self, block: np.ndarray) -> np.ndarray:
        flat = block.reshape(len(block), self.shape[0], -1)
        flat = flat - self.scaling.mean.reshape(flat.shape[1:]).astype(self.dtype)
        flat *= np.tile(self.scaling.gain, self.shape[1]).astype(self.dtype)
        return flat.astype(np.float32, copy=False).reshape(block.shape)

    def _read(self, rows: slice) -> np.ndarray:
        if rows.start in self._raw:
            return self._raw[rows.start]
        block = np.ascontiguousarray(self._x[rows], dtype=self.dtype)
        if np.isnan(self._brightness[rows.start, 0]):
            self._brightness[rows] = brightness(block)
            if not np.isfinite(self._brightness[rows]).all():
                row, _, _, channel = np.argwhere(~np.isfinite(block))[0]
                raise InputError(
                    f"x holds NaN or infinity, first in row {rows.start + row}, channel {channel}. "
                    "Fill those pixels, with zero for example, or drop the rows."
                )
        if not is_in_memory(self._x):
            self._keep(self._raw, rows, block)
        return block

    def _block(self, rows: slice) -> np.ndarray:
        if rows.start in self._kept:
            return self._kept[rows.start]
        if self._stretch is None and not self._inputs:
            return self._read(rows)
        block = self._stretched(rows)
        if self._inputs:
            block = add_inputs(block, self._inputs, self._softening)
        self._room += self._forget(rows)
        self._keep(self._kept, rows, block)
        return block

    def _stretched(self, rows: slice) -> np.ndarray:
        return self._read(rows) if self._stretch is None else stretched(self._read(rows), self._stretch)

    def _keep(self, shelf: dict[int, np.ndarray], rows: slice, block: np.ndarray) -> None:
        if block.nbytes <= self._room:
            self._room -= block.nbytes
            shelf[rows.start] = block

    def _forget(self, rows: slice) -> int:
        """Drop what is kept of these rows, and return its size."""
        return sum(shelf.pop(rows.start).nbytes for shelf in (self._raw, self._kept) if rows.start in shelf)

    def _learn_stretch(self, stretch: str) -> np.ndarray | None:
        if not isinstance(stretch, str) or stretch not in STRETCHES:
            raise InputError(f"Unknown stretch {stretch!r}. Choose from: {', '.join(STRETCHES)}.")
        if stretch == "none" or (stretch == "auto" and not has_heavy_tails(self.brightness())):
            return None
        # Rows spread over all that show each channel, since some channels may be blank in most.
        chosen = np.zeros(self.n, bool)
        for lit in map(np.flatnonzero, self.brightness().T):
            chosen[lit[:: 1 + len(lit) // _TYPICAL_ROWS]] = True
        pieces = (self._read(rows)[chosen[rows]] for rows in self._slices if chosen[rows].any())
        return typical_size(pieces, self._brightness.shape[1])

    def _learn_softening(self) -> np.ndarray:
        return typical_size(
            map(self._stretched, self._slices if self._inputs else ()), self._brightness.shape[1]
        )

    def _learn_scaling(self) -> Scaling:
        # Sums of differences from the first image: one pass, and no cancellation under a large offset.
        first = self._block(self._slices[0])[0].astype(float)
        total, squares = np.zeros(self.shape), np.zeros(self.shape)
        for _, block in self.blocks():
            difference = block - first
            total += difference.sum(axis=0)
            squares += np.einsum("n...,n...->...", difference, difference)
        if not np.isfinite(squares).all():
            raise InputError("x holds values too large to square. Divide it by a constant.")
        shift = total / self.n
        spread = np.sqrt(np.maximum(squares / self.n - shift**2, 0).mean(axis=(0, 1)))
        mean = first + shift
        varies = spread > _ROUNDING * np.abs(mean).max(axis=(0, 1))
        gain = np.divide(1, spread, out=np.zeros_like(spread), where=varies)
        levels = self.brightness()
        return Scaling(
            tuple(map(int, self._x.shape[1:])),
            self._inputs,
            self._softening,
            mean,
            gain,
            self._stretch,
            np.array([levels.min(axis=0), levels.max(axis=0)]),
        )
