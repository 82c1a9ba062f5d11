"""What every model does before and after its own arithmetic."""

from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from flarepipe._errors import InputError
from flarepipe._threads import one_blas_thread
from flarepipe.models._folds import Training
from flarepipe.models.arrays import Tensor, check_targets, check_tensor
from flarepipe.models.covariates import Covariates
from flarepipe.models.images import ImageStack


class Regressor(RegressorMixin, BaseEstimator):
    """Subclasses give `_learn`, which sees standardised images and labels, and `_forecast`."""

    # scikit-learn would take a lower-case x for metadata.
    __metadata_request__fit = {"x": UNUSED}  # noqa: RUF012
    __metadata_request__predict = {"x": UNUSED}  # noqa: RUF012
    __metadata_request__score = {"x": UNUSED}  # noqa: RUF012

    sigma_: float
    stretch_: str

    def __init__(
        self,
        *,
        inputs: tuple[str, ...] = (),
        stretch: str = "none",
        memory: int | None = None,
        random_state: Any = 0,
    ) -> None:
        self.inputs = inputs
        self.stretch = stretch
        self.memory = memory
        self.random_state = random_state

    def fit(
        self,
        x: Tensor = None,
        y: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        covariates: Covariates = None,
        *,
        X: Tensor = None,
    ) -> Self:
        """Fit to images x (N, H, W, C), which may be spelt X, and y (N,).

        Rows of one group are held out together when tuning. `covariates` is an (N, K) array or table, or a
        mapping from a name to one, with NaN for a missing value.
        """
        with one_blas_thread():
            self._learn(*self._prepare(_either(x, X), y, groups, covariates))
        return self

    def predict(
        self,
        x: Tensor = None,
        return_std: bool = False,
        covariates: Covariates = None,
        *,
        X: Tensor = None,
    ) -> Any:
        """The predictive mean (N,), or (mean, std) if `return_std`. The std includes the noise, `sigma_`."""
        check_is_fitted(self)
        with one_blas_thread():
            mean, std = self._forecast(_either(x, X), covariates)
        return (mean, std) if return_std else mean

    def score(
        self,
        x: Tensor = None,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        covariates: Covariates = None,
        *,
        X: Tensor = None,
    ) -> float:
        """R² of the predictive mean."""
        from sklearn.metrics import r2_score  # slow to load

        return float(r2_score(y, self.predict(x, covariates=covariates, X=X), sample_weight=sample_weight))

    def _prepare(
        self, x: Tensor, y: ArrayLike | None, groups: ArrayLike | None, covariates: Covariates
    ) -> tuple[ImageStack, Training]:
        self.__dict__.pop("sigma_", None)  # a fit that fails leaves no half-new model
        if self.memory is not None and not is_count(self.memory):
            raise InputError(f"memory must be a positive whole number of bytes or None, not {self.memory!r}.")
        images = self._images(x)
        y, codes = check_targets(y, groups, len(images))
        mean, spread = (float(y.mean()), float(y.std())) if np.ptp(y) else (float(y[0]), 1.0)
        seed = _draw_seed(self.random_state)
        return images, Training((y - mean) / spread, codes, seed, covariates, mean, spread)

    def _images(self, x: Tensor) -> ImageStack:
        """Models that are given one `ImageStack` as x share all that is made from it."""
        if isinstance(x, ImageStack):
            return x
        return ImageStack(check_tensor(x), self.inputs, self.memory, stretch=self.stretch)

    def _learn(self, images: ImageStack, training: Training) -> object:
        """Learn, and set `sigma_` and `stretch_`."""
        raise NotImplementedError

    def _forecast(self, x: Tensor, covariates: Covariates) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, in units of y."""
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sigma_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags


def is_count(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def are_counts(values: object, length: int) -> bool:
    listed = values.tolist() if isinstance(values, np.ndarray) else values
    return isinstance(listed, tuple | list) and len(listed) == length and all(map(is_count, listed))


def check_latent_shape(latent_shape: Any, images: ImageStack) -> tuple[int, int]:
    if not are_counts(latent_shape, 2):
        raise InputError(
            f"The latent shape must be two positive integers, like (3, 3), not {latent_shape!r}."
        )
    (h, w), (height, width, _) = map(int, latent_shape), images.shape
    if h > height or w > width:
        raise InputError(
            f"The latent shape {h}x{w} exceeds the images' {height}x{width}. "
            f"Use at most {min(h, height)}x{min(w, width)}."
        )
    return h, w


def _draw_seed(random_state: Any) -> int:
    if isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31))
    raise InputError(f"The seed must be an integer from 0 up, a RandomState or None, not {random_state!r}.")


def _either(x: Tensor, upper: Tensor) -> Tensor:
    if (x is None) == (upper is None):
        raise InputError("Pass the images once, as x or as X.")
    return upper if x is None else x
