"""The chance of a flare anywhere on the Sun, from the flare history of the whole Sun.

Combining the regions' chances misses flares at the limb, in new regions and with no region given, so this
is fitted to whole-disk outcomes. Adding the regions' chances to it gained nothing for M on 2010-2019.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from flarepipe.models.curves import BOUNDARIES, ChanceCurves

_PREFIX = "disk_"  # of its arrays among those of a model
_FEWEST_DAYS = 100  # with fewer, the rate of M flares is that of one or two regions
_FEWEST_EVENTS = 10


@dataclass(frozen=True)
class WholeDisk:
    """`history` is always the `history` covariates, whose second half is the whole Sun's."""

    curves: ChanceCurves

    @classmethod
    def fit(cls, history: np.ndarray, disk_y: np.ndarray, times: np.ndarray) -> Self | None:
        """From one sample of each forecast time. None if there are too few days, or too few outcomes."""
        sun = _of_the_sun(history)
        usable = np.flatnonzero(np.isfinite(sun).all(axis=1) & np.isfinite(disk_y))
        distinct, first = np.unique(times[usable].astype("datetime64[s]"), return_index=True)
        rows = usable[first]
        events = int((disk_y[rows] >= BOUNDARIES[1]).sum())
        days = len(np.unique(distinct.astype("datetime64[D]")))
        if days < _FEWEST_DAYS or min(events, len(rows) - events) < _FEWEST_EVENTS:
            return None
        return cls(ChanceCurves.fit({"sun": sun[rows]}, disk_y[rows]))

    def chances(self, history: np.ndarray) -> np.ndarray:
        """(N, 3): of C or above, of M or above, and of X. NaN where the history is missing."""
        sun = _of_the_sun(history)
        chances = self.curves.chances({"sun": sun}, len(sun))
        return np.where(np.isfinite(sun).all(axis=1, keepdims=True), chances, np.nan)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return self.curves.to_arrays(_PREFIX)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self | None:
        if not any(name.startswith(_PREFIX) for name in arrays):
            return None
        return cls(ChanceCurves.from_arrays(arrays, has_scores=False, prefix=_PREFIX))


def _of_the_sun(history: np.ndarray) -> np.ndarray:
    return history[:, history.shape[1] // 2 :]
