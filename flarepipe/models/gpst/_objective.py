"""Tensor-GPST's parameters, and the penalties that are added to the likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, lapack

from flarepipe.models._contraction import project
from flarepipe.models._likelihood import Moments, kron
from flarepipe.models._tensor_passes import Images

# Total variation leaves a flat map free at any size. This share of the cost of its outline is charged too.
FLAT_COST = 0.01
# Weight of -½ log|U Uᵀ|, which keeps a kernel learnt from a single y from collapsing to rank one.
KERNEL_PRIOR = 1.0


@dataclass(frozen=True)
class Parameters:
    """In units of σ, on standardised images. The columns of U1 and U2 have norm 1, and ‖U3‖² = C."""

    a: np.ndarray  # (h, H)
    b: np.ndarray  # (w, W)
    u1: np.ndarray  # (r1, h)
    u2: np.ndarray  # (r2, w)
    u3: np.ndarray  # (r3, C)

    @property
    def factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.u1, self.u2, self.u3

    @property
    def rank(self) -> tuple[int, int, int]:
        return len(self.u1), len(self.u2), len(self.u3)

    @property
    def vanished(self) -> bool:
        return not (self.a.any() and self.b.any())

    def transposed(self) -> "Parameters":
        """The same model of transposed images, so that one routine steps in both A and B."""
        return Parameters(self.b, self.a, self.u2, self.u1, self.u3)

    def normalised(self) -> "Parameters":
        """The same kernel, with the U's at their fixed scale and ‖A‖ = 1."""
        norms1, norms2 = np.linalg.norm(self.u1, axis=0), np.linalg.norm(self.u2, axis=0)
        norm3 = np.linalg.norm(self.u3) / np.sqrt(self.u3.shape[1])
        a, b = self.a * norms1[:, None], self.b * norms2[:, None] * norm3
        size = np.linalg.norm(a) or 1.0
        return Parameters(a / size, b * size, self.u1 / norms1, self.u2 / norms2, self.u3 / norm3)


class Sample:
    """Some rows of the images with their y, centred on those rows and freed of the covariates.

    `terms` (K, N) are the covariates times their prior deviations, so that they add TᵀT to Σ. Multiplying
    y and the features by W = (I + TᵀT)^-½ gives the same likelihood as a model without them, but for a
    constant. W is the identity less a matrix of rank K, and is never formed.
    """

    def __init__(
        self, images: Images, y: np.ndarray, rows: np.ndarray | None = None, terms: np.ndarray | None = None
    ) -> None:
        self.images, self.rows = images, rows
        terms = self._centred(np.empty((0, len(y))) if terms is None else terms)
        values, vectors = np.linalg.eigh(terms @ terms.T)
        roots = np.sqrt(1 + np.maximum(values, 0))
        self._pulls = (vectors / np.sqrt(roots * (1 + roots))).T @ terms  # P, where W = I - PᵀP
        self._rounded_pulls = self._pulls.astype(images.dtype, copy=False)
        self.has_covariates = bool(terms.any())
        self.y = self.whiten(self._centred(y - y.mean()))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """W along the last axis."""
        return values - values @ self._pulls.T @ self._pulls

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """Weights on these whitened rows as weights on the images, with zero for the other rows."""
        out = np.zeros((*values.shape[:-1], self.images.n))
        out[..., slice(None) if self.rows is None else self.rows] = self.whiten(values)
        return out

    def moments(self, parameters: Parameters) -> Moments:
        z = project(parameters.a, self.images.contract(parameters.b, 0))
        return Moments.of(self.whiten(self._centred(z)), self.y)

    def contract(self, factor: np.ndarray, axis: int) -> np.ndarray:
        """`Images.contract` on these whitened rows, as (length, k C', n)."""
        partial = self._centred(self.images.contract(factor, axis))
        if len(pulls := self._rounded_pulls):
            for row in np.flatnonzero(factor.any(axis=1)):
                flat = partial[:, row].reshape(-1, len(self.y))
                partial[:, row] -= (flat @ pulls.T @ pulls).reshape(len(partial), -1, len(self.y))
        return partial.reshape(len(partial), -1, len(self.y))

    def _centred(self, values: np.ndarray) -> np.ndarray:
        if self.rows is None:  # all that a model is given is centred on all its rows
            return values
        chosen = values.take(self.rows, axis=-1)
        chosen -= chosen.mean(axis=-1, keepdims=True)
        return chosen


def joint_factors(parameters: Parameters, root: np.ndarray) -> list[np.ndarray]:
    """The prior's root for the images' features followed by covariates whose prior has this `root`."""
    return [block_diag(kron(parameters.factors), root)]


def row_norms(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's roughness (total variation, and the flat cost) and its 1-norm."""
    size = np.abs(factor).sum(axis=1)
    return np.abs(factor[:, 1:] - factor[:, :-1]).sum(axis=1) + 2 * FLAT_COST / factor.shape[1] * size, size


def map_penalty(a: np.ndarray, b: np.ndarray) -> float:
    """R(A, B): the total variation of all feature maps (the paper's Lemma 2.1), and the flat cost."""
    (rough_a, size_a), (rough_b, size_b) = row_norms(a), row_norms(b)
    return float(rough_a.sum() * size_b.sum() + size_a.sum() * rough_b.sum())


def fused_lasso_weights(b: np.ndarray, length: int) -> tuple[float, float]:
    """(tv, l1) such that R(A, B) = tv ‖∇A‖₁ + l1 ‖A‖₁ for every A with `length` columns."""
    rough, size = (float(norms.sum()) for norms in row_norms(b))
    return size, rough + 2 * FLAT_COST / length * size


def kernel_penalty(u: np.ndarray) -> tuple[float, np.ndarray]:
    """The prior on one normalised factor, zero when its rows are orthogonal and alike, and its gradient."""
    rank, size = u.shape
    lower, failed = lapack.dpotrf(u @ u.T * (rank / size), lower=True)
    if failed:
        return np.inf, np.zeros_like(u)
    pull = lapack.dpotrs(lower, u, lower=True)[0]
    return -KERNEL_PRIOR * np.log(lower.diagonal()).sum(), -KERNEL_PRIOR * rank / size * pull


def penalty(parameters: Parameters, weight: float) -> float:
    """All that is added to the likelihood's loss; `weight` is λ times its unit."""
    kernels = sum(kernel_penalty(u)[0] for u in parameters.factors)
    return weight * map_penalty(parameters.a, parameters.b) + kernels
