"""The coordinates of JSOC's own forms: whether a header has them, and those that AIA is given if not."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flarepipe.archive.keywords import MATRIX_KEYS, Header, number_of
from flarepipe.archive.local._grid import Grid
from flarepipe.archive.local._patches import STEP

_AIA_PIXEL = 0.6  # arcsec
_FINE_PIXEL = 0.3  # arcsec; for AIA that comes from the Sun's own grid, so that little more is blurred


def as_jsoc_writes(own: Header, header: Header, *types: str) -> bool:
    """Whether the kept `header` says all that the WCS cards `own` do, in the words that imaging/ knows."""
    needed = (f"{key}{axis}" for key in ("CRPIX", "CRVAL", "CDELT") for axis in (1, 2))
    pole = 180 if types[0].endswith("TAN") or own.get("CRVAL2", 0) < 0 else 0
    optional = {"LONPOLE": pole, "LATPOLE": own.get("LATPOLE"), "CTYPE1": types[0], "CTYPE2": types[1]}
    optional |= {"CUNIT1": "arcsec", "CUNIT2": "arcsec"} if types[0].endswith("TAN") else {"PV2_1": 1}
    return (
        all(key in header for key in needed)
        and (own["CTYPE1"], own["CTYPE2"]) == types
        and own["CUNIT1"] == own["CUNIT2"] in ("arcsec", "deg")
        and sum(key in own for key in MATRIX_KEYS) in (0, 4)
        and all(header.get(key, optional.get(key)) == value for key, value in own.items())
    )


def is_sharp_grid(own: Header, header: Header) -> bool:
    if not as_jsoc_writes(own, header, "CRLN-CEA", "CRLT-CEA") or own["CUNIT1"] != "deg":
        return False
    straight = [own[key] for key in MATRIX_KEYS] if "PC1_1" in own else [1, own.get("CROTA2", 0), 0, 1]
    off_centre = math.hypot(*(own[f"CRPIX{n}"] - header[f"NAXIS{n}"] / 2 for n in (1, 2))) * STEP
    return (
        header.keys() >= {"CRLN_OBS", "CRLT_OBS", "DSUN_OBS"}
        and np.allclose(
            [own["CDELT1"] / STEP, own["CDELT2"] / STEP, *straight], [1, 1, 1, 0, 0, 1], atol=1e-3
        )
        and off_centre < 15  # degrees; the reference point stands for the region's place
    )


def stale_size(cards: Mapping[str, Any], shape: tuple[int, int]) -> str:
    """The size of the SHARP or full disk that a header was written for, if it is far from `shape`.

    JSOC puts the reference pixel of both in the middle. A tool that knows of the header moves it.
    """
    rows, cols = (2 * (number_of(cards.get(f"CRPIX{axis}")) or 0) - 1 for axis in (2, 1))
    if max(abs(rows - 4096), abs(cols - 4096)) < 200 and 0.5 < (number_of(cards.get("CDELT1")) or 0) < 0.62:
        rows = cols = 4096
    elif "HARPNUM" not in cards or rows * cols != cards.get("DATAVALS"):
        return ""
    is_far = abs(shape[0] - rows) > rows / 10 and abs(shape[1] - cols) > cols / 10
    return f"{cols:.0f}x{rows:.0f}" if is_far else ""


def tangent_plane(grid: Grid) -> Header:
    """The same coordinates as CDELT and PC, in arcseconds."""
    matrix = grid.wcs.pixel_scale_matrix * 3600
    steps = np.hypot(*matrix.T)
    header = dict(zip(MATRIX_KEYS, (matrix / steps[:, None]).ravel().tolist(), strict=True))
    centre = ((grid.wcs.wcs.crval + 180) % 360 - 180) * 3600
    return header | _sky_axes(grid.wcs.wcs.crpix, centre, steps)


def plane_around(grid: Grid) -> Header:
    """A tangent plane that holds all that an image on another grid shows of the near side."""
    degrees = np.array(grid.world(*grid.lattice(129), on_sky=True))
    x, y = ((degrees + 180) % 360 - 180) * 3600 / _FINE_PIXEL
    if not np.isfinite(x).any():
        raise ValueError("it shows nothing of the disk")
    low = np.floor([np.nanmin(x), np.nanmin(y)]).clip(-4096, 4096)
    high = np.ceil([np.nanmax(x), np.nanmax(y)]).clip(-4096, 4096)
    sides = {f"NAXIS{axis}": int(side) + 1 for axis, side in enumerate(high - low, 1)}
    return grid.observer | _sky_axes(1 - low, (0, 0), (_FINE_PIXEL, _FINE_PIXEL)) | sides


def _sky_axes(pixel: Any, centre: Any, steps: Any) -> Header:
    header: Header = {}
    for n, kind in enumerate(("HPLN-TAN", "HPLT-TAN")):
        numbers = {"CRPIX": pixel[n], "CRVAL": centre[n], "CDELT": steps[n]}
        header |= {f"{key}{n + 1}": float(value) for key, value in numbers.items()}
        header |= {f"CTYPE{n + 1}": kind, f"CUNIT{n + 1}": "arcsec"}
    return header


def in_detector_pixels(header: Header) -> np.ndarray:
    """The matrix from a converted AIA image's pixels to the detector's; near the identity for JSOC's."""

    def turn(degrees: float) -> np.ndarray:
        cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
        return np.array([[cos, -sin], [sin, cos]])

    steps = np.diag([header["CDELT1"], header["CDELT2"]]) * (3600 if header.get("CUNIT1") == "deg" else 1)
    if "PC1_1" in header:
        matrix = steps @ np.reshape([header[key] for key in MATRIX_KEYS], (2, 2))
    else:
        matrix = turn(header.get("CROTA2", 0)) @ steps
    return turn(-header.get("SAT_ROT", 0)) @ matrix / _AIA_PIXEL
