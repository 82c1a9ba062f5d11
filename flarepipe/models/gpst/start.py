"""Where the solver starts."""

from dataclasses import replace

import numpy as np

from flarepipe.models._contraction import mean_jacobian, project
from flarepipe.models._likelihood import Evidence
from flarepipe.models._principal_axes import signed
from flarepipe.models.gpst._objective import Parameters, Sample

INITS = ("spectral", "regression", "random")

_REGRESSION_ROUNDS = 5


def localised(axes: np.ndarray) -> np.ndarray:
    """The basis of the span of `axes` that diagonalises position: bands, in order along the image."""
    position = np.arange(axes.shape[1])
    return signed(np.linalg.eigh((axes * position) @ axes.T)[1].T @ axes)


def _cosines(rank: int, size: int) -> np.ndarray:
    """(rank, size), with orthonormal rows and no zero column; the identity at full rank."""
    if rank == size:
        return np.eye(size)
    rows = np.cos(np.pi * np.outer(np.arange(rank), np.arange(size) + 0.5) / size)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def with_plain_kernels(a: np.ndarray, b: np.ndarray, channels: int, rank: tuple[int, ...]) -> Parameters:
    u1, u2, u3 = (_cosines(*shape) for shape in zip(rank, (len(a), len(b), channels), strict=True))
    return Parameters(a, b, u1, u2, u3).normalised()


def make_start(
    sample: Sample, init: str, bands: tuple[np.ndarray, np.ndarray], rank: tuple[int, ...], seed: int
) -> Parameters:
    """`bands` are the localised principal axes, (h, H) and (w, W)."""
    start = with_plain_kernels(*bands, sample.images.shape[2], rank)
    if init == "random":
        rng = np.random.default_rng(seed)
        a, b = (rng.uniform(size=band.shape) for band in bands)
        start = Parameters(a, b, *(u + 0.3 * rng.normal(size=u.shape) for u in start.factors))
    elif init == "regression":
        start = _regression_start(sample, start)
    return _best_scale(sample, start.normalised())


def flat_start(sample: Sample, like: Parameters) -> Parameters:
    """One map that averages the whole image: the last to survive a large λ."""
    a, b = np.zeros_like(like.a), np.zeros_like(like.b)
    a[0] = b[0] = 1
    return _best_scale(sample, with_plain_kernels(a, b, sample.images.shape[2], like.rank))


def _best_scale(sample: Sample, start: Parameters) -> Parameters:
    """Size B by the likelihood, but never below where the features' prior variance is a tenth of σ²."""
    moments = sample.moments(start)
    variance = moments.zz.trace() / moments.n
    if not variance > 0:
        return replace(start, b=0 * start.b)
    least = np.sqrt(0.1 / variance)
    evidence = Evidence(moments, (start.u1, start.u2, least * start.u3))
    return replace(start, b=start.b * least * evidence.best_scale(1.0, 100.0))


def _ridge(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    gram = (design @ design.T).astype(float)
    damping = 0.1 * gram.trace() / len(gram) or 1.0
    return np.linalg.solve(gram + damping * np.eye(len(gram)), design @ y)


def _regression_start(sample: Sample, start: Parameters) -> Parameters:
    """The paper's warm start: tensor regression for A, B and a core T, then T's Tucker factors as U's."""
    now = start
    for _ in range(_REGRESSION_ROUNDS):
        for axis in (0, 1):
            partial = sample.contract(now.b, axis)
            core = _ridge(project(now.a, partial), sample.y).reshape(len(now.a), -1)
            a = _ridge(mean_jacobian(partial, core).reshape(now.a.size, -1), sample.y).reshape(now.a.shape)
            if not np.abs(a).max(axis=1).all():
                return start
            now = replace(now, a=a / np.linalg.norm(a, axis=1, keepdims=True)).transposed()
    tensor = _ridge(project(now.a, sample.contract(now.b, 0)), sample.y).reshape(len(now.a), len(now.b), -1)
    factors = []
    for mode, u in enumerate(start.factors):
        unfolded = np.moveaxis(tensor, mode, 0).reshape(tensor.shape[mode], -1)
        values, vectors = np.linalg.eigh(unfolded @ unfolded.T)
        # The floor keeps U at full rank, and the little of `u` keeps a constant channel's column non-zero.
        leading = (vectors * np.sqrt(np.abs(values) / values[-1] + 0.05)).T[::-1][: len(u)]
        factors.append(leading + 0.01 * u)
    return Parameters(now.a, now.b, *factors)
