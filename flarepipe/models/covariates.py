"""Plain numbers beside the images: checked, standardised on the training rows, and with gaps filled."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flarepipe._errors import InputError

DECADES = ("sharp", "summary")  # the kinds whose values span decades
UNNAMED = "covariates"  # the kind of a bare array

_REACH = 2.0  # standard deviations beyond the training range at which a value is held
_SHRINKAGE = 0.1  # added to the diagonal of the correlations, which keeps filled values modest
_ROUNDING = 1e-12  # a range, relative to the values, that is no more than round-off

# An (N, K) array or table, or one for each kind. NaN is a missing value.
Covariates = ArrayLike | Mapping[str, ArrayLike] | None


def tables(
    covariates: Covariates,
    kinds: Sequence[str] | None,
    n: int,
    names: Mapping[str, Sequence[str]] | None = None,
) -> dict[str, np.ndarray]:
    """The (n, K) array of each of `kinds`, or of all that are given if that is None.

    `names` has the columns that a model was fitted with, by kind. A table with named columns is read by them.
    """
    given, found = _by_kind(covariates, kinds, names or {}), {}
    for kind in given if kinds is None else kinds:
        title = "covariates" if kind == UNNAMED else f"{kind} covariates"
        if kind not in given:
            form = "array" if kind == UNNAMED else f"{{{kind!r}: array}}"
            raise InputError(f"This model needs {title}, and none were given. Pass covariates={form}.")
        try:
            table = _numbers(given[kind], (names or {}).get(kind), title)
        except (TypeError, ValueError):
            raise InputError(f"The {title} must be numbers, with NaN for a missing value.") from None
        if table.ndim not in (1, 2) or len(table) != n:
            raise InputError(
                f"The {title} must have shape ({n}, K), a row for each sample, not {table.shape}."
            )
        if table.ndim == 1:
            table = table[:, None]
        elif not table.shape[1]:
            table = np.full((n, 1), np.nan)
        found[str(kind)] = np.where(np.isfinite(table), table, np.nan)
    return found


def column_names(covariates: Covariates, kinds: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Of those of `kinds` that are tables with named columns."""
    given = _by_kind(covariates, kinds, {})
    return {kind: tuple(labels) for kind in kinds if (labels := _labels(given.get(kind)))}


def _by_kind(
    covariates: Covariates, kinds: Sequence[str] | None, names: Mapping[str, Sequence[str]]
) -> Mapping[str, Any]:
    if covariates is None or isinstance(covariates, Mapping):
        return covariates or {}
    if kinds is not None and len(kinds) == 1:
        return {kinds[0]: covariates}
    # One table may hold the columns of several kinds.
    held = [kind for kind, wanted in names.items() if set(wanted) <= set(_labels(covariates))]
    return dict.fromkeys(held or [UNNAMED], covariates)


def _labels(table: Any) -> list[str]:
    """The column names of a DataFrame, an astropy Table or a record array; none for a plain array."""
    fields = getattr(getattr(table, "dtype", None), "names", None)
    labels = list(fields or getattr(table, "columns", ()))
    distinct = all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)
    return list(labels) if distinct else []


def _numbers(table: Any, wanted: Sequence[str] | None, title: str) -> np.ndarray:
    labels = _labels(table)
    if not labels:
        return np.ma.filled(np.ma.asarray(table, dtype=float), np.nan)
    if lacking := [name for name in wanted or () if name not in labels]:
        warnings.warn(
            f"The {title} have no column {lacking[0]!r}, which the model was fitted with, so their columns "
            "are taken in order. Give them the names that they had in training.",
            stacklevel=2,
        )
    elif wanted:
        labels = list(wanted)
    return np.column_stack([np.ma.filled(np.ma.asarray(table[name], dtype=float), np.nan) for name in labels])


@dataclass(frozen=True)
class Columns:
    """What the training rows say of each covariate, kind after kind."""

    kinds: tuple[str, ...]
    widths: tuple[int, ...]
    softening: np.ndarray  # (K,) s of asinh(value / s); 0 for a column that is taken as it is
    centre: np.ndarray  # (K,)
    gain: np.ndarray  # (K,) 1 / the standard deviation; 0 for a constant or empty column
    bounds: np.ndarray  # (2, K) the least and most that a standardised value may be
    precision: np.ndarray  # (K, K) the inverse of the correlations, by which gaps are filled
    offset: np.ndarray  # (K,) the training rows' mean once their gaps are filled

    @classmethod
    def learn(cls, found: Mapping[str, np.ndarray], decades: Sequence[str] = DECADES) -> "Columns":
        """The kinds in `decades` are stretched."""
        rows = [_learn(column, kind in decades) for kind, table in found.items() for column in table.T]
        widths, count = tuple(table.shape[1] for table in found.values()), len(rows)
        softening, centre, gain, *bounds = np.reshape(rows, (count, 5)).T
        columns = cls(
            tuple(found), widths, softening, centre, gain, np.array(bounds), np.eye(count), np.zeros(count)
        )
        if not count:
            return columns
        n = len(next(iter(found.values())))
        columns = replace(columns, precision=_precision(columns._scaled(found, n)))
        return replace(columns, offset=columns.standardise(found, n).mean(axis=1))

    @property
    def kind_of_column(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.kinds)), self.widths)

    def standardise(self, found: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        """(K, n). A missing value is replaced by its expectation given the rest of its row."""
        values = np.clip(self._scaled(found, n), *self.bounds)
        for rows, gaps, covariance in self._gaps(values):
            known = np.nan_to_num(values[rows])
            values[np.ix_(rows, gaps)] = -known @ self.precision[:, gaps] @ covariance
        return (values - self.offset).T

    def decorrelation(self) -> np.ndarray:
        """(K, K) that takes standardised columns halfway to uncorrelated ones.

        Under independent weights, what many columns share gets nearly all the prior variance, and their
        contrasts, such as one channel against another, next to none.
        """
        values, vectors = np.linalg.eigh(self.precision)
        return vectors * values**0.25 @ vectors.T

    def variance_of_gaps(self, found: Mapping[str, np.ndarray], n: int, weights: np.ndarray) -> np.ndarray:
        """(n,) the variance of `weights @ standardise(...)` that is due to missing values."""
        variance = np.zeros(n)
        for rows, gaps, covariance in self._gaps(self._scaled(found, n)):
            variance[rows] = weights[gaps] @ covariance @ weights[gaps]
        return variance

    def out_of_range(self, found: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        values = self._scaled(found, n)
        return ((values < self.bounds[0]) | (values > self.bounds[1])).any(axis=1)

    def _scaled(self, found: Mapping[str, np.ndarray], n: int) -> np.ndarray:
        """(n, K), with NaN for a gap in a column that varies."""
        for kind, width in zip(self.kinds, self.widths, strict=True):
            if found[kind].shape[1] != width:
                raise InputError(
                    f"The model was fitted with {width} columns of {kind}, and these are "
                    f"{found[kind].shape[1]}. Make them as the training rows' were, or fit again."
                )
        values = np.hstack([np.empty((n, 0)), *(found[kind] for kind in self.kinds)])
        soft = self.softening > 0
        values[:, soft] = np.arcsinh(values[:, soft] / self.softening[soft])
        values -= self.centre
        values *= self.gain
        values[:, self.gain == 0] = 0
        return values

    def _gaps(self, values: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each pattern of gaps: its rows, its columns, and their covariance given the other columns."""
        missing, patterns = np.isnan(values), defaultdict(list)
        for row in np.flatnonzero(missing.any(axis=1)):
            patterns[missing[row].tobytes()].append(row)
        for rows in patterns.values():
            gaps = np.flatnonzero(missing[rows[0]])
            yield np.array(rows), gaps, np.linalg.inv(self.precision[np.ix_(gaps, gaps)])


def _learn(column: np.ndarray, spans_decades: bool) -> tuple[float, ...]:
    """One column's softening, centre, gain and bounds."""
    known, softening = column[~np.isnan(column)], 0.0
    if not len(known) or np.ptp(known) <= _ROUNDING * np.abs(known).max():
        return 0.0, 0.0, 0.0, 0.0, 0.0
    if spans_decades:
        softening = float(np.quantile(np.abs(known[known != 0]), 0.1))
        known = np.arcsinh(known / softening)
    centre, span = known.mean(), np.ptp(known)
    gain = 1 / (span * np.std(known / span))  # whose squares cannot overflow
    low, high = (known.min() - centre) * gain, (known.max() - centre) * gain
    return softening, centre, gain, low - _REACH, high + _REACH


def _precision(values: np.ndarray) -> np.ndarray:
    """From the rows that each pair of columns shares, which need not give a positive definite matrix."""
    known, values = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    eigenvalues, vectors = np.linalg.eigh(values.T @ values / np.maximum(known.T @ known, 1))
    return vectors / (np.maximum(eigenvalues, 0) + _SHRINKAGE - min(eigenvalues[0], 0)) @ vectors.T
