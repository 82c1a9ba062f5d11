"""The parameters of Tensor-GPST and its penalised loss. Equation numbers are those of Sun et al. (2023).

    L = ℓ + λ R(A, B) + a prior on the kernels        (13)

`_likelihood.py` has ℓ. This file has the two penalties.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, lapack

from flarepipe.models._contraction import project
from flarepipe.models._likelihood import Moments
from flarepipe.models.images import ImageStack

# Total variation alone would leave a flat map free at any size, so a map also pays for its 1-norm.
# A map that covers the whole image pays this share of what its outline would cost.
FLAT_COST = 0.01
_VARIANCE_PRIOR = 0.1  # from 0.05 to 0.2 forecasts are equally good, and at 1 they are worse


@dataclass(frozen=True)
class Parameters:
    """A and B of (3) and the U's of (11), for standardised images and in units of σ."""

    a: np.ndarray  # (h, H)
    b: np.ndarray  # (w, W)
    u1: np.ndarray  # (r1, h)
    u2: np.ndarray  # (r2, w)
    u3: np.ndarray  # (r3, C)

    @classmethod
    def with_identity_kernels(
        cls, a: np.ndarray, b: np.ndarray, channels: int, rank: tuple[int, ...]
    ) -> "Parameters":
        """Where `rank` is too low for the identity, a kernel is as near to it as that allows."""
        u1, u2, u3 = map(_orthonormal_rows, rank, (len(a), len(b), channels))
        return cls(a, b, u1, u2, u3).normalised()

    @property
    def factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.u1, self.u2, self.u3

    @property
    def vanished(self) -> bool:
        return not (self.a.any() and self.b.any())

    def transposed(self) -> "Parameters":
        """The same model of transposed images, so that one routine steps in both A and B."""
        return Parameters(self.b, self.a, self.u2, self.u1, self.u3)

    def normalised(self) -> "Parameters":
        """The same kernel (7) with ‖A‖ = 1, as in line 8 of Algorithm 1, and the U's at a fixed scale.

        The paper leaves the U's free, but then shrinking B and growing a U would remove the penalty.
        Here K1 and K2 have unit diagonals and K3 has trace C.
        """
        norms1, norms2 = np.linalg.norm(self.u1, axis=0), np.linalg.norm(self.u2, axis=0)
        norm3 = np.linalg.norm(self.u3) / np.sqrt(self.u3.shape[1])
        a, b = self.a * norms1[:, None], self.b * norms2[:, None] * norm3
        size = np.linalg.norm(a) or 1.0
        return Parameters(a / size, b * size, self.u1 / norms1, self.u2 / norms2, self.u3 / norm3)

    def without_empty_rows(self) -> "Parameters":
        """The same model without the rows of A that the penalty has emptied, which makes each step cheaper.

        A kernel of reduced rank keeps its rows, since its prior would change with their number.
        """
        used = self.a.any(axis=1)
        if used.all() or not used.any() or len(self.u1) < len(self.a):
            return self
        return replace(self, a=self.a[used], u1=np.linalg.qr(self.u1[:, used]).R)

    def padded(self, latent: tuple[int, int]) -> "Parameters":
        """The same model with empty rows put back, so that A and B have `latent` rows."""
        more_a, more_b = latent[0] - len(self.a), latent[1] - len(self.b)
        a, b = np.pad(self.a, ((0, more_a), (0, 0))), np.pad(self.b, ((0, more_b), (0, 0)))
        u1, u2 = block_diag(self.u1, np.eye(more_a)), block_diag(self.u2, np.eye(more_b))
        return Parameters(a, b, u1, u2, self.u3)


def _orthonormal_rows(rank: int, size: int) -> np.ndarray:
    """(rank, size) with no zero column: the identity at full rank, and otherwise the first cosines."""
    if rank >= size:
        return np.eye(size)
    rows = np.cos(np.pi * np.outer(np.arange(rank), np.arange(size) + 0.5) / size)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


class TrainingRows:
    """Some rows of the images with their labels, centred on those rows. None is all of them."""

    def __init__(self, images: ImageStack, y: np.ndarray, rows: np.ndarray | None = None) -> None:
        self.images, self.rows = images, rows
        self.y = self._centred(y - y.mean())
        self._last_key: object = None
        self._last, self._last_size = np.empty(0), 1.0

    @cached_property
    def covariance(self) -> np.ndarray:
        """Σ yₙ Xₙ, (H, W, C')."""
        return self.weighted_sum(self.y)

    def contract(self, factor: np.ndarray, axis: int) -> np.ndarray:
        """`ImageStack.contract` on these rows, as (length, k C', n).

        One descent often starts where the last ended, but for its scale. That costs no new pass, but
        it rescales the array that the last call gave.
        """
        size = float(np.linalg.norm(factor)) or 1.0
        key = axis, factor.shape, (factor / size).round(12).tobytes()
        if key != self._last_key:
            self._last = np.empty(0)  # the largest array of the fit, of which two are never held
            self._last = self._centred(self.images.contract(factor, axis))
        else:
            self._last *= size / self._last_size
        self._last_key, self._last_size = key, size
        return self._last.reshape(len(self._last), -1, len(self.y))

    def moments(self, parameters: Parameters) -> Moments:
        return Moments.of(project(parameters.a, self.contract(parameters.b, 0)), self.y)

    def weighted_sum(self, weights: np.ndarray) -> np.ndarray:
        """Σ wₙ Xₙ over these rows, (H, W, C'), for weights that sum to zero."""
        on_all_rows = np.zeros((1, self.images.n))
        on_all_rows[0, slice(None) if self.rows is None else self.rows] = weights
        return self.images.weighted_sums(on_all_rows)[0]

    def _centred(self, values: np.ndarray) -> np.ndarray:
        if self.rows is None:  # the images are already centred on all their rows
            return values
        chosen = values.take(self.rows, axis=-1)
        chosen -= chosen.mean(axis=-1, keepdims=True)
        return chosen


def row_norms(factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's roughness (its total variation, and the flat cost) and its 1-norm."""
    size = np.abs(factor).sum(axis=1)
    variation = np.abs(factor[:, 1:] - factor[:, :-1]).sum(axis=1)
    return variation + 2 * FLAT_COST / factor.shape[1] * size, size


def map_penalty(a: np.ndarray, b: np.ndarray) -> float:
    """R(A, B) = ‖∇B‖₁ ‖A‖₁ + ‖B‖₁ ‖∇A‖₁, the total variation of all feature maps by Lemma 2.1 (12)."""
    (rough_a, size_a), (rough_b, size_b) = row_norms(a), row_norms(b)
    return float(rough_b.sum() * size_a.sum() + size_b.sum() * rough_a.sum())


def fused_lasso_weights(b: np.ndarray, length: int) -> tuple[float, float]:
    """(tv, l1) such that R(A, B) = tv ‖∇A‖₁ + l1 ‖A‖₁ for every A with `length` columns."""
    rough, size = (float(norms.sum()) for norms in row_norms(b))
    return size, rough + 2 * FLAT_COST / length * size


def kernel_penalty(u: np.ndarray) -> tuple[float, np.ndarray]:
    """Minus the log prior of one kernel K = UᵀU, and its gradient in U. It is zero for the identity.

    The paper has no such prior. Without one, a kernel that is learnt from a single y collapses to rank one.
    The correlations get -½ log|corr K|, as in the LKJ prior, weighted by their number for each row of K.
    The variances get a weak prior of the same form, so that a channel which says nothing can drop out.
    """
    rank, size = u.shape
    norms = np.sqrt((u**2).sum(axis=0))
    unit = u / norms
    lower, failed = lapack.dpotrf(unit @ unit.T * (rank / size), lower=True)
    if failed or not norms.all():
        return np.inf, np.zeros_like(u)
    weight = max(1, (size - 1) / 2)
    value = -weight * np.log(lower.diagonal()).sum() - _VARIANCE_PRIOR * np.log(norms).sum()
    slope = -weight * rank / size * lapack.dpotrs(lower, unit, lower=True)[0]
    return value, (slope - ((slope * unit).sum(axis=0) + _VARIANCE_PRIOR) * unit) / norms


def penalty(parameters: Parameters, weight: float) -> float:
    """All that (13) adds to ℓ. `weight` is λ times its unit."""
    kernels = sum(kernel_penalty(u)[0] for u in parameters.factors)
    return weight * map_penalty(parameters.a, parameters.b) + kernels
