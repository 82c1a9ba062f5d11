"""Synthetic active regions for the demo: a cartoon of the Sun, seen as HMI and AIA would see it.

A region is a pair of opposite ribbons along a PIL, two spots and some plage. Its flares grow with its
stress, which makes the ribbons longer, stronger and closer, and the hot AIA channels brighter.
"""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, maximum_filter

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe.imaging._resample import sample
from flarepipe.imaging.geometry import Patch, aia_box

Picture = tuple[np.ndarray, dict[str, Any]]

_SHAPE = (220, 280)
_AIA_SCALE = 1.5  # arcsec a pixel: coarser than AIA's, to keep the files small
_EXPOSURE = 2.9
_PIXEL_AREA = 1.33e15  # cm², of a patch
_STRONG = 150  # gauss
# wavelength -> DN/s of the quiet Sun, of the plage and of the hot core
_BRIGHTNESS = {
    94: (1, 4, 40),
    131: (5, 25, 70),
    171: (150, 900, 300),
    193: (200, 1100, 900),
    211: (70, 500, 600),
    304: (40, 350, 200),
    335: (3, 30, 90),
    1600: (35, 130, 40),
}


@dataclass(frozen=True)
class SyntheticRegion:
    """One region at one time."""

    harp: int
    noaa: int
    time: datetime  # UTC
    longitude: float  # degrees, as are the next two
    latitude: float
    angle: float  # of the PIL
    stress: float  # from 0 to 1


def pictures(region: SyntheticRegion, rng: np.random.Generator) -> dict[str, Picture]:
    """Pixels and header of "hmi" and of each AIA channel."""
    field, core = _field(region, rng)
    sharp, aia = _sharp_header(region), _aia_header(region)
    row0, row1, col0, col1 = aia_box(sharp, aia, 0, margin=3)
    aia |= {"CRPIX1": aia["CRPIX1"] - col0, "CRPIX2": aia["CRPIX2"] - row0}
    rows, cols = _on_patch(Patch(sharp), aia, (row1 - row0, col1 - col0))
    plage = np.sqrt(gaussian_filter(np.abs(field), 3) / 1000)
    plage, core = (np.nan_to_num(sample(image, rows, cols)) for image in (plage, core))
    result = {"hmi": (field.astype(np.float32), sharp | _keywords(field))}
    for name, wavelength in AIA_WAVELENGTHS.items():
        quiet, warm, hot = _BRIGHTNESS[wavelength]
        rate = quiet + rng.lognormal(0, 0.2) * warm * plage + rng.lognormal(0, 0.3) * hot * core
        counts = _EXPOSURE * rate
        counts += np.sqrt(counts) * rng.standard_normal(counts.shape)
        result[name] = counts.clip(0, 16383).astype(np.int16), aia | {"WAVELNTH": wavelength}
    return result


def _field(region: SyntheticRegion, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Br in gauss, and the hot core from 0 to about 1."""
    rows, cols = np.indices(_SHAPE) - (np.array(_SHAPE) / 2 + rng.uniform(-8, 8, 2))[:, None, None]
    cos, sin = math.cos(math.radians(region.angle)), math.sin(math.radians(region.angle))
    along, across = cols * cos + rows * sin, cols * sin - rows * cos
    across += rng.normal(0, 3) * np.sin(along / 25)

    def blob(a: float, b: float, length: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((along - a) / length) ** 2 + ((across - b) / width) ** 2))

    length, gap, strength = 14 + 26 * region.stress, 22 - 11 * region.stress, 600 + 900 * region.stress
    field = np.zeros(_SHAPE)
    for sign in (1, -1):
        field += sign * strength * rng.lognormal(0, 0.1) * blob(0, sign * gap, length, 9)
        field += sign * rng.uniform(900, 1800) * blob(rng.normal(0, 25), sign * rng.uniform(62, 80), 9, 9)
    texture = gaussian_filter(rng.standard_normal(_SHAPE), 2.5)
    field += 45 * texture / texture.std() * (1 + np.abs(field) / 400) + rng.normal(0, 12, _SHAPE)
    return field, (0.15 + region.stress) * blob(0, 0, length, 12)


def _keywords(field: np.ndarray) -> dict[str, float]:
    """Rough forms of the SHARP keywords that need no horizontal field."""
    strong = np.abs(field) * (np.abs(field) > _STRONG)
    near_pil = maximum_filter(field > _STRONG, 9) & maximum_filter(field < -_STRONG, 9)
    return {
        "USFLUX": float(f"{strong.sum() * _PIXEL_AREA:.6g}"),
        "AREA_ACR": round(np.count_nonzero(strong) * _PIXEL_AREA / 3.04e16, 1),  # millionths of a hemisphere
        "R_VALUE": round(math.log10(1 + strong[near_pil].sum() / 16), 3),
    }


def _on_patch(patch: Patch, aia: dict[str, Any], shape: tuple[int, int]) -> np.ndarray:
    """Patch row and column of every AIA pixel, from a quadratic fit to the mapping the other way."""

    def terms(row: np.ndarray, col: np.ndarray) -> np.ndarray:
        return np.stack([np.ones_like(row), row, col, row * row, row * col, col * col], axis=-1)

    grid = np.mgrid[0 : _SHAPE[0] : 9j, 0 : _SHAPE[1] : 9j].reshape(2, -1)  # type: ignore[misc]
    row, col, _ = patch.in_aia(aia, 0, *grid)
    weights = np.linalg.lstsq(terms(row, col), grid.T)[0]
    return np.moveaxis(terms(*np.indices(shape, dtype=float)) @ weights, -1, 0)


def _shared_header(region: SyntheticRegion) -> dict[str, Any]:
    return {
        "SYNTHET": True,
        "ORIGIN": "flarepipe demo: synthetic, not an observation",
        "DATE-OBS": region.time.isoformat(),
        "T_OBS": f"{region.time.isoformat()}Z",
        "QUALITY": 0,
        "CRLN_OBS": 180.0,
        "CRLT_OBS": 0.0,
        "DSUN_OBS": 1.496e11,
        "RSUN_REF": 6.96e8,
        "RSUN_OBS": 959.6,
        "CROTA2": 0.0,
    }


def _sharp_header(region: SyntheticRegion) -> dict[str, Any]:
    rows, cols = _SHAPE
    header = _shared_header(region) | {"NAXIS1": cols, "NAXIS2": rows}
    header |= {"TELESCOP": "SDO/HMI", "INSTRUME": "HMI_SIDE1", "WAVELNTH": 6173.0, "BUNIT": "Mx/cm^2"}
    header |= {"HARPNUM": region.harp, "NOAA_AR": region.noaa, "NOAA_ARS": str(region.noaa), "NOAA_NUM": 1}
    header["T_REC"] = f"{region.time:%Y.%m.%d_%H:%M:%S}_TAI"
    header |= _axis(1, "CRLN-CEA", "deg", (cols + 1) / 2, 180 + region.longitude, 0.03)
    return header | _axis(2, "CRLT-CEA", "deg", (rows + 1) / 2, region.latitude, 0.03)


def _aia_header(region: SyntheticRegion) -> dict[str, Any]:
    header = _shared_header(region) | {"LVL_NUM": 1.5, "EXPTIME": _EXPOSURE}
    header |= {"TELESCOP": "SDO/AIA", "INSTRUME": "AIA_3", "WAVEUNIT": "angstrom", "PIXLUNIT": "DN"}
    header |= _axis(1, "HPLN-TAN", "arcsec", 1.0, 0.0, _AIA_SCALE)
    return header | _axis(2, "HPLT-TAN", "arcsec", 1.0, 0.0, _AIA_SCALE)


def _axis(n: int, kind: str, unit: str, pixel: float, value: float, step: float) -> dict[str, Any]:
    return {f"CTYPE{n}": kind, f"CUNIT{n}": unit, f"CRPIX{n}": pixel, f"CRVAL{n}": value, f"CDELT{n}": step}
