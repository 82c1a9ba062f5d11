"""Line 1 of Algorithm 1: where the descent starts."""

from dataclasses import replace

import numpy as np

from flarepipe.models._contraction import mean_jacobian, project
from flarepipe.models._likelihood import Evidence
from flarepipe.models._principal_axes import leading_vectors
from flarepipe.models.gpst._objective import Parameters, TrainingRows

_REGRESSION_ROUNDS = 5


def spectral_start(data: TrainingRows, latent: tuple[int, int], rank: tuple[int, ...]) -> Parameters:
    """The rows of A and B are the leading singular vectors of Σ yₙ Xₙ, the images' covariance with y."""
    down, across = (_unfold(data.covariance, mode) for mode in (0, 1))
    a, b = leading_vectors(down @ down.T)[: latent[0]], leading_vectors(across @ across.T)[: latent[1]]
    return _best_scale(data, Parameters.with_identity_kernels(a, b, data.images.shape[2], rank))


def random_start(data: TrainingRows, like: Parameters, seed: int) -> Parameters:
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(size=like.a.shape), rng.uniform(size=like.b.shape)
    factors = (u + 0.3 * rng.normal(size=u.shape) for u in like.factors)
    return _best_scale(data, Parameters(a, b, *factors).normalised())


def regression_start(data: TrainingRows, start: Parameters) -> Parameters:
    """The paper's warm start: the tensor regression (14) for A, B and a core T, then the U's from T (15)."""
    now = start
    for _ in range(_REGRESSION_ROUNDS):  # alternating least squares
        for axis in (0, 1):
            partial = data.contract(now.b, axis)
            core = _ridge(project(now.a, partial), data.y).reshape(len(now.a), -1)
            a = _ridge(mean_jacobian(partial, core).reshape(now.a.size, -1), data.y).reshape(now.a.shape)
            if not np.abs(a).max(axis=1).all():
                return start
            now = replace(now, a=a / np.linalg.norm(a, axis=1, keepdims=True)).transposed()
    tensor = _ridge(project(now.a, data.contract(now.b, 0)), data.y).reshape(len(now.a), len(now.b), -1)
    factors = []
    for mode, u in enumerate(start.factors):
        values, vectors = np.linalg.eigh(_unfold(tensor, mode) @ _unfold(tensor, mode).T)
        # The floor keeps U at full rank, and the little of `u` keeps a constant channel's column non-zero.
        leading = (vectors * np.sqrt(np.abs(values) / values[-1] + 0.05)).T[::-1][: len(u)]
        factors.append(leading + 0.01 * u)
    return _best_scale(data, Parameters(now.a, now.b, *factors).normalised())


def _unfold(tensor: np.ndarray, mode: int) -> np.ndarray:
    return np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)


def _ridge(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    gram = (design @ design.T).astype(float)
    damping = 0.1 * gram.trace() / len(gram) or 1.0
    return np.linalg.solve(gram + damping * np.eye(len(gram)), design @ y)


def _best_scale(data: TrainingRows, start: Parameters) -> Parameters:
    """Size B by the likelihood, but never below where the features' prior variance is a tenth of σ²."""
    moments = data.moments(start)
    variance = moments.zz.trace() / moments.n
    if not variance > 0:
        return replace(start, b=0 * start.b)
    least = np.sqrt(0.1 / variance)
    evidence = Evidence(moments, (start.u1, start.u2, least * start.u3))
    return replace(start, b=start.b * least * evidence.best_scale(1.0, 100.0))
