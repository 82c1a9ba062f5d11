"""The `history` covariates: how much a region, and the whole Sun, flared before a forecast."""

from collections.abc import Sequence
from datetime import datetime
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from flarepipe.catalog.classes import label_of
from flarepipe.catalog.coverage import DAY, CoveredList, Regions, seconds
from flarepipe.catalog.flare import true_flux

DAYS_BEFORE = 7  # no older flare enters
_DECAY_HOURS = (6, 24, 72)
NAMES = tuple(
    f"{whose}_{what}_{hours}h"
    for whose in ("region", "sun")
    for hours in _DECAY_HOURS
    for what in ("flux", "count", "size")
)

_FAINT = 1e-7  # W/m²; one such flare is always added to `flux` and `size`, so that they fade to it
_LONGEST_SHARING = 2 * DAY  # after that, a region's earlier share of the flares says too little


def history(listed: CoveredList, times: ArrayLike | Sequence[datetime], regions: Regions) -> np.ndarray:
    """(N, len(NAMES)), from the flares that peak in the DAYS_BEFORE days before each time.

    A flare weighs exp(-age / decay time). `flux` is the label of the weighted sum of true fluxes,
    `count` is log(1 + the sum of weights), and `size` is the weighted mean label. A row is NaN where
    the list does not cover those days, and its `region` half where the region is unknown.
    """
    now = seconds(times)
    distinct, of_row = np.unique(now, return_inverse=True)
    own, whole_sun = _decayed(listed, now, regions), _decayed(listed, distinct)[of_row]
    is_known = np.array([any(numbers) for numbers in regions], dtype=bool) & listed.noaa.any()
    if listed.regions_until:
        until = seconds([listed.regions_until])[0] + 1
        own += _shared(listed, now, regions, until)
        is_known &= now <= until + _LONGEST_SHARING
    total, count, labels = np.moveaxis(np.stack([own, whole_sun], axis=1), -1, 0)
    size = (labels + label_of(_FAINT)) / (count + 1)
    values = np.stack([label_of(total + _FAINT), np.log1p(count), size], axis=-1)

    values[~is_known, 0] = np.nan
    # An up-to-date list ends with its last flare. An old file may too, so a day is the most that passes.
    values[~listed.quiet_until(times, longest=DAY).covers(now - DAYS_BEFORE * DAY, now)] = np.nan
    return values.reshape(len(now), len(NAMES))


def _shared(listed: CoveredList, now: np.ndarray, regions: Regions, until: int) -> np.ndarray:
    """Each region's part of the flares after `until`, which SWPC's quickest list gives with no region.

    That is its share of the day's count at `until`. To leave those flares out would make every region look
    quiet: on 2010-2019, the last 8 hours without regions lower the mean chance of M by a quarter.
    """
    then, day = np.full(len(now), until), _DECAY_HOURS.index(24)
    own = _decayed(listed, then, regions)[:, day, 1]
    of_all = _decayed(listed, then[:1])[:, day, 1]
    share = own / (of_all + 0.5)  # so that one old flare does not claim all the new ones
    late = list(compress(listed.flares, (listed.peaks >= until) & (listed.noaa == 0)))
    return share[:, None, None] * _decayed(CoveredList(late, listed.spans), now)


def _decayed(listed: CoveredList, now: np.ndarray, regions: Regions | None = None) -> np.ndarray:
    """(N, decay times, 3): the weighted sums of flux, of 1 and of the label, over the regions or the Sun."""
    flux = np.array([true_flux(flare) for flare in listed.flares])
    terms = np.column_stack([flux, np.ones_like(flux), label_of(flux)])
    sums = np.zeros((len(now), len(_DECAY_HOURS), 3))
    for rows, flares in listed.in_windows(now - DAYS_BEFORE * DAY, now, regions):
        ages = (now[rows] - listed.peaks[flares]) / 3600
        weights = np.exp(-ages[:, None] / _DECAY_HOURS)
        with_flares, firsts = np.unique(rows, return_index=True)
        sums[with_flares] += np.add.reduceat(weights[:, :, None] * terms[flares, None, :], firsts)
    return sums
