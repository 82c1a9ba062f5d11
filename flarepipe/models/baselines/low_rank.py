"""Ridge regression with a CP or Tucker coefficient tensor, through tensorly.

tensorly holds the whole tensor and copies it for each factor in each sweep. So the images are first reduced
to their leading principal axes, which is where a ridge penalty keeps the coefficients anyway.
"""

from typing import Any

import numpy as np

from flarepipe.models._folds import Training
from flarepipe.models._principal_axes import principal_axes
from flarepipe.models.baselines.ridge import LinearRegressor
from flarepipe.models.images import ImageStack

_AXES = 12
_CP_RANK = 9
_TUCKER_RANK = 3
_SWEEPS = 30
_TOL = 1e-3
_PENALTIES = np.geomspace(1, 1e-3, 7)  # times √N, on images scaled to a mean square norm of 1


class _LowRankRegressor(LinearRegressor):
    def _regressor(self, shape: tuple[int, ...], **options: Any) -> Any:
        raise NotImplementedError

    def _fit(self, images: ImageStack, training: Training) -> float:
        y, folds = training.y, training.folds()
        vertical, horizontal = (axes[:_AXES] for axes in principal_axes(images))
        z = images.features(vertical, horizontal)
        size = np.sqrt((z**2).sum() / len(z)) or 1.0
        z /= size

        def coefficients(rows: np.ndarray, penalty: float) -> np.ndarray:
            regressor = self._regressor(
                z.shape[1:],
                reg_W=penalty * np.sqrt(len(z)),
                tol=_TOL,
                n_iter_max=_SWEEPS,
                random_state=training.seed % 2**32,
                verbose=0,
            )
            with np.errstate(all="ignore"):  # its stopping rule divides by a norm that can shrink to zero
                return regressor.fit(z[rows] - z[rows].mean(axis=0), y[rows] - y[rows].mean()).weight_tensor_

        errors: list[float] = []
        for penalty in _PENALTIES:
            errors.append(0.0)
            for train, test in folds:
                guess = np.tensordot(z[test] - z[train].mean(axis=0), coefficients(train, penalty), 3)
                errors[-1] += ((y[test] - y[train].mean() - guess) ** 2).sum()
            if errors[-1] > 1.02 * min(errors):
                break
        core = coefficients(np.arange(len(y)), _PENALTIES[np.argmin(errors)]) / size
        self._coefficients = np.einsum("stc,si,tj->ijc", core, vertical, horizontal, optimize=True)
        return np.sqrt(min(errors) / len(y))


class CPRegression(_LowRankRegressor):
    """Rank 9."""

    def _regressor(self, shape: tuple[int, ...], **options: Any) -> Any:
        from tensorly.regression import CPRegressor  # slow to load

        return CPRegressor(weight_rank=_CP_RANK, **options)


class TuckerRegression(_LowRankRegressor):
    """Rank (3, 3, 3), or the length of an axis that is shorter."""

    def _regressor(self, shape: tuple[int, ...], **options: Any) -> Any:
        from tensorly.regression import TuckerRegressor  # slow to load

        return TuckerRegressor(weight_ranks=[min(_TUCKER_RANK, length) for length in shape], **options)
