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
from flarepipe.models._folds import Fold, make_folds
from flarepipe.models._tensor_passes import Images, Scaling
from flarepipe.models._threads import one_blas_thread
from flarepipe.models.arrays import Tensor, check_targets, check_tensor
from flarepipe.models.covariates import Columns, Covariates, tables

STRETCHES = ("auto", "asinh", "none")
# σ is kept above this share of y's spread, so that a log loss is always defined.
LEAST_SIGMA = 1e-6


class ImageRegressor(RegressorMixin, BaseEstimator):
    """Subclasses see standardised images and a standardised y, and answer in those units."""

    # scikit-learn would take a lower-case x for metadata.
    __metadata_request__fit = {"x": UNUSED}  # noqa: RUF012
    __metadata_request__predict = {"x": UNUSED}  # noqa: RUF012

    sigma_: float
    _scaling: Scaling
    _y_mean: float
    _y_scale = 1.0
    stretch = "none"
    covariates: tuple[str, ...] | None = ()
    _columns = Columns.learn({})
    _slopes = np.empty(0)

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

    @property
    def stretch_(self) -> str:
        return "none" if self._scaling.stretch is None else "asinh"

    def fit(
        self, x: Tensor, y: ArrayLike, groups: ArrayLike | None = None, covariates: Covariates = None
    ) -> Self:
        """Fit to images x (N, H, W, C) and y (N,). Rows of one group are held out together when tuning."""
        self.__dict__.pop("sigma_", None)  # a fit that fails leaves no half-new model
        x = check_tensor(x)
        y, codes = check_targets(y, groups, x.shape[0])
        seed = _draw_seed(self.random_state)
        found = tables(covariates, self.covariates and [k for k in self.covariates if k != "summary"], len(y))
        self._columns = Columns.learn(found)
        numbers = self._columns.standardise(found, len(y))
        self._slopes = np.linalg.solve(numbers @ numbers.T + 30 * np.eye(len(numbers)), numbers @ y)
        y = y - self._slopes @ numbers
        with one_blas_thread():
            images = Images(self._seen(x), self.inputs, self._budget(), stretch=self.stretch)
            self._scaling = images.scaling
            self._y_mean, spread = (float(y.mean()), float(y.std())) if np.ptp(y) else (float(y[0]), 1.0)
            sigma = self._fit(images, (y - self._y_mean) / spread, make_folds(len(y), codes, seed), seed)
        self.sigma_ = spread * max(float(sigma), LEAST_SIGMA)
        self._restore_units(spread)
        return self

    def predict(self, x: Tensor, return_std: bool = False, covariates: Covariates = None) -> Any:
        """The predictive mean (N,), or (mean, std) if `return_std`. The std includes the noise, `sigma_`."""
        check_is_fitted(self)
        with one_blas_thread():
            mean, excess = self._predict(Images(self._seen(check_tensor(x)), scaling=self._scaling))
        mean = self._y_mean + self._y_scale * mean
        found = tables(covariates, self._columns.kinds, len(mean))
        mean = mean + self._slopes @ self._columns.standardise(found, len(mean))
        return (mean, self.sigma_ * np.sqrt(np.ones_like(mean) + excess)) if return_std else mean

    def _seen(self, x: Tensor) -> Tensor:
        return x

    def _fit(self, images: Images, y: np.ndarray, folds: list[Fold], seed: int) -> float:
        """Learn, and return σ."""
        raise NotImplementedError

    def _predict(self, images: Images) -> tuple[np.ndarray, np.ndarray | float]:
        """The mean, and the variance beyond the noise as a multiple of σ²."""
        raise NotImplementedError

    def _restore_units(self, spread: float) -> None:
        """Make `_predict`'s answers come out in the units of y, whose standard deviation is `spread`."""
        self._y_scale = spread

    def _budget(self) -> int | None:
        if self.memory is not None and not is_count(self.memory):
            raise InputError(f"memory must be a positive whole number of bytes or None, not {self.memory!r}.")
        return self.memory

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


def check_latent_shape(latent_shape: Any, images: Images) -> tuple[int, int]:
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
