"""Algorithm 1 of the paper: alternating proximal descent in A, B and the U's.

Its lines are counted from "Initialize", which is line 1. Two things differ. σ is always at its best value,
so lines 13 and 14 are not needed. And the steps in A and B are taken in a Gauss-Newton metric, because
neighbouring pixels of real images are so alike that plain gradient steps need thousands of rounds.
A step is taken only if it lowers the loss, and a round reads the tensor twice.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, lapack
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
_LEAST_CURVATURE = 1e-4  # as a share of the mean
_OVER_RELAXATION = 1.7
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
        del partial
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
    of_fit, of_determinant = _curvature(partial, z, y, evidence, len(a))
    tv, l1 = fused_lasso_weights(b, a.shape[1])
    for _ in range(_ATTEMPTS):
        metric = of_fit + damping * of_determinant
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
    # J has two terms: A moves the features Z under the fitted weights t, and it moves t through the prior.
    core = evidence.weights.reshape(rows, -1)
    through_features = mean_jacobian(partial, core).reshape(rows * len(partial), -1)
    residuals = (y - evidence.weights @ z).astype(partial.dtype)
    u = evidence.prior_root
    through_prior = (u.reshape(len(u), rows, -1) @ (partial @ residuals).T).reshape(len(u), -1)
    # Woodbury's identity turns Σ⁻¹ into the identity less this correction.
    correction = evidence.root @ (z @ through_features.T) - evidence.whiten(through_prior)
    products = through_features @ through_features.T + through_prior.T @ through_prior
    of_fit = (products - correction.T @ correction) / evidence.noise

    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(evidence.root))
    draw = mean_jacobian(partial, (signs @ evidence.root).reshape(rows, -1))
    of_determinant = block_diag(*(row @ row.T for row in draw))
    floor = _LEAST_CURVATURE * (of_fit.trace() + of_determinant.trace()) / len(of_fit)
    return of_fit, of_determinant + floor * np.eye(len(of_fit))


def _scaled_prox(
    a: np.ndarray, gradient: np.ndarray, metric: np.ndarray, tv: float, l1: float, prox: Prox
) -> np.ndarray:
    """Minimise gᵀd + ½ dᵀMd + tv ‖∇(a + d)‖₁ + l1 ‖a + d‖₁ by over-relaxed ADMM, and return a + d.

    The first iterate is the paper's own step, lines 4 and 5 of Algorithm 1, with η = 1 / ρ.
    """
    rho = _RHO * metric.trace() / len(metric)
    if not rho > 0:
        return 0 * a  # the images say nothing about A
    lower, failed = lapack.dpotrf(metric / rho + np.eye(len(metric)), lower=True)
    if failed:
        return a
    inverse_root = lapack.dtrtri(lower, lower=True)[0]
    inverse = inverse_root.T @ inverse_root
    iterate = a - gradient / rho
    for _ in range(_ADMM_STEPS):
        sparse = prox(iterate, tv / rho, l1 / rho)  # the fused lasso's half
        reflected = 2 * sparse - iterate
        smooth = a + (inverse @ (reflected - a - gradient / rho).ravel()).reshape(a.shape)  # the quadratic's
        iterate += _OVER_RELAXATION * (smooth - sparse)
    return prox(iterate, tv / rho, l1 / rho)


def kernel_loss(
    moments: Moments, parameters: Parameters, weight: float, factors: list[np.ndarray]
) -> tuple[float, list[np.ndarray]]:
    """The loss of `parameters` with free `factors` in place of their own, and its gradients: line 10.

    It is the loss once they are normalised. That moves the norms of the columns of U1 and U2 into the rows of
    A and B, and the norm of U3 into B, so R(A, B) depends on the U's too.
    """
    evidence = Evidence(moments, factors)
    if not np.isfinite(evidence.loss):
        return np.inf, [np.zeros_like(u) for u in factors]
    u1, u2, u3 = factors
    norms1, norms2 = np.linalg.norm(u1, axis=0), np.linalg.norm(u2, axis=0)
    norm3 = np.linalg.norm(u3) / np.sqrt(u3.shape[1])

    # λ R(A, B) = norm3 Σ norms1[s] norms2[t] costs[s, t], where costs are those of the single maps.
    (rough_a, size_a), (rough_b, size_b) = row_norms(parameters.a), row_norms(parameters.b)
    costs = weight * (np.outer(rough_a, size_b) + np.outer(size_a, rough_b))
    of_maps = norms1 @ costs @ norms2
    slopes = costs @ norms2 * norm3, norms1 @ costs * norm3, of_maps / u3.shape[1]

    loss, gradients = evidence.loss + of_maps * norm3, evidence.factor_gradients()
    for u, norm, slope, gradient in zip(factors, (norms1, norms2, norm3), slopes, gradients, strict=True):
        unit = u / norm
        prior, prior_gradient = kernel_penalty(unit)
        # Normalising takes away the part of the prior's gradient that would change a norm.
        radial = (prior_gradient * unit).sum(axis=0)
        radial = radial if np.ndim(norm) else radial.mean()
        loss += prior
        gradient += slope * unit + (prior_gradient - radial * unit) / norm
    return loss, gradients


def _kernel_step(moments: Moments, parameters: Parameters, weight: float) -> tuple[Parameters, float]:
    """Line 11, as a few L-BFGS steps in U1, U2 and U3 together. They cost nothing that grows with N."""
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
