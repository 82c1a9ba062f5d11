"""The stand-in's SHARPs: small made-up Br images with a PIL, and space-weather keywords of the real sizes."""

import math
import re
from functools import cache

import numpy as np
from astropy.io import fits

from tests.standin import sky

# Real files of the test data, which are served in place of made-up ones where that folder is given.
LARGE_BR = "hmi.sharp_cea_720s.377.20110215_020000_TAI.Br.fits"
SMALL_BR = "hmi.sharp_cea_720s.13561.20250727_150000_TAI.Br.fits"
MADE_UP_SHAPES = {LARGE_BR: (150, 240), SMALL_BR: (90, 130)}

_AS_IS = re.compile(r"XTENSION|BITPIX|NAXIS\d?|[PG]COUNT|TFIELDS|TTYPE1|TFORM1|Z.*|BSCALE|BZERO|BLANK")
# A middling region's value, and the power of a region's size by which it grows.
_PARAMETERS = {
    **{"USFLUX": (1.5e22, 1), "TOTUSJZ": (1.5e13, 1), "TOTUSJH": (900, 1.1), "ABSNJZH": (100, 1.2)},
    **{"SAVNCPP": (5e12, 1), "TOTPOT": (1.6e23, 1.4), "AREA_ACR": (900, 1), "R_VALUE": (3.9, 0.12)},
    **{"MEANGAM": (35, 0.2), "MEANGBT": (105, -0.1), "MEANGBZ": (108, -0.1), "MEANGBH": (47, 0.1)},
    **{"MEANJZD": (-0.1, 0), "MEANALP": (0.01, 0), "MEANJZH": (0.005, 0), "MEANPOT": (5600, 0.4)},
    **{"MEANSHR": (28, 0.2), "SHRGT45": (15, 0.5)},
}


@cache
def real_br(path):
    """The file as JSOC stores it, with no science header, and its shape."""
    header = fits.getheader(path, 1)
    return sky.with_cards(path.read_bytes(), {}, _AS_IS.fullmatch), (header["NAXIS2"], header["NAXIS1"])


def made_up_br(harp, shape, minute):
    """Each HARP has its own field, and each slot of an hour its strength, so that a wrong choice shows."""
    content = _bipole(harp, shape)
    card = fits.Card("BSCALE", round(0.01 + minute / 1e5, 5)).image.encode()
    return content[: (at := content.index(b"BSCALE  "))] + card + content[at + 80 :]


def parameters(harp, days, longitude):
    """As JSOC spells them. They drift with the days; near the limb, and for some HARPs, a few are missing."""
    size, noise = _draws(harp)
    values = {
        name: f"{typical * (size * (1 + 0.2 * math.sin(days + harp))) ** power * factor:.6e}"
        for (name, (typical, power)), factor in zip(_PARAMETERS.items(), noise, strict=True)
    }
    if abs(longitude) > 70:
        values |= {name: "MISSING" for name in values if name.startswith("MEAN")}
    return values | ({"MEANSHR": "nan", "SHRGT45": "MISSING"} if harp % 5 == 0 else {})


@cache
def _draws(harp):
    rng = np.random.default_rng(harp)
    return rng.lognormal(0, 0.5), rng.lognormal(0, 0.08, len(_PARAMETERS))


@cache
def _bipole(harp, shape):
    rng = np.random.default_rng(harp)
    rows, cols = np.indices(shape) - (np.array(shape) / 2 + rng.uniform(-5, 5, 2))[:, None, None]
    angle, size = rng.uniform(0, np.pi), _draws(harp)[0]
    along, across = cols * np.cos(angle) + rows * np.sin(angle), cols * np.sin(angle) - rows * np.cos(angle)
    field = 2400 * size**0.3 * across / 8 * np.exp(-((across / 14) ** 2) - (along / (22 * size**0.3)) ** 2)
    counts = np.rint(100 * (field + rng.normal(0, 12, shape))).astype(np.int32)
    return sky.with_cards(sky.rice(counts, {"BLANK": -(2**31)}), {"BSCALE": 0.01, "BZERO": 0.0})
