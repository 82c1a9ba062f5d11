"""What every model does before and after its own arithmetic."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import check_random_state
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from flarepipe._errors import InputError
from flarepipe._threads import one_blas_thread
from flarepipe.models._folds import Fold, make_folds
from flarepipe.models._summaries import summary_helps
from flarepipe.models._tensor_passes import Images, Scaling
from flarepipe.models.arrays import Tensor, check_targets, check_tensor
from flarepipe.models.covariates import Covariates

# σ is kept above this share of y's spread, so that a log loss is always defined.
LEAST_SIGMA = 1e-6

# Multiples of the brightest training frame: where a frame becomes unfamiliar, and where it is not believed.
_UNFAMILIAR, _ABSURD = 3.0, 10.0

# The mean, and the variance beyond the noise as a multiple of σ².
Prediction = tuple[np.ndarray, np.ndarray | float]


@dataclass(frozen=True)
class Training:
    """All that a fit is given besides the images."""

    y: np.ndarray  # of mean 0 and variance 1
    groups: np.ndarray | None  # codes from 0 up
    folds: list[Fold]
    seed: int
    covariates: Covariates


class Regressor(RegressorMixin, BaseEstimator):
    """Subclasses see a standardised y, and answer in those units."""

    # scikit-learn would take a lower-case x for metadata.
    __metadata_request__fit = {"x": UNUSED}  # noqa: RUF012
    __metadata_request__predict = {"x": UNUSED}  # noqa: RUF012
    __metadata_request__score = {"x": UNUSED}  # noqa: RUF012

    random_state: Any
    sigma_: float
    _y_mean: float
    _y_spread = 1.0  # the training y's standard deviation
    _y_scale = 1.0  # what turns the subclass's answers into units of y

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

        Rows of one group are held out together when tuning. `covariates` is an (N, K) array, or a mapping
        from a name to one, with NaN for a missing value.
        """
        self.__dict__.pop("sigma_", None)  # a fit that fails leaves no half-new model
        x = self._check(_either(x, X))
        y, codes = check_targets(y, groups, x.shape[0])
        seed = _draw_seed(self.random_state)
        self._y_mean, self._y_spread = (float(y.mean()), float(y.std())) if np.ptp(y) else (float(y[0]), 1.0)
        spread = self._y_spread
        training = Training(
            (y - self._y_mean) / spread, codes, make_folds(len(y), codes, seed), seed, covariates
        )
        with one_blas_thread():
            sigma = self._learn(x, training)
        self.sigma_ = spread * max(float(sigma), LEAST_SIGMA)
        self._restore_units(spread)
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
            mean, excess = self._forecast(self._check(_either(x, X)), covariates)
        mean = self._y_mean + self._y_scale * mean
        return (mean, self.sigma_ * np.sqrt(np.ones_like(mean) + excess)) if return_std else mean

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
        return float(r2_score(y, self.predict(x, covariates=covariates, X=X), sample_weight=sample_weight))

    def _check(self, x: Tensor) -> Tensor:
        return x if hasattr(x, "shape") else check_tensor(x)

    def _learn(self, x: Tensor, training: Training) -> float:
        """Learn, and return σ."""
        raise NotImplementedError

    def _forecast(self, x: Tensor, covariates: Covariates) -> Prediction:
        raise NotImplementedError

    def _is_new(self, x: Tensor, covariates: Covariates) -> np.ndarray:
        raise NotImplementedError

    def _restore_units(self, spread: float) -> None:
        """Make the answers come out in the units of y, whose standard deviation is `spread`."""
        self._y_scale = spread

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "sigma_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        return tags


class ImageRegressor(Regressor):
    """Subclasses give `_fit` and `_predict`, which see stretched and standardised images."""

    _scaling: Scaling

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

    def _fit(self, images: Images, training: Training) -> float:
        """Learn, and return σ."""
        raise NotImplementedError

    def _predict(self, images: Images, covariates: Covariates) -> Prediction:
        raise NotImplementedError

    def _unfamiliar(self, images: Images, covariates: Covariates) -> np.ndarray:
        """The rows that are extrapolations for another reason than their brightness."""
        return np.zeros(images.n, bool)

    def _check(self, x: Tensor) -> Tensor:
        return check_tensor(x)

    def _learn(self, x: Tensor, training: Training) -> float:
        if self.memory is not None and not is_count(self.memory):
            raise InputError(f"memory must be a positive whole number of bytes or None, not {self.memory!r}.")
        images = Images(x, self.inputs, self.memory, stretch=self.stretch)
        if self.stretch == "auto" and images.scaling.stretch is None and summary_helps(images, training.y):
            del images  # and the memory that they hold
            images = Images(x, self.inputs, self.memory, stretch="asinh")
        self._scaling = images.scaling
        return self._fit(images, training)

    def _forecast(self, x: Tensor, covariates: Covariates) -> Prediction:
        images = Images(x, scaling=self._scaling)
        mean, excess = self._predict(images, covariates)
        if self.stretch == "none":
            return mean, excess
        # Far beyond the training frames the forecast fades to their mean, and its interval widens.
        glare = np.clip(images.glare(), _UNFAMILIAR, _ABSURD)
        doubt = np.log(glare / _UNFAMILIAR) / np.log(_ABSURD / _UNFAMILIAR)
        return (1 - doubt) * mean, (1 - doubt) ** 2 * excess + doubt * (self._y_spread / self.sigma_) ** 2

    def _is_new(self, x: Tensor, covariates: Covariates) -> np.ndarray:
        images = Images(x, scaling=self._scaling)
        otherwise = self._unfamiliar(images, covariates)
        dim = _UNFAMILIAR * images.brightness() < self._scaling.brightness[0]
        return (images.glare() > _UNFAMILIAR) | dim[:, self._scaling.varying].any(axis=1) | otherwise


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


def _either(x: Tensor, upper: Tensor) -> Tensor:
    if (x is None) == (upper is None):
        raise InputError("Pass the images once, as x or as X.")
    return upper if x is None else x
