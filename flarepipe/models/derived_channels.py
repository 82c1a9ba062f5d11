"""Channels derived from the raw ones, for a model that is linear in its pixels."""

from collections.abc import Iterable, Sequence

import numpy as np

from flarepipe._errors import InputError
from flarepipe.models._stretch import stretched

INPUTS = ("asinh", "abs", "gradient")


def check_inputs(inputs: Sequence[str]) -> tuple[str, ...]:
    """The names as a tuple, in the order given."""
    choices = ", ".join(INPUTS)
    if not isinstance(inputs, tuple | list):
        raise InputError(f"inputs must be a tuple of names from {choices}, not {inputs!r}.")
    for name in inputs:
        if name not in INPUTS:
            raise InputError(f"Unknown input {name!r}. Choose from: {choices}.")
        if inputs.count(name) > 1:
            raise InputError(f"The input {name!r} is named twice. Name it once.")
    return tuple(inputs)


def input_names(channels: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """Names of the channels that a model sees: the raw ones, then all of them for each input in turn."""
    return [*channels, *(f"{name}({channel})" for name in check_inputs(inputs) for channel in channels)]


def typical_size(blocks: Iterable[np.ndarray], channels: int) -> np.ndarray:
    """(C,) the median over images of each one's median non-zero |pixel|; 1 for a channel of zeros."""
    middles = [np.empty((0, channels))]
    for block in blocks:
        sizes = np.abs(block.reshape(len(block), -1, channels).transpose(0, 2, 1), order="C")
        sizes.sort()
        middle = (np.count_nonzero(sizes == 0, axis=2) + sizes.shape[2] - 1) // 2
        middles.append(np.take_along_axis(sizes, middle[..., None], axis=2)[..., 0])
    lit = (column[column > 0] for column in np.concatenate(middles).T)
    return np.array([np.median(column) if len(column) else 1.0 for column in lit])


def add_inputs(block: np.ndarray, inputs: Sequence[str], softening: np.ndarray) -> np.ndarray:
    """(n, H, W, C) to (n, H, W, C'). The stretch is linear below `softening` (C) and logarithmic above."""
    parts = [block]
    for name in inputs:
        if name == "asinh":
            parts.append(stretched(block, softening))
        elif name == "abs":
            parts.append(np.abs(block))
        else:
            parts.append(_gradient_magnitude(block / softening.astype(block.dtype)))
    return np.concatenate(parts, axis=3)


def _gradient_magnitude(block: np.ndarray) -> np.ndarray:
    total = np.zeros_like(block)
    for axis in (1, 2):
        if block.shape[axis] > 1:
            total += np.gradient(block, axis=axis) ** 2
    return np.sqrt(total, out=total)
