"""AIA's standard colour tables. sunpy has them too, but takes as long to load as three figures to draw."""

import numpy as np
from matplotlib.colors import ListedColormap

_LINEAR = np.linspace(0, 1, 256)
_ROOT, _SQUARE = np.sqrt(_LINEAR), _LINEAR**2
_MIXED = (2 * _ROOT + _SQUARE) / 3
# The three ramps of IDL's table "red temperature", each between two grey levels.
_EARLY, _MIDDLE, _LATE = (np.interp(range(256), ends, (0, 1)) for ends in ((0, 176), (120, 255), (190, 255)))
_RED_GREEN_BLUE = {
    94: (_SQUARE, _MIXED, _LINEAR),
    131: (_MIDDLE, _EARLY, _EARLY),
    171: (_EARLY, _LINEAR, _LATE),
    193: (_ROOT, _LINEAR, _SQUARE),
    211: (_ROOT, _LINEAR, _MIXED),
    304: (_EARLY, _MIDDLE, _LATE),
    335: (_SQUARE, _LINEAR, _ROOT),
    1600: (_MIXED, _MIXED, _SQUARE),
    1700: (_ROOT, _LINEAR, _LINEAR),
    4500: (_LINEAR, _LINEAR, _LATE / 2),
}
AIA_COLOURS = {f"aia{wave}": ListedColormap(np.column_stack(rgb)) for wave, rgb in _RED_GREEN_BLUE.items()}
