"""The paper's synthetic data: a bright block in one of three channels, and y from a Tensor-GPST prior."""

import numpy as np

from flarepipe.models._likelihood import kron

_BANDS = (slice(2, 7), slice(10, 15), slice(18, 23))
_SPATIAL_KERNEL = np.array([[1, 0.9, 0.99], [0.9, 1, 0.9], [0.99, 0.9, 1]])
_CHANNEL_KERNEL = np.array([[1, -0.9, 0.9], [-0.9, 1, -0.9], [0.9, -0.9, 1]])
KERNELS = (_SPATIAL_KERNEL, _SPATIAL_KERNEL, _CHANNEL_KERNEL)
FACTOR = 0.2 * np.array([np.isin(np.arange(25), np.r_[band]) for band in _BANDS])  # both A and B
NOISE = 0.5


def simulate_data(n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x (n, 25, 25, 3), y (n,), and the true weight of each pixel, as in the paper's Appendix D.

    The block is central in the second channel, and in the others it is in a random corner.
    """
    x = rng.normal(0, 0.3, (n, 25, 25, 3))
    for image, channel in zip(x, rng.integers(3, size=n), strict=True):
        row, column = (1, 1) if channel == 1 else rng.choice([0, 2], size=2)
        image[_BANDS[row], _BANDS[column], channel] += 4
    core = np.linalg.cholesky(kron(KERNELS)) @ rng.normal(size=27)  # T of equation (9)
    weights = np.einsum("stc,si,tj->ijc", core.reshape(3, 3, 3), FACTOR, FACTOR)
    y = np.tensordot(x, weights, 3) + rng.normal(0, NOISE, n)
    return x.astype(np.float32), y, weights
