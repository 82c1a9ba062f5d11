"""The images as the models see them: stretched, standardised, and read in fixed blocks of rows.

The blocks depend on the tensor's shape alone, so every sum is taken in the same order whether the rows
come from memory or from a file. Scaling is applied to what a pass returns, and x is never copied whole.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from flarepipe._errors import InputError
from flarepipe.models._stretch import brightness, has_heavy_tails, stretched
from flarepipe.models.arrays import Tensor, check_tensor, is_in_memory
from flarepipe.models.derived_channels import add_inputs, check_inputs, typical_size
from flarepipe.models.names import STRETCHES

_BLOCK_VALUES = 2**18  # 1 MiB of float32: a block stays in the processor's cache while it is used
_PANEL_VALUES = 2**23  # standardised rows held at once for products of rows with rows
_CACHE_SHARE = 0.5  # of the memory budget; the rest is for the solver's own arrays
_TYPICAL_ROWS = 64  # enough to learn the stretch from
_ROUNDING = 1e-13  # spread, relative to the mean, that summing a constant channel can leave
# Multiples of the brightest training frame: where a frame becomes unfamiliar, and where it is not believed.
_UNFAMILIAR, _ABSURD = 3.0, 10.0

T = TypeVar("T")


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
    def stretch_name(self) -> str:
        return "none" if self.stretch is None else "asinh"

    def applied_to(self, x: Tensor) -> "ImageStack":
        """New images, prepared as the training images were. A model without images takes any x."""
        if isinstance(x, ImageStack) and x.scaling is self:
            return x
        if not self.shape[2]:
            return ImageStack(no_channels(x), scaling=self)
        return ImageStack(check_tensor(x), scaling=self)


def no_channels(x: Tensor) -> np.ndarray:
    """As many rows as x has, with nothing in them: the images of a model that reads none."""
    return np.empty((row_count(x), 1, 1, 0), np.float32)


def row_count(x: Tensor) -> int:
    return len(x) if hasattr(x, "__len__") else x.shape[0]


class ImageStack:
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
        step = max(1, _BLOCK_VALUES // (int(np.prod(self.shape)) or 1))
        self._slices = [slice(start, min(start + step, self.n)) for start in range(0, self.n, step)]
        self._brightness = np.full((self.n, channels), np.nan)  # filled as the rows are first read
        # Blocks by their first row, as read and as prepared, for as long as `_free_bytes` lasts.
        self._raw: dict[int, np.ndarray] = {}
        self._prepared: dict[int, np.ndarray] = {}
        self._results: dict[Hashable, Any] = {}
        if scaling is not None:
            self._free_bytes, self._stretch, self._softening = 0.0, scaling.stretch, scaling.softening
        else:  # only a fit comes back to its rows
            self._free_bytes = np.inf if memory is None else memory * _CACHE_SHARE
            self._stretch = self._learn_stretch(stretch)
            self._softening = typical_size(map(self._stretched, self._slices if inputs else ()), channels)
        self.scaling = scaling or self._learn_scaling()

    def __len__(self) -> int:
        return self.n

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What `make` gives, made once for all the models that share these images."""
        if key not in self._results:
            self._results[key] = make()
        return self._results[key]

    def brightness(self) -> np.ndarray:
        """The mean |pixel| of each raw frame, (N, C)."""
        for rows in self._slices:
            if np.isnan(self._brightness[rows.start]).any():
                self._read(rows)
        return self._brightness

    def unfamiliar(self) -> np.ndarray:
        """(N,) whether some channel is far brighter or dimmer than in any training frame."""
        too_dim = (_UNFAMILIAR * self._relative_brightness(0) < 1).any(axis=1)
        return too_dim | (self._relative_brightness(1) > _UNFAMILIAR).any(axis=1)

    def faded(self, signal: np.ndarray, variance: np.ndarray, y_spread: float) -> tuple[np.ndarray, ...]:
        """A forecast about the training mean, and its variance beyond the noise, for these frames.

        For a frame far brighter than any in training they fade to zero and to the variance of y.
        """
        excess = np.clip(self._relative_brightness(1).max(axis=1, initial=0), _UNFAMILIAR, _ABSURD)
        lost = np.log(excess / _UNFAMILIAR) / np.log(_ABSURD / _UNFAMILIAR)
        return (1 - lost) * signal, (1 - lost) ** 2 * variance + lost * y_spread**2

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
        # The penalty leaves rows and margins of zeros, and whole lines of pixels under them need not be read.
        live = _span(factor.any(axis=1))
        used = _span(factor.any(axis=0)) if axis == 1 else slice(None)
        factor = factor[live, used].astype(self.dtype)

        def apply(block: np.ndarray) -> np.ndarray:
            if axis == 1:
                product = factor @ block.reshape(len(block), self.shape[0], -1)[:, used]
                return product.reshape(len(block), len(factor), -1, channels).transpose(2, 1, 3, 0)
            if channels == 1:
                return (block[..., 0] @ factor.T).transpose(1, 2, 0)[:, :, None]
            return (factor @ block).transpose(1, 2, 3, 0)

        filled = out[:, live]
        for rows, block in self.blocks():
            filled[..., rows] = apply(block)
        filled -= apply(self.scaling.mean[None]).astype(self.dtype)
        filled *= self.scaling.gain[:, None].astype(self.dtype)
        return out

    def features(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A X Bᵀ of every standardised image and channel in float64, as (N, h, w, C')."""
        _, width, channels = self.shape
        used = _span(a.any(axis=0))
        out = np.empty((self.n, len(a), len(b), channels))
        for rows, block in self.blocks():
            centred = (block[:, used] - self.scaling.mean[used]).reshape(len(block), -1, width * channels)
            out[rows] = b @ (a[:, used] @ centred).reshape(len(block), len(a), width, channels)
        out *= self.scaling.gain
        return out

    def weighted_sums(self, weights: np.ndarray) -> np.ndarray:
        """Σ wₙ Xₙ of the standardised images for each row w of `weights` (K, N), as (K, H, W, C')."""
        sums = np.zeros((len(weights), self.scaling.mean.size), self.dtype)
        for rows, block in self.blocks():
            sums += weights[:, rows].astype(self.dtype) @ block.reshape(len(block), -1)
        centred = sums - np.outer(weights.sum(axis=1), self.scaling.mean)
        return centred.reshape(len(weights), *self.shape) * self.scaling.gain

    def _relative_brightness(self, limit: int) -> np.ndarray:
        """Of the channels that vary, as multiples of the training frames' lowest (0) or highest (1)."""
        used = self.scaling.gain[: self.scaling.shape[2]] > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.brightness()[:, used] / self.scaling.brightness[limit, used]

    def _standardise(self, block: np.ndarray) -> np.ndarray:
        flat = block.reshape(len(block), self.shape[0], -1)
        flat = flat - self.scaling.mean.reshape(flat.shape[1:]).astype(self.dtype)
        flat *= np.tile(self.scaling.gain, self.shape[1]).astype(self.dtype)
        return flat.astype(np.float32, copy=False).reshape(block.shape)

    def _read(self, rows: slice) -> np.ndarray:
        if rows.start in self._raw:
            return self._raw[rows.start]
        block = np.ascontiguousarray(self._x[rows], dtype=self.dtype)
        if np.isnan(self._brightness[rows.start]).any():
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
        if rows.start in self._prepared:
            return self._prepared[rows.start]
        if self._stretch is None and not self._inputs:
            return self._read(rows)
        block = self._stretched(rows)
        if self._inputs:
            block = add_inputs(block, self._inputs, self._softening)
        if rows.start in self._raw:
            self._free_bytes += self._raw.pop(rows.start).nbytes
        self._keep(self._prepared, rows, block)
        return block

    def _stretched(self, rows: slice) -> np.ndarray:
        return self._read(rows) if self._stretch is None else stretched(self._read(rows), self._stretch)

    def _keep(self, cache: dict[int, np.ndarray], rows: slice, block: np.ndarray) -> None:
        if block.nbytes <= self._free_bytes:
            self._free_bytes -= block.nbytes
            cache[rows.start] = block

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

    def _learn_scaling(self) -> Scaling:
        # Sums of differences from the first image: one pass, and no cancellation under a large offset.
        # Stretched values are small, so that their squares need no double precision.
        first = self._block(self._slices[0])[0].astype(float if self._stretch is None else self.dtype)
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
        limits = np.array([self.brightness().min(axis=0), self.brightness().max(axis=0)])
        shape = tuple(map(int, self._x.shape[1:]))
        return Scaling(shape, self._inputs, self._softening, mean, gain, self._stretch, limits)


def _span(used: Any) -> slice:
    """From the first true entry to the last."""
    found = np.flatnonzero(used)
    return slice(found[0], found[-1] + 1) if len(found) else slice(0)
