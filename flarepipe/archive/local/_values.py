"""What pixels show of their past where the header is silent.

A check raises NotObservedError where the values cannot be the observation's, and returns a warning where
they may not be.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flarepipe.archive.keywords import number_of

STRETCHED = "stretched for display, which loses the physical values"
TOO_FAINT = "too faint for its channel, so it may be stretched for display"

_NOISE = 25  # gauss; the noise of any magnetogram of HMI's reaches this
_MOST_TIES = 100  # pixels that share a magnetogram's strongest field
_BRIGHT = (171, 193)  # any region exceeds 255 DN in these
_FAINT = (94, 131, 335)


class NotObservedError(ValueError):
    """A sound image of the right instrument, whose values or view cannot be used. It says what it is."""


def is_bytes(cards: Mapping[str, Any]) -> bool:
    """Neither instrument's values fit in the 256 levels that a picture has."""
    return cards.get("ZBITPIX", cards.get("BITPIX")) == 8


def looks_stretched(values: np.ndarray, cards: Mapping[str, Any], wavelength: int | None) -> bool:
    """Whether these finite values are grey levels, a logarithm or a share."""
    low, high = values.min(), values.max()
    if low == high or high > 255.001:
        return False
    if wavelength is None:  # zero field is drawn as middle grey
        return max(high, -low) < _NOISE or (low >= 0 and 100 < np.median(values) < 155)
    if low < 0:
        return False
    if high <= 1.001:
        return True
    # A weak region can truly stay below 256, but then it is dark, or its peaks tower over the rest.
    median = np.median(values)
    highest_median = max(40, high / 4) if wavelength in _FAINT else max(100, high / 2)
    unlikely = wavelength in _BRIGHT or (wavelength < 1600 and median > highest_median)
    if high > 254.999 and (unlikely or not are_whole(values) or np.mean(values == high) > 1e-3):
        return True
    if (number_of(cards.get("DATAMAX")) or 0) <= 255:
        return False
    may_be_logarithm = wavelength in (*_BRIGHT, 211) and high < 12
    return bool(unlikely if are_whole(values) else may_be_logarithm)


def check_counts(counts: np.ndarray, wavelength: int, is_rate: bool) -> str:
    """The warning, if any, for finite AIA values."""
    negative = counts < 0
    if negative.mean() > 0.1 and np.percentile(counts, 1) < -50:  # read noise is about 1 DN
        raise NotObservedError("a difference of two images")
    if -counts[negative].sum() > 0.6 * counts[~negative].sum():
        return "as much negative as positive, so it may be a difference image"
    least = 90 if is_rate else 256  # exposures last 2 to 3 s
    return TOO_FAINT if wavelength in (*_BRIGHT, 211) and 0 < counts.max() < least else ""


def check_field(gauss: np.ndarray) -> str:
    """The same for a magnetogram, whose noise alone gives it both signs."""
    if not gauss.any():
        return ""
    if np.mean(gauss < 0) <= 0.02:
        if np.percentile(gauss[gauss != 0], 1) > 10:
            raise NotObservedError(
                "no magnetogram, whatever its header says, since it has no weak or negative field"
            )
        return "no negative field, so it may not be a signed magnetogram"
    top = np.abs(gauss).max()
    return f"clipped at {top:.0f} G" if np.count_nonzero(np.abs(gauss) == top) > _MOST_TIES else ""


def is_sum(gauss: np.ndarray, cards: Mapping[str, Any], binning: float) -> bool:
    """Whether a binned magnetogram exceeds the range in its header as a sum does, and no mean can."""
    stated = max(abs(number_of(cards.get(key)) or 0) for key in ("DATAMIN", "DATAMAX"))
    strongest = np.abs(gauss[np.isfinite(gauss)]).max(initial=0)
    return bool(1.3 * stated < strongest <= 1.01 * binning * stated)


def are_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())
