"""The feature maps of one training set, and all that held-out rows say about them: λ, σ and their skill."""

import weakref
from dataclasses import replace
from functools import cached_property

import numpy as np

from flarepipe.models._contraction import mean_jacobian, project
from flarepipe.models._folds import REFIT_FOLDS, Fold, Training
from flarepipe.models._likelihood import NOISE_FLOOR, Evidence, HeldOut, Moments, held_out, kron
from flarepipe.models.fitted import Maps
from flarepipe.models.gpst._objective import Parameters, TrainingRows
from flarepipe.models.gpst._search import NoiseLevel, Search, relaxed
from flarepipe.models.images import ImageStack

_DOUBLINGS = 5  # an automatic λ is a power of 2, at most this many doublings from 1
# Cross-validation is noisy, so a λ that is k doublings from 1 must gain this times k² in log likelihood.
_LAMBDA_PRIOR = 0.75
# A fold's fit only has to forecast, which needs less precision than the maps that are shown.
_FOLD_TOL, _FOLD_ROUNDS = 2e-3, 5
_MOST_PLATEAUS = 0.3  # for each row, beyond which the linear approximation of σ fails


class MapFit:
    """The paper's model, fitted to the images alone. y is standardised, and so is all that is here."""

    def __init__(self, images: ImageStack, training: Training, search: Search, lam: float | str) -> None:
        # The images keep this fit, so a plain reference back would keep their memory after they are dropped.
        self._images: ImageStack = weakref.proxy(images)
        self._training, self._search = training, search
        data = TrainingRows(images, training.y)
        start = search.start(data)
        self.noise = NoiseLevel.of(data, start, training.groups)
        self.lam = self._choose_lambda() if lam == "auto" else float(lam)
        self.solution = search.run(data, start, self.lam, self.noise.unit)
        found = relaxed(self.solution, data.y)
        self.parameters = found.padded(search.latent)
        self.shape = (*search.latent, images.shape[2])  # of Z
        z = project(found.a, data.contract(found.b, 0)).reshape(len(found.a), len(found.b), -1)
        empty_rows = [(0, h - used) for h, used in zip(search.latent, z.shape, strict=False)]
        self.features = np.pad(z, [*empty_rows, (0, 0)]).reshape(-1, images.n)  # Z, (h w C', N)
        self.evidence = Evidence(Moments.of(self.features, training.y), self.parameters.factors)
        sigma = _linearised_sigma(data, found, training.folds())
        self.sigma = self.held_out.sigma if sigma is None else sigma

    @cached_property
    def held_out(self) -> HeldOut:
        """Each row's forecast from maps that were fitted without its group."""
        return self._cross_validate(self.lam, self._training.folds(REFIT_FOLDS))

    def estimates(self, y_spread: float) -> Maps:
        """In units of y. The descent works in units of σ, which B takes over."""
        found, (h, w, channels) = self.parameters, self.shape
        k1, k2, k3 = (u.T @ u for u in found.factors)
        # The terms of Var(y), which is 1 here, as in the paper's Appendix F.
        terms = 100 * self.sigma**2 * kron([k1, k2, k3]) * self.evidence.moments.zz / self._images.n
        terms = terms.reshape(h * w, channels, h * w, channels)
        return Maps(
            A=found.a,
            B=found.b * self.sigma * y_spread,
            K1=k1,
            K2=k2,
            K3=k3,
            T=self.evidence.weights.reshape(self.shape) / self.sigma,
            channel_variation=terms.sum(axis=(0, 2)),
            feature_map_variation=terms.sum(axis=(1, 3)),
            loss_history=np.array(self.solution.losses),
            converged=self.solution.converged,
            lam=self.lam,
        )

    def _cross_validate(self, lam: float, folds: list[Fold]) -> HeldOut:
        search, y = self._search, self._training.y
        rough = replace(search, tol=max(search.tol, _FOLD_TOL), max_iter=min(search.max_iter, _FOLD_ROUNDS))
        parts = []
        for fold in folds:
            data = TrainingRows(self._images, y, fold[0])
            found = relaxed(rough.run(data, rough.start(data), lam, self.noise.unit), data.y)
            z = project(found.a, self._images.contract(found.b, 0))
            parts.append(held_out(z, y, found.factors, fold))
        return HeldOut.join(folds, parts)

    def _choose_lambda(self) -> float:
        """Double λ from 1 while held-out rows are forecast better; if they are not, halve it likewise."""
        folds = self._training.folds()

        def loss(power: int) -> float:
            found = self._cross_validate(2.0**power, folds)
            labels = found.forecasts + found.residuals
            # Maps that overfit would get less than their full weight, so they are judged at their best one.
            weight = np.clip(found.forecasts @ labels / (found.forecasts @ found.forecasts or 1), 0, 1)
            error = np.mean((labels - weight * found.forecasts) ** 2)
            return len(labels) / 2 * np.log(error + NOISE_FLOOR) + _LAMBDA_PRIOR * power**2

        best, least = 0, loss(0)
        for step in (1, -1):
            while best * step >= 0 and abs(best) < _DOUBLINGS and (found := loss(best + step)) < least:
                best, least = best + step, found
        return 2.0**best


def _linearised_sigma(data: TrainingRows, found: Parameters, folds: list[Fold]) -> float | None:
    """σ from approximate held-out residuals, without fitting again; None if the fit is too free for that.

    The σ of line 14 of Algorithm 1 is too small, as the maps were fitted to the same rows. Near the minimum
    the fit is a ridge regression on the features and on the height of each plateau of A and B. For a ridge
    regression, the residuals of rows left out follow from those of the whole fit.
    """
    y, partial = data.y, data.contract(found.b, 0)
    z = project(found.a, partial)
    evidence = Evidence(Moments.of(z, y), found.factors)
    core = evidence.weights.reshape(len(found.a), len(found.b), -1)
    down = _plateau_slopes(partial, found.a, core)
    del partial
    heights = np.vstack([down, _plateau_slopes(data.contract(found.a, 1), found.b, core.swapaxes(0, 1))])
    if len(heights) > _MOST_PLATEAUS * len(y):
        return None
    heights /= np.maximum(np.linalg.norm(heights, axis=1, keepdims=True), np.finfo(float).tiny)
    design = np.vstack([np.ones(len(y)), heights, evidence.prior_root @ z])
    ridge = np.concatenate([[0.0], np.full(len(heights), 1e-3), np.ones(len(evidence.prior_root))])
    whole, residuals = design @ design.T + np.diag(ridge), y - evidence.weights @ z
    parts = []
    for fold in folds:
        left_out, fitted = design[:, fold[1]], residuals[fold[1]]
        shift = np.linalg.solve(whole - left_out @ left_out.T, left_out @ fitted) @ left_out
        parts.append(replace(held_out(z, y, found.factors, fold), residuals=fitted + shift))
    sigma = HeldOut.join(folds, parts).sigma
    # Errors well beyond the spread of y come from a plateau that rests on one or two rows.
    return sigma if sigma**2 <= 2 * np.mean(y**2) else None


def _plateau_slopes(partial: np.ndarray, factor: np.ndarray, core: np.ndarray) -> np.ndarray:
    """How the fitted values move with each non-zero run of equal entries in `factor`, (runs, n)."""
    jacobian = mean_jacobian(partial, core.reshape(len(factor), -1)).reshape(factor.size, -1)
    steps = np.abs(np.diff(factor, axis=1, prepend=np.inf)) > 1e-9 * np.abs(factor).max()
    starts = np.flatnonzero(steps)
    return np.add.reduceat(jacobian, starts)[factor.ravel()[starts] != 0]
