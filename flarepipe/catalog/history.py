"""The `history` covariates: how much a region, and the whole Sun, flared before a forecast."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_banded

from flarepipe.catalog.classes import label_of
from flarepipe.catalog.coverage import DAY, CoveredList, seconds
from flarepipe.catalog.scales import true_flux
from flarepipe.catalog.timeline import Regions, Timeline, flare_regions, row_regions

DAYS_BEFORE = 7  # no older flare enters
_DECAY_HOURS = (6, 24, 72)
NAMES = tuple(
    f"{whose}_{what}_{hours}h"
    for whose in ("region", "sun")
    for hours in _DECAY_HOURS
    for what in ("flux", "count", "size")
)

_FAINT = 1e-7  # W/m²; one such flare is always added to `flux` and `size`, so that they fade to it


def history(listed: CoveredList, times: ArrayLike | Sequence[datetime], regions: Regions) -> np.ndarray:
    """(N, len(NAMES)), from the flares that peak in the DAYS_BEFORE days before each time.

    A flare weighs exp(-age / decay time). `flux` is the label of the weighted sum of true fluxes,
    `count` is log(1 + the sum of weights), and `size` is the weighted mean label. A row is NaN where
    the list does not cover those days, and its `region` half where the region is unknown.
    """
    now = seconds(times)
    flux = np.array([true_flux(flare) for flare in listed.flares])
    terms = np.column_stack([flux, np.ones_like(flux), label_of(flux)])
    noaa = flare_regions(listed)
    rows, numbers = row_regions(regions)

    sums = np.zeros((len(now), 2, len(_DECAY_HOURS), 3))
    np.add.at(sums[:, 0], rows, _decayed(Timeline(listed.peaks, noaa), terms, now[rows], numbers))
    sums[:, 1] = _decayed(Timeline(listed.peaks, 0 * noaa), terms, now, 0 * now)
    total, count, labels = np.moveaxis(sums, -1, 0)
    size = (labels + label_of(_FAINT)) / (count + 1)
    values = np.stack([label_of(total + _FAINT), np.log1p(count), size], axis=-1)

    values[~(np.isin(np.arange(len(now)), rows) & noaa.any()), 0] = np.nan
    values[~_is_covered(listed, now)] = np.nan
    return values.reshape(len(now), len(NAMES))


def _is_covered(listed: CoveredList, now: np.ndarray) -> np.ndarray:
    """A list that is up to date ends with its last flare, so it may end a little before the forecast."""
    ends = now
    if listed.spans:
        last = seconds([listed.spans[-1][1]])[0]
        ends = np.where(now <= last + DAY, np.minimum(now, last), now)
    return listed.covers(now - DAYS_BEFORE * DAY, ends)


def _decayed(line: Timeline, terms: np.ndarray, now: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """(N, decay times, terms): the weighted sums over each region's flares in the days before `now`."""
    sums = np.zeros((len(now), len(_DECAY_HOURS), terms.shape[1]))
    keys, stop = line.place(now, regions)
    _, start = line.place(now - DAYS_BEFORE * DAY, regions)
    some = stop > start
    if not some.any():
        return sums
    keys, start, stop = keys[some], start[some], stop[some]
    peaks = np.concatenate([line.keys[:1], line.keys])  # behind a flare of no weight
    terms = np.vstack([np.zeros(terms.shape[1]), terms[line.order]])
    for index, hours in enumerate(_DECAY_HOURS):
        rate = 1 / (3600 * hours)
        # The sum just after each flare, s[i] = s[i-1] exp(-rate Δt) + term[i], is a bidiagonal system.
        bands = np.stack([np.ones(len(peaks)), np.append(-np.exp(-rate * np.diff(peaks)), 0)])
        running = solve_banded((1, 0), bands, terms)
        ever, too_old = (
            running[last] * np.exp(-rate * np.abs(keys - peaks[last]))[:, None] for last in (stop, start)
        )
        sums[some, index] = ever - too_old
    return sums
