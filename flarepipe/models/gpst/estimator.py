"""Tensor-GPST as a scikit-learn estimator."""

import warnings
from collections.abc import Sequence
from dataclasses import is_dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from flarepipe._errors import InputError
from flarepipe.models._base import (
    LEAST_SIGMA,
    ImageRegressor,
    Prediction,
    Training,
    are_counts,
    check_latent_shape,
    is_count,
)
from flarepipe.models._likelihood import Evidence, Moments, kron
from flarepipe.models._principal_axes import principal_axes
from flarepipe.models._prior_scales import checked_scales
from flarepipe.models._stretch import has_heavy_tails
from flarepipe.models._summaries import summarise
from flarepipe.models._tensor_passes import Images, Scaling, old_brightness
from flarepipe.models.covariates import DECADES, Columns, Covariates, tables
from flarepipe.models.gpst._binned import Binned
from flarepipe.models.gpst._objective import Sample, joint_factors
from flarepipe.models.gpst._rectangles import noise_pull
from flarepipe.models.gpst._search import Search, lambda_unit
from flarepipe.models.gpst._solver import Solution
from flarepipe.models.gpst._tuning import CrossValidation, linearised_sigma
from flarepipe.models.gpst.prox import get_prox
from flarepipe.models.gpst.start import INITS, localised, make_start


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
        Each adds a derived copy of every channel, after any stretch, so that C' = C (1 + len(inputs)).
    stretch : "none", "asinh" or "auto"
        "none" is the paper's linear model, and warns of heavy tails. "asinh" replaces each channel by
        asinh(x / its typical size), and adds the "summary" covariates: pooled numbers of each channel's
        magnitude and gradient. "auto" is "asinh" where the training frames' brightness has heavy tails,
        or where no pixel is negative and those numbers clearly add to a linear model.
    covariates : tuple of names or None
        Which of the covariates that `fit` is given to use; None is all. "summary" is made from x.
    init : "spectral", "regression" or "random"
        Start from the images' principal axes, from the paper's warm start, or at random.
    prox : "builtin" or "prox-tv"
        Which exact total-variation operator to use. The second needs the prox-tv extra.
    tol : float
        The fit has converged when a round lowers the loss by less than `tol` times N.
    max_iter : int
        The most rounds to take.
    memory : int or None
        Budget in bytes for a tensor on disk and for stretched or derived channels, of which half holds
        blocks; the rest of them are made again on each pass. It never changes the result.
    random_state : int, RandomState or None
        Seeds the folds and the random start.

    Attributes
    ----------
    A_, B_ : (h, H) and (w, W). ‖A_‖ is 1, and B_ carries the units of y.
    K1_, K2_, K3_ : (h, h), (w, w) and (C', C'). K1_ and K2_ have unit diagonals, and K3_ has trace C'.
    sigma_ : the noise's standard deviation in units of y, set from held-out residuals.
    lam_, stretch_ : the λ that was used, and the stretch, "asinh" or "none".
    feature_maps_ : (h, w, H, W), the outer products of the rows of A_ and B_.
    channel_variation_, feature_map_variation_ : (C', C') and (h w, h w), the paper's explained variation
        in percent of the variance of y, with pairs off the diagonal. They leave out covariates.
    loss_history_ : (n_iter_ + 1,), the loss at the start and after each round. It never rises.
    converged_, n_iter_ : whether `tol` was met, and the rounds taken.
    """

    __module__ = "flarepipe"  # its public home, and all that a pickle names

    # A model of the first release has none of these.
    _columns = Columns.learn({})
    _covariate_weights = _shares = np.empty(0)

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

    def _fit(self, images: Images, training: Training) -> float:
        self._check_settings()
        latent = check_latent_shape(self.latent_shape, images)
        rank = _check_rank(self.rank, (*latent, images.shape[2]))
        self._warn_of_tails(images)
        numbers = self._learn_covariates(images, training.covariates)
        binned = Binned(images, latent) if self.stretch_ == "asinh" else None
        solution, evidence, sigma = self._search(binned or images, numbers, training, latent, rank)
        if binned:
            found = solution.parameters
            found = replace(found, a=found.a @ binned.down, b=found.b @ binned.across).normalised()
            solution = replace(solution, parameters=found)
        self._keep(solution, evidence, sigma)
        return sigma

    def _learn_covariates(self, images: Images, covariates: Covariates) -> np.ndarray:
        """Standardised, (K, N)."""
        stretched = self.stretch_ == "asinh"
        found = tables(covariates, self.covariates and _given(self.covariates), images.n)
        if stretched or "summary" in (*(self.covariates or ()), *found):
            found["summary"] = summarise(images)
        self._columns = Columns.learn(found, _given(DECADES) if stretched else DECADES)
        return self._columns.standardise(found, images.n)

    def _search(
        self,
        images: Images,
        numbers: np.ndarray,
        training: Training,
        latent: tuple[int, int],
        rank: tuple[int, ...],
    ) -> tuple[Solution, Evidence, float]:
        """The covariates' prior scales, the maps beside them, the scales again, and the joint posterior."""
        y, kinds = training.y, self._columns.kind_of_column
        # Decorrelating the summary helps while it is alone, but beside history it lets in noise.
        alone = self._columns.kinds == ("summary",)
        mixing = self._columns.decorrelation() if alone else np.eye(len(numbers))
        mixed = mixing @ numbers
        terms = checked_scales(mixed, y, kinds, training.folds)[:, None] * mixed
        vertical, horizontal = principal_axes(images)
        bands = localised(vertical[: latent[0]]), localised(horizontal[: latent[1]])
        starter = partial(make_start, init=self.init, bands=bands, rank=rank, seed=training.seed)
        sample = Sample(images, y, terms=terms)
        pilot = starter(sample, init="spectral")
        start = pilot if self.init == "spectral" else starter(sample)
        noise = noise_pull(sample, training.groups if sample.has_covariates else None)
        unit = lambda_unit(sample, pilot, noise)
        search = Search(sample, start, noise, unit, get_prox(self.prox), self.tol, self.max_iter)
        sigma = None
        if self.lam == "auto":
            self.lam_, sigma = CrossValidation(search, training, terms, starter).choose_lambda()
        else:
            self.lam_ = float(self.lam)
        solution = search.minimise(search.warm_up(self.lam_), self.lam_)
        found = search.released(solution)
        z = images.features(found.a, found.b).reshape(len(y), -1).T
        weighted = kron(found.factors) @ z
        weighted = weighted[weighted.any(axis=1)]
        scales = checked_scales(np.vstack([weighted, mixed]), y, kinds, training.folds, fixed=len(weighted))
        z = np.vstack([z, numbers])
        evidence = Evidence(Moments.of(z, y), joint_factors(found, scales[:, None] * mixing))
        if sigma is None and (sigma := linearised_sigma(images, found, z, evidence, training)) is None:
            sigma = CrossValidation(search, training, terms, starter).sigma(self.lam_)
        return replace(solution, parameters=found), evidence, max(sigma, LEAST_SIGMA)

    def _keep(self, solution: Solution, evidence: Evidence, sigma: float) -> None:
        """The solver's features are in units of σ. Scaling B with σ leaves the predictive mean as it was."""
        found, n = solution.parameters, evidence.moments.n
        h, w, channels = len(found.a), len(found.b), found.u3.shape[1]
        size = h * w * channels
        self.A_, self.B_ = found.a, found.b * sigma
        self.K1_, self.K2_, self.K3_ = (u.T @ u for u in found.factors)
        self._n_samples = n
        self._weights = (evidence.weights[:size] / sigma).reshape(h, w, channels)
        self._covariate_weights = evidence.weights[size:] / sigma
        self._covariance = evidence.root.T @ evidence.root
        self._shares = 100 * evidence.weights * (evidence.moments.zz @ evidence.weights) / n
        self.loss_history_ = np.array(solution.losses)
        self.converged_, self.n_iter_ = solution.converged, len(solution.losses) - 1
        # The terms of the paper's decomposition of Var(y), which is 1 here.
        terms = 100 * sigma**2 * kron([self.K1_, self.K2_, self.K3_]) * evidence.moments.zz[:size, :size] / n
        terms = terms.reshape(h * w, channels, h * w, channels)
        self.channel_variation_, self.feature_map_variation_ = terms.sum(axis=(0, 2)), terms.sum(axis=(1, 3))
        self._warn(found.vanished)

    def _restore_units(self, spread: float) -> None:
        self.B_ = self.B_ * spread

    def _predict(self, images: Images, covariates: Covariates) -> Prediction:
        found = self._tables(images, covariates)
        z = images.features(self.A_, self.B_).reshape(images.n, self._weights.size)
        z = np.hstack([z, self.sigma_ * self._columns.standardise(found, images.n).T])
        variance = np.maximum(((z @ self._covariance) * z).sum(axis=1), 0) / self.sigma_**2
        variance += self._columns.doubt(found, images.n, self._covariate_weights)
        return z @ np.append(self._weights, self._covariate_weights), 1 / self._n_samples + variance

    def _tables(self, images: Images, covariates: Covariates) -> dict[str, np.ndarray]:
        found = tables(covariates, _given(self._columns.kinds), images.n)
        return found | {"summary": summarise(images)} if "summary" in self._columns.kinds else found

    def _unfamiliar(self, images: Images, covariates: Covariates) -> np.ndarray:
        return self._columns.out_of_range(self._tables(images, covariates), images.n)

    def __getstate__(self) -> dict[str, Any]:
        """Plain values alone, so that a pickle names no module that may move."""
        return {key: vars(value) if is_dataclass(value) else value for key, value in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {"stretch": "none", "covariates": None, **state}
        if isinstance(old := state.get("_scaling"), Scaling):  # as the first release pickled it
            brightness = old_brightness(old.mean, old.gain, old.shape[2])
            state["_scaling"] = {**vars(old), "stretch": None, "brightness": brightness}
        for key, kind in (("_scaling", Scaling), ("_columns", Columns)):
            if key in state:
                state[key] = kind(**state[key])
        super().__setstate__(state)

    def _check_settings(self) -> None:
        kinds = () if self.covariates is None else self.covariates
        if not isinstance(kinds, tuple | list) or not all(isinstance(kind, str) for kind in kinds):
            raise InputError(
                "The covariates parameter must be a tuple of names, like ('history',), or None. "
                "Pass their values to fit."
            )
        if not (_is_size(self.lam) or (isinstance(self.lam, str) and self.lam == "auto")):
            raise InputError(f"λ must be a finite number from 0 up, or 'auto', not {self.lam!r}.")
        if self.init not in INITS:
            raise InputError(f"Unknown init {self.init!r}. Choose from: {', '.join(INITS)}.")
        if not _is_size(self.tol):
            raise InputError(f"tol must be a finite number from 0 up, not {self.tol!r}.")
        if not is_count(self.max_iter):
            raise InputError(f"max_iter must be a positive integer, not {self.max_iter!r}.")

    def _warn_of_tails(self, images: Images) -> None:
        if self.stretch == "none" and has_heavy_tails(images.brightness(), plainly=True):
            warnings.warn(
                "These images have heavy tails, so a few bright frames will rule a linear model. "
                "Set stretch to auto or asinh.",
                stacklevel=5,
            )

    def _warn(self, vanished: bool) -> None:
        if vanished and self._columns.kinds:
            warnings.warn(
                f"A and B vanished at λ = {self.lam_:g}: no feature map adds to the covariates "
                f"({', '.join(self._columns.kinds)}), so the forecast rests on those. Lower λ to see maps.",
                stacklevel=6,
            )
        elif vanished:
            warnings.warn(
                f"A and B vanished at λ = {self.lam_:g}, so the model predicts the training mean. "
                "Lower λ; if that does not help, the images say nothing about y that this model can find.",
                stacklevel=6,
            )
        elif not self.converged_:
            warnings.warn(
                f"Tensor-GPST had not converged after {self.n_iter_} rounds. Raise λ, max_iter or tol.",
                ConvergenceWarning,
                stacklevel=6,
            )


def _given(kinds: Sequence[str]) -> list[str]:
    """The kinds that the caller passes: the summary is made here."""
    return [kind for kind in kinds if kind != "summary"]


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
