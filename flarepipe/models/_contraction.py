"""Z = A X Bᵀ for every image, and the gradients that flow back through it."""

import numpy as np

from flarepipe.models.images import ImageStack


def project(factor: np.ndarray, partial: np.ndarray) -> np.ndarray:
    """The features Z (D, n) in float64, from a contraction with the other factor."""
    z = factor.astype(partial.dtype) @ partial.reshape(len(partial), -1)
    return z.reshape(-1, partial.shape[-1]).astype(float, copy=False)


def factor_gradient(gradient: np.ndarray, partial: np.ndarray) -> np.ndarray:
    """The adjoint of `project`: a gradient in Z to the gradient in the factor."""
    flat = partial.reshape(len(partial), -1)
    return (flat @ gradient.astype(partial.dtype).reshape(-1, flat.shape[1]).T).T.astype(float, order="C")


def mean_jacobian(partial: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """∂(Zᵀt)/∂A as (h, H, n) in float64, for t as (h, w C') and a contraction with B as (H, w C', n)."""
    return (weights.astype(partial.dtype) @ partial).transpose(1, 0, 2).astype(float, order="C")


class Contraction:
    """For models that step in A and B at once."""

    def __init__(self, images: ImageStack, a: np.ndarray, b: np.ndarray) -> None:
        self._partials = images.contract(b, 0), images.contract(a, 1)
        self._shape = (len(a), len(b), images.shape[2], images.n)
        self.z = project(a, self._partials[0])

    def gradients(self, gradient: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the gradient in `z[:, rows]` to those in A and B."""
        whole = np.zeros(self._shape)
        whole.reshape(self.z.shape)[:, rows] = gradient
        with_b, with_a = self._partials
        return factor_gradient(whole, with_b), factor_gradient(whole.swapaxes(0, 1), with_a)
