"""Tensor-GPST as a scikit-learn estimator."""

import warnings
from numbers import Real
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from flarepipe._errors import InputError
from flarepipe.models import _old_pickles
from flarepipe.models._base import are_counts, check_latent_shape, is_count
from flarepipe.models._folds import Training
from flarepipe.models._stretch import has_heavy_tails
from flarepipe.models.arrays import channels_first_problem
from flarepipe.models.fitted import FittedModel
from flarepipe.models.gpst._search import Search
from flarepipe.models.gpst.maps import MapFit
from flarepipe.models.images import ImageStack
from flarepipe.models.names import INITS
from flarepipe.models.stacking import StackedRegressor
from flarepipe.models.state import from_state, to_state

_PICKLE_VERSION = 3
_CALLER = 5  # the stack level of whoever called `fit`


class TensorGPST(StackedRegressor):
    """Tensor Gaussian process with spatial transformation (Sun, Manchester, Jin, Liu and Chen, ICML 2023).

    Each channel X of a standardised image is contracted to Z = A X Bᵀ, equation (3) of the paper, and y is a
    Gaussian process of Z with the kernel K1 ⊗ K2 ⊗ K3, (4) and (5). A total-variation penalty (13) makes the
    feature maps sparse and flat. The maps are fitted to the images alone, by Algorithm 1. If covariates
    stand beside them, held-out groups decide how much each counts. The images and y are standardised, and
    there is an intercept, so their units change nothing.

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
        "none" takes the pixels as they are, and warns of heavy tails. "asinh" replaces each channel by
        asinh(x / its typical size). "auto" is "asinh" where the training frames' brightness has heavy tails.
    covariates : tuple of names or None
        Which of the covariates that `fit` is given to use; None is all. The name "summary" adds pooled
        numbers of each channel's magnitude and gradient, which are made from x.
    init : "spectral", "regression" or "random"
        Start from the singular vectors of the images' covariance with y, from the paper's warm start,
        or at random.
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
    coef_ : (H, W, C'), the weight of each stretched, standardised pixel in the forecast, in units of y.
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

    def _fit_maps(self, images: ImageStack, training: Training) -> MapFit:
        self._check_settings()
        self._warn_of_images(images)
        latent = check_latent_shape(self.latent_shape, images)
        rank = _check_rank(self.rank, (*latent, images.shape[2]))
        search = Search(latent, rank, self.init, self.prox, self.tol, self.max_iter, training.seed)
        groups = None if training.groups is None else training.groups.tobytes()
        key = (search, self.lam, training.y.tobytes(), groups)
        maps = images.once(key, lambda: MapFit(images, training, search, self.lam))
        _warn_of_maps(maps)
        return maps

    def _adopt(self, fitted: FittedModel) -> None:
        maps = fitted.maps
        assert maps
        self.A_, self.B_, self.K1_, self.K2_, self.K3_ = maps.A, maps.B, maps.K1, maps.K2, maps.K3
        self.coef_, self.feature_maps_, self.lam_ = fitted.pixel_weights(), maps.feature_maps, maps.lam
        self.channel_variation_ = maps.channel_variation
        self.feature_map_variation_ = maps.feature_map_variation
        self.loss_history_, self.converged_ = maps.loss_history, maps.converged
        self.n_iter_ = len(maps.loss_history) - 1
        super()._adopt(fitted)

    def __getstate__(self) -> dict[str, Any]:
        """Plain values alone, so that a pickle names no module that may move."""
        state = {key: value for key, value in vars(self).items() if key != "_fitted" and key[-1] != "_"}
        if self.__sklearn_is_fitted__():
            state["_state"] = to_state(self._fitted)
        return {**state, "_version": _PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state) if "_version" in state else _old_pickles.upgraded(state)
        if state.pop("_version", 0) > _PICKLE_VERSION:
            raise InputError("This model was pickled by a later flarepipe. Upgrade flarepipe to read it.")
        if "_state" in state:
            self._adopt(from_state(state.pop("_state")))
        self.__dict__.update(state)

    def _check_settings(self) -> None:
        if not (_is_size(self.lam) or (isinstance(self.lam, str) and self.lam == "auto")):
            raise InputError(f"λ must be a finite number from 0 up, or 'auto', not {self.lam!r}.")
        if self.init not in INITS:
            raise InputError(f"Unknown init {self.init!r}. Choose from: {', '.join(INITS)}.")
        if not _is_size(self.tol):
            raise InputError(f"tol must be a finite number from 0 up, not {self.tol!r}.")
        if not is_count(self.max_iter):
            raise InputError(f"max_iter must be a positive integer, not {self.max_iter!r}.")

    def _warn_of_images(self, images: ImageStack) -> None:
        if problem := channels_first_problem((images.n, *images.scaling.shape)):
            cure = "TensorGPST takes (N, H, W, C), so pass np.moveaxis(x, 1, -1)."
            warnings.warn(f"x {problem}. {cure}", stacklevel=_CALLER)
        if self.stretch == "none" and has_heavy_tails(images.brightness(), plainly=True):
            warnings.warn(
                "These images have heavy tails, so a few bright frames will rule a linear model. "
                "Set stretch to auto or asinh.",
                stacklevel=_CALLER,
            )


def _warn_of_maps(maps: MapFit) -> None:
    if maps.parameters.vanished:
        warnings.warn(
            f"A and B vanished at λ = {maps.lam:g}, so the feature maps add nothing to the forecast. "
            "Lower λ; if that does not help, the images say nothing about y that this model can find.",
            stacklevel=_CALLER,
        )
    elif not maps.solution.converged:
        rounds = len(maps.solution.losses) - 1
        warnings.warn(
            f"Tensor-GPST had not converged after {rounds} rounds. Raise λ, max_iter or tol.",
            ConvergenceWarning,
            stacklevel=_CALLER,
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
