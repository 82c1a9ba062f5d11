"""Algorithm 1 of the paper: alternating proximal descent in A, B and the U's.

Its lines are counted from "Initialize", which is line 1. Two things differ. σ is always at its best value,
so lines 13 and 14 are not needed. And the steps in A and B are taken in a Gauss-Newton metric, because
neighbouring pixels of real images are so alike that plain gradient steps need thousands of rounds.
A step is taken only if it lowers the loss, and a round reads the tensor twice.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from flarepipe.models._contraction import factor_gradient, mean_jacobian, project
from flarepipe.models._likelihood import Evidence, Moments
from flarepipe.models.gpst._objective import (
    Parameters,
    TrainingRows,
    fused_lasso_weights,
    kernel_penalty,
    map_penalty,
    penalty,
    row_norms,
)
from flarepipe.models.gpst.prox import Prox

# These decide how fast a minimum is reached, and not where it lies.
_ADMM_STEPS = 12
_KERNEL_STEPS = 8
_ATTEMPTS = 8
_LEAST_DAMPING = 0.1
_RHO = 0.2  # ADMM's step parameter, as a share of the metric's mean eigenvalue


@dataclass(frozen=True)
class Solution:
    parameters: Parameters
    features: np.ndarray  # Z, (h w C', n)
    losses: list[float]  # at the start, and after each round
    converged: bool

    @property
    def loss(self) -> float:
        return self.losses[-1]


def descend(
    data: TrainingRows, start: Parameters, weight: float, prox: Prox, tol: float, max_iter: int
) -> Solution:
    """Descend until a round gains less than `tol` for each row. `weight` multiplies R(A, B)."""
    now = start.normalised().without_empty_rows().transposed().without_empty_rows().transposed()
    partial = data.contract(now.b, 0)
    moments = Moments.of(project(now.a, partial), data.y)
    loss = Evidence(moments, now.factors).loss + penalty(now, weight)
    losses, damping, converged = [loss], [1.0, 1.0], False
    while not converged and len(losses) <= max_iter:  # line 3
        # Lines 4 and 5: A, with B held.
        now, loss, damping[0] = _factor_step(partial, data.y, now, weight, prox, damping[0])
        del partial  # the largest array of the fit, of which two are never held
        # Lines 6 and 7: B, with A held, which is the same step on transposed images.
        partial = data.contract(now.a, 1)
        now, loss, damping[1] = _factor_step(partial, data.y, now.transposed(), weight, prox, damping[1])
        # Lines 9 to 12: the U's. Line 8: the scale of A.
        now, loss = _kernel_step(Moments.of(project(now.a, partial), data.y), now, weight)
        now = now.transposed().normalised()
        del partial
        partial = data.contract(now.b, 0)
        converged = now.vanished or bool(losses[-1] - loss <= tol * len(data.y))
        losses.append(loss)
    if now.vanished:
        now = replace(now, a=np.zeros_like(now.a), b=np.zeros_like(now.b))
    return Solution(now, project(now.a, partial), losses, converged)


def _factor_step(
    partial: np.ndarray, y: np.ndarray, now: Parameters, weight: float, prox: Prox, damping: float
) -> tuple[Parameters, float, float]:
    """One proximal step in A, damped as in Levenberg-Marquardt until the loss falls.

    `partial` is the images contracted with B. Returns the parameters, their loss and the next damping.
    """
    a, b = now.a, now.b
    z = project(a, partial)
    evidence = Evidence(Moments.of(z, y), now.factors)
    loss = evidence.loss + penalty(now, weight)
    if now.vanished or not np.isfinite(loss):
        return now, loss, damping
    gradient = factor_gradient(evidence.feature_gradient(z, y), partial)  # ∂ℓ/∂A
    information, stiffness = _curvature(partial, z, y, evidence, len(a))
    tv, l1 = fused_lasso_weights(b, a.shape[1])
    for _ in range(_ATTEMPTS):
        metric = information + damping * stiffness
        moved = _scaled_prox(a, gradient, metric, weight * tv, weight * l1, prox)
        step = (moved - a).ravel()
        saved = weight * (map_penalty(a, b) - map_penalty(moved, b))
        expected_gain = saved - gradient.ravel() @ step - step @ metric @ step / 2
        gain = saved + evidence.loss - Evidence(Moments.of(project(moved, partial), y), now.factors).loss
        if gain > 0:
            if gain > 0.9 * expected_gain:
                damping = max(damping / 2, _LEAST_DAMPING)
            elif gain < 0.3 * expected_gain:
                damping *= 3
            return replace(now, a=moved).without_empty_rows(), loss - gain, damping
        if 0 <= expected_gain < 1e-8 * len(y):
            break
        damping *= 5
    return now, loss, 1.0


def _curvature(
    partial: np.ndarray, z: np.ndarray, y: np.ndarray, evidence: Evidence, rows: int
) -> tuple[np.ndarray, np.ndarray]:
    """Two positive semi-definite parts of the loss's curvature in A, each (A.size, A.size).

    The first is the average information, Jᵀ Σ⁻¹ J / σ² with J = (∂Σ/∂A) Σ⁻¹ y. The second stands for the
    log-determinant: the same product for one fixed draw of t about its mean, row by row.
    """
    length = len(partial)
    jacobian = mean_jacobian(partial, evidence.weights.reshape(rows, -1)).reshape(rows * length, -1)
    correlation = partial @ (y - evidence.weights @ z).astype(partial.dtype)  # (length, k C')
    u = evidence.prior_root
    through_prior = (u.reshape(len(u), rows, -1) @ correlation.T).reshape(len(u), -1)
    shared = evidence.root @ (z @ jacobian.T) - evidence.whiten(through_prior)
    information = jacobian @ jacobian.T + through_prior.T @ through_prior - shared.T @ shared

    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(evidence.root))
    draw = mean_jacobian(partial, (signs @ evidence.root).reshape(rows, -1))
    stiffness = np.zeros_like(information)
    for row, block in enumerate(draw):
        span = slice(row * length, (row + 1) * length)
        stiffness[span, span] = block @ block.T
    information /= evidence.noise
    stiffness.flat[:: len(stiffness) + 1] += 1e-4 * (stiffness.trace() + information.trace()) / len(stiffness)
    return information, stiffness


def _scaled_prox(
    a: np.ndarray, gradient: np.ndarray, metric: np.ndarray, tv: float, l1: float, prox: Prox
) -> np.ndarray:
    """Minimise gᵀd + ½ dᵀMd + tv ‖∇(a + d)‖₁ + l1 ‖a + d‖₁ by over-relaxed ADMM, and return a + d.

    The first iterate is the paper's plain proximal gradient step, of size 1 / ρ.
    """
    rho = _RHO * metric.trace() / len(metric)
    if not rho > 0:
        return 0 * a  # the images say nothing about A
    lower, failed = lapack.dpotrf(metric / rho + np.eye(len(metric)), lower=True)
    if failed:
        return a
    inverse = lapack.dtrtri(lower, lower=True)[0]
    inverse = inverse.T @ inverse
    target = a - gradient / rho
    anchor = a - (inverse @ (a + gradient / rho).ravel()).reshape(a.shape)
    for _ in range(_ADMM_STEPS):
        sparse = prox(target, tv / rho, l1 / rho)
        smooth = anchor + (inverse @ (2 * sparse - target).ravel()).reshape(a.shape)
        target += 1.7 * (smooth - sparse)
    return prox(target, tv / rho, l1 / rho)


def kernel_loss(
    moments: Moments, parameters: Parameters, weight: float, factors: list[np.ndarray]
) -> tuple[float, list[np.ndarray]]:
    """The loss of `parameters` with free `factors` in place of their own, once normalised, and its gradients.

    Normalising moves the factors' norms into the rows of A and B, so this step tunes those scales too.
    """
    evidence = Evidence(moments, factors)
    if not np.isfinite(evidence.loss):
        return np.inf, [np.zeros_like(u) for u in factors]
    u1, u2, u3 = factors
    norms = [np.sqrt((u1**2).sum(0)), np.sqrt((u2**2).sum(0)), np.sqrt((u3**2).sum() / u3.shape[1])]
    (rough_a, size_a), (rough_b, size_b) = row_norms(parameters.a), row_norms(parameters.b)
    pairs = weight * (np.outer(rough_a, size_b) + np.outer(size_a, rough_b))
    maps = norms[0] @ pairs @ norms[1]
    slopes = [pairs @ norms[1] * norms[2], norms[0] @ pairs * norms[2], maps / u3.shape[1]]
    loss, gradients = evidence.loss + maps * norms[2], evidence.factor_gradients()
    for u, norm, slope, gradient in zip(factors, norms, slopes, gradients, strict=True):
        unit = u / norm
        prior, prior_gradient = kernel_penalty(unit)
        along = (prior_gradient * unit).sum(axis=0)
        along = along if np.ndim(norm) else along.mean()
        loss += prior
        gradient += slope * unit + (prior_gradient - along * unit) / norm
    return loss, gradients


def _kernel_step(moments: Moments, parameters: Parameters, weight: float) -> tuple[Parameters, float]:
    """A few L-BFGS steps in U1, U2 and U3. They cost nothing that grows with N."""
    loss = Evidence(moments, parameters.factors).loss + penalty(parameters, weight)
    if parameters.vanished:
        return parameters, loss
    sizes = [u.size for u in parameters.factors]
    spans = [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes), strict=True)]

    def moved(step: np.ndarray) -> list[np.ndarray]:
        # L-BFGS first tries a step of length 1, which would be too far.
        return [
            u + 0.1 * step[span].reshape(u.shape) for u, span in zip(parameters.factors, spans, strict=True)
        ]

    def objective(step: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradients = kernel_loss(moments, parameters, weight, moved(step))
        return value, 0.1 * np.concatenate([gradient.ravel() for gradient in gradients])

    options = {"maxiter": _KERNEL_STEPS, "maxfun": 2 * _KERNEL_STEPS}
    found = minimize(objective, np.zeros(sum(sizes)), jac=True, method="L-BFGS-B", options=options)
    if not found.fun < loss:
        return parameters, loss
    return Parameters(parameters.a, parameters.b, *moved(found.x)), float(found.fun)
