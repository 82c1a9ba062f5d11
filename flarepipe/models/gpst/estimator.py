"""Tensor-GPST as a scikit-learn estimator."""

import warnings
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from flarepipe._errors import InputError
from flarepipe.models._base import LEAST_SIGMA, ImageRegressor, are_counts, check_latent_shape, is_count
from flarepipe.models._folds import Fold
from flarepipe.models._likelihood import Evidence, Moments, kron
from flarepipe.models._tensor_passes import Images
from flarepipe.models.gpst._objective import Sample
from flarepipe.models.gpst._search import Search, lambda_unit, released
from flarepipe.models.gpst._solver import Solution
from flarepipe.models.gpst._tuning import CrossValidation, linearised_sigma
from flarepipe.models.gpst.prox import get_prox
from flarepipe.models.gpst.start import INITS, localised, make_start, principal_axes


class TensorGPST(ImageRegressor):
    """Tensor Gaussian process with spatial transformation (Sun, Manchester, Jin, Liu and Chen, ICML 2023).

    Each channel X of a standardised image is contracted to Z = A X Bᵀ, and y is a Gaussian process of Z
    with the kernel K1 ⊗ K2 ⊗ K3. A total-variation penalty makes the feature maps sparse and flat.

    Parameters
    ----------
    lam : float or "auto"
        Strength of the penalty, in a unit that follows the data, so that 1.0 is a sound choice.
        "auto" chooses it by 5-fold cross-validation, by group when `fit` is given groups.
    latent_shape : (h, w)
        Rows of A and of B.
    rank : (r1, r2, r3) or None
        Ranks of K1, K2 and K3. None is full rank, (h, w, C').
    inputs : tuple of "asinh", "abs", "gradient"
        Each adds a derived copy of every channel, so that C' = C (1 + len(inputs)).
    init : "spectral", "regression" or "random"
        Start from the images' principal axes, from the paper's warm start, or at random.
    prox : "builtin" or "prox-tv"
        Which exact total-variation operator to use. The second needs the prox-tv extra.
    tol : float
        The fit has converged when a round lowers the loss by less than `tol` times N.
    max_iter : int
        The most rounds to take.
    memory : int or None
        Budget in bytes for a tensor on disk and for derived channels. It never changes the result.
    random_state : int, RandomState or None
        Seeds the folds and the random start.

    Attributes
    ----------
    A_, B_ : (h, H) and (w, W). ‖A_‖ is 1, and B_ carries the units of y.
    K1_, K2_, K3_ : (h, h), (w, w) and (C', C'). K1_ and K2_ have unit diagonals, and K3_ has trace C'.
    sigma_ : the noise's standard deviation in units of y, set from held-out residuals.
    lam_ : the λ that was used.
    feature_maps_ : (h, w, H, W), the outer products of the rows of A_ and B_.
    channel_variation_, feature_map_variation_ : (C', C') and (h w, h w), the paper's explained variation
        in percent of the variance of y, with pairs off the diagonal.
    loss_history_ : (n_iter_ + 1,), the loss at the start and after each round. It never rises.
    converged_, n_iter_ : whether `tol` was met, and the rounds taken.
    """

    def __init__(
        self,
        lam: float | str = 1.0,
        latent_shape: tuple[int, int] = (3, 3),
        *,
        rank: tuple[int, int, int] | None = None,
        inputs: tuple[str, ...] = (),
        stretch: str = "none",
        covariates: tuple[str, ...] | None = None,
        init: str = "spectral",
        prox: str = "builtin",
        tol: float = 1e-4,
        max_iter: int = 500,
        memory: int | None = None,
        random_state: Any = 0,
    ) -> None:
        super().__init__(inputs=inputs, stretch=stretch, memory=memory, random_state=random_state)
        self.lam = lam
        self.covariates = covariates
        self.latent_shape = latent_shape
        self.rank = rank
        self.init = init
        self.prox = prox
        self.tol = tol
        self.max_iter = max_iter

    @property
    def feature_maps_(self) -> np.ndarray:
        return self.A_[:, None, :, None] * self.B_[None, :, None, :]

    def _fit(self, images: Images, y: np.ndarray, folds: list[Fold], seed: int) -> float:
        self._check_settings()
        latent = check_latent_shape(self.latent_shape, images)
        rank = _check_rank(self.rank, (*latent, images.shape[2]))
        prox = get_prox(self.prox)
        vertical, horizontal = principal_axes(images)
        bands = localised(vertical[: latent[0]]), localised(horizontal[: latent[1]])
        starter = partial(make_start, init=self.init, bands=bands, rank=rank, seed=seed)
        sample = Sample(images, y)
        unit = lambda_unit(sample, starter(sample, init="spectral"))
        search = Search(sample, starter(sample), unit, prox, self.tol, self.max_iter)
        sigma = None
        if self.lam == "auto":
            self.lam_, sigma = CrossValidation(search, folds, starter).choose_lambda()
        else:
            self.lam_ = float(self.lam)
        solution = search.minimise(search.warm_up(self.lam_), self.lam_)
        found = released(solution, sample.y)
        z = images.features(found.a, found.b).reshape(len(y), -1).T
        if sigma is None and (sigma := linearised_sigma(sample, found, z, folds)) is None:
            sigma = CrossValidation(search, folds, starter).sigma(self.lam_)
        sigma = max(sigma, LEAST_SIGMA)
        self._keep(
            replace(solution, parameters=found), Evidence(Moments.of(z, sample.y), found.factors), sigma
        )
        return sigma

    def _keep(self, solution: Solution, evidence: Evidence, sigma: float) -> None:
        """The solver's features are in units of σ. Scaling B with σ leaves the predictive mean as it was."""
        found, n = solution.parameters, evidence.moments.n
        h, w, channels = len(found.a), len(found.b), found.u3.shape[1]
        self.A_, self.B_ = found.a, found.b * sigma
        self.K1_, self.K2_, self.K3_ = (u.T @ u for u in found.factors)
        self._n_samples = n
        self._weights = (evidence.weights / sigma).reshape(h, w, channels)
        self._covariance = evidence.root.T @ evidence.root
        self.loss_history_ = np.array(solution.losses)
        self.converged_, self.n_iter_ = solution.converged, len(solution.losses) - 1
        # The terms of the paper's decomposition of Var(y), which is 1 here.
        terms = 100 * sigma**2 * kron([self.K1_, self.K2_, self.K3_]) * evidence.moments.zz / n
        terms = terms.reshape(h * w, channels, h * w, channels)
        self.channel_variation_, self.feature_map_variation_ = terms.sum(axis=(0, 2)), terms.sum(axis=(1, 3))
        self._warn(found.vanished)

    def _restore_units(self, spread: float) -> None:
        self.B_ = self.B_ * spread

    def _predict(self, images: Images) -> tuple[np.ndarray, np.ndarray]:
        z = images.features(self.A_, self.B_).reshape(images.n, self._weights.size)
        variance = np.maximum(((z @ self._covariance) * z).sum(axis=1), 0)
        return z @ self._weights.ravel(), 1 / self._n_samples + variance / self.sigma_**2

    def _check_settings(self) -> None:
        if not (_is_size(self.lam) or (isinstance(self.lam, str) and self.lam == "auto")):
            raise InputError(f"λ must be a finite number from 0 up, or 'auto', not {self.lam!r}.")
        if self.init not in INITS:
            raise InputError(f"Unknown init {self.init!r}. Choose from: {', '.join(INITS)}.")
        if not _is_size(self.tol):
            raise InputError(f"tol must be a finite number from 0 up, not {self.tol!r}.")
        if not is_count(self.max_iter):
            raise InputError(f"max_iter must be a positive integer, not {self.max_iter!r}.")

    def _warn(self, vanished: bool) -> None:
        if vanished:
            warnings.warn(
                f"A and B vanished at λ = {self.lam_:g}, so the model predicts the training mean. "
                "Lower λ; if that does not help, the images say nothing about y that this model can find.",
                stacklevel=5,
            )
        elif not self.converged_:
            warnings.warn(
                f"Tensor-GPST had not converged after {self.n_iter_} rounds. Raise λ, max_iter or tol.",
                ConvergenceWarning,
                stacklevel=5,
            )


def _is_size(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < np.inf


def _check_rank(rank: Any, full: tuple[int, ...]) -> tuple[int, ...]:
    if rank is None:
        return full
    if not are_counts(rank, 3):
        raise InputError(f"The rank must be three positive integers, like (3, 3, 3), not {rank!r}.")
    rank = tuple(map(int, rank))
    if any(r > size for r, size in zip(rank, full, strict=True)):
        raise InputError(f"The rank {rank} exceeds the latent shape and channel count. Use at most {full}.")
    return rank
