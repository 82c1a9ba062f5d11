"""The paper's synthetic data: a bright block in one of three channels, and y from a Tensor-GPST prior."""

import numpy as np

from flarepipe.models._likelihood import kron

_BANDS = (slice(2, 7), slice(10, 15), slice(18, 23))
_SPATIAL_KERNEL = np.array([[1, 0.9, 0.99], [0.9, 1, 0.9], [0.99, 0.9, 1]])
_CHANNEL_KERNEL = np.array([[1, -0.9, 0.9], [-0.9, 1, -0.9], [0.9, -0.9, 1]])
NOISE = 0.5


def simulate_data(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """x (n, 25, 25, 3) and y (n,). The block is central in the second channel, else in a random corner."""
    x = rng.normal(0, 0.3, (n, 25, 25, 3))
    for image, channel in zip(x, rng.integers(3, size=n), strict=True):
        row, column = (1, 1) if channel == 1 else rng.choice([0, 2], size=2)
        image[_BANDS[row], _BANDS[column], channel] += 4
    bands = np.zeros((3, 25))
    for row, band in zip(bands, _BANDS, strict=True):
        row[band] = 0.2
    latent = np.einsum("si,tj,nijc->nstc", bands, bands, x, optimize=True).reshape(n, -1)
    root = np.linalg.cholesky(kron([_SPATIAL_KERNEL, _SPATIAL_KERNEL, _CHANNEL_KERNEL]))
    y = latent @ (root @ rng.normal(size=len(root))) + rng.normal(0, NOISE, n)
    return x.astype(np.float32), y
