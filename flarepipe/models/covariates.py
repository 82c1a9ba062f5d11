"""Plain numbers beside the images: checked, standardised on the training rows, and with gaps filled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from flarepipe._errors import InputError

COVARIATES = ("history", "sharp", "summary")
UNNAMED = "covariates"  # the kind of a bare array

# An (N, K) array, or one for each kind. NaN is a missing value.
Covariates = ArrayLike | Mapping[str, ArrayLike] | None


def tables(covariates: Covariates, kinds: Sequence[str] | None, n: int) -> dict[str, np.ndarray]:
    """The (n, K) array of each of `kinds`, or of all that are given if that is None."""
    if covariates is None:
        covariates = {}
    elif not isinstance(covariates, Mapping):
        covariates = {kinds[0] if kinds is not None and len(kinds) == 1 else UNNAMED: covariates}
    found = {}
    for kind in covariates if kinds is None else kinds:
        name = "covariates" if kind == UNNAMED else f"{kind} covariates"
        if kind not in covariates:
            form = "array" if kind == UNNAMED else f"{{{kind!r}: array}}"
            raise InputError(f"This model needs {name}, and none were given. Pass covariates={form}.")
        try:
            table = np.ma.filled(np.ma.asarray(covariates[kind], dtype=float), np.nan)
        except (TypeError, ValueError):
            raise InputError(f"The {name} must be numbers, with NaN for a missing value.") from None
        if table.ndim not in (1, 2) or len(table) != n:
            raise InputError(
                f"The {name} must have shape ({n}, K), a row for each sample, not {table.shape}."
            )
        table = table[:, None] if table.ndim == 1 else table
        found[str(kind)] = np.where(np.isfinite(table), table, np.nan)
    return found


@dataclass(frozen=True)
class Columns:
    """What the training rows say of each covariate. All arrays are (K,), kind after kind."""

    kinds: tuple[str, ...]
    widths: tuple[int, ...]
    softening: np.ndarray  # s of asinh(value / s); 0 for a column that is taken as it is
    centre: np.ndarray
    gain: np.ndarray  # 1 / the standard deviation; 0 for a constant or empty column

    @classmethod
    def learn(cls, found: Mapping[str, np.ndarray]) -> "Columns":
        rows = [_learn(column, kind == "sharp") for kind, table in found.items() for column in table.T]
        widths = tuple(table.shape[1] for table in found.values())
        return cls(tuple(found), widths, *np.reshape(rows, (-1, 3)).T)

    def standardise(self, found: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        """(K, n), with zero, the training mean, for a missing value."""
        for kind, width in zip(self.kinds, self.widths, strict=True):
            if found[kind].shape[1] != width:
                raise InputError(
                    f"The model was fitted with {width} columns of {kind}, and these are "
                    f"{found[kind].shape[1]}. Make them as the training rows' were, or fit again."
                )
        values = np.hstack([np.empty((n, 0)), *(found[kind] for kind in self.kinds)])
        soft = self.softening > 0
        values[:, soft] = np.arcsinh(values[:, soft] / self.softening[soft])
        return np.nan_to_num((values - self.centre) * self.gain).T


def _learn(column: np.ndarray, spans_decades: bool) -> tuple[float, float, float]:
    known, softening = column[~np.isnan(column)], 0.0
    if not len(known) or not np.ptp(known):
        return 0.0, 0.0, 0.0
    if spans_decades:
        softening = float(np.quantile(np.abs(known[known != 0]), 0.1))
        known = np.arcsinh(known / softening)
    return softening, known.mean(), 1 / known.std()
