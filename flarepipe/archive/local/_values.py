"""What pixels show of their past where the header is silent.

Each check gives a refusal where the values cannot be the observation's, and a doubt where they may not be.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flarepipe.archive.keywords import number_of

STRETCHED = "stretched for display, which loses the physical values"
DIFFERENCE = "a difference of two images"
NO_FIELD = "no magnetogram, whatever its header says, since it has no weak or negative field"
MAY_BE_DIFFERENCE = "as much negative as positive, so it may be a difference image"
ONE_SIGN = "no negative field, so it may not be a signed magnetogram"

_BRIGHT = (171, 193, 211)  # an active region far exceeds 255 DN in these


def is_bytes(cards: Mapping[str, Any]) -> bool:
    """Neither instrument's values fit in the 256 levels that a picture has."""
    return cards.get("ZBITPIX", cards.get("BITPIX")) == 8


def looks_stretched(values: np.ndarray, cards: Mapping[str, Any], wavelength: int | None) -> bool:
    """Whether these finite values are grey levels, a logarithm or a share, under a header that says more."""
    low, high = values.min(), values.max()
    if low < 0 or high > 255 or low == high:
        return False
    if wavelength is None:  # zero field is drawn as middle grey
        return are_whole(values) and 100 < np.median(values) < 155
    if (number_of(cards.get("DATAMAX")) or 0) <= 255:
        return False
    if high <= 1:
        return True
    if not are_whole(values):
        return wavelength in _BRIGHT and high < 12
    # A faint channel can truly stay below 256, but then its brightest pixels tower over the rest.
    flat = wavelength < 1600 and high < 4 * np.median(values)
    return bool(wavelength in _BRIGHT or flat or np.mean(values == 255) > 1e-3)


def judge_counts(counts: np.ndarray) -> tuple[str, str]:
    """The refusal and the doubt, each empty if there is none, for finite AIA values."""
    negative = counts < 0
    if negative.mean() > 0.1 and np.percentile(counts, 1) < -50:  # read noise is about 1 DN
        return DIFFERENCE, ""
    return "", MAY_BE_DIFFERENCE if -counts[negative].sum() > 0.6 * counts[~negative].sum() else ""


def judge_field(gauss: np.ndarray) -> tuple[str, str]:
    """The same for a magnetogram, whose noise alone gives it both signs."""
    if np.mean(gauss < 0) > 0.02 or not gauss.any():
        return "", ""
    return (NO_FIELD, "") if np.percentile(gauss[gauss != 0], 1) > 10 else ("", ONE_SIGN)


def are_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())
