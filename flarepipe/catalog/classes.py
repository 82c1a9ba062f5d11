"""GOES classes, peak fluxes in W/m², and the regression label."""

import math
import re
from typing import TYPE_CHECKING, TypeVar

from flarepipe._errors import InputError, known_names

if TYPE_CHECKING:
    import numpy as np

_EXPONENTS = {"A": -8, "B": -7, "C": -6, "M": -5, "X": -4}
LETTERS = tuple(_EXPONENTS)

# Puts B flares below -0.5, and M and X flares at 0.5 and above.
_LABEL_OFFSET = 5.5

# A saturated flare is written >X17 or X28+, and an optical class may follow, as in M5.2/2B.
_CLASS = re.compile(r">?([ABCMX]) ?(\d{1,2}(?:[.,]\d*)?)[+*]?(?:/[S1-4][FNB])?", re.IGNORECASE | re.ASCII)

Values = TypeVar("Values", float, "np.ndarray")


def parse_classes(text: str) -> tuple[str, ...]:
    """The class letters of a comma list, weakest first."""
    return known_names(text, LETTERS, "GOES class", "--classes")


def is_class(text: str) -> bool:
    return _CLASS.fullmatch(text.strip()) is not None


def flux_of_class(goes_class: str) -> float:
    """The peak flux that a class such as M1.5 or X17 stands for."""
    match = _CLASS.fullmatch(goes_class.strip())
    flux = float(f"{match[2].replace(',', '.')}e{_EXPONENTS[match[1].upper()]}") if match else 0.0
    if flux == 0:
        raise InputError(
            f"{goes_class!r} is not a GOES class. Write a letter and a size above 0, as in M1.5."
        )
    return flux


def class_of(flux: float) -> str:
    """The nearest class, to one decimal. X has no upper end, and A no lower one."""
    if not (math.isfinite(flux) and flux > 0):
        raise InputError(f"A peak flux of {flux} has no GOES class. Give a positive number of W/m².")
    for letter, exponent in _EXPONENTS.items():
        size = round(flux * 10**-exponent, 1)
        if size < 10:
            return f"{letter}{size:.1f}"
    return f"X{size:.1f}"


def label_of(flux: Values) -> Values:
    """y = log10(flux) + 5.5, of a number or an array."""
    import numpy as np  # late, so that reading a list does not wait for it

    return np.log10(flux) + _LABEL_OFFSET


def flux_of_label(y: Values) -> Values:
    return 10.0 ** (y - _LABEL_OFFSET)
