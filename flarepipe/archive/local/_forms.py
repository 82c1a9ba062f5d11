"""The coordinates of JSOC's own images: whether a header has them, and which an image is given if not."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from flarepipe.archive.keywords import MATRIX_KEYS, Header, number_of
from flarepipe.archive.local._grid import Grid
from flarepipe.archive.records import Position

STEP = 0.03  # degrees
_AROUND_A_FLARE = (401, 601)  # rows and columns, about those of a large region's SHARP

_WIDEST_REGION = 45.0  # degrees on the Sun, or the 750 arcsec that they span at the centre of the disk
_ARCSEC_A_DEGREE = 16.7
_FARTHEST = 30.0  # degrees from a patch's centre; near the limb a few pixels span tens of degrees
_HARP_BOX = ("LONDTMIN", "LONDTMAX", "LATDTMIN", "LATDTMAX")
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
    matrix = [own[key] for key in MATRIX_KEYS] if "PC1_1" in own else [1, own.get("CROTA2", 0), 0, 1]
    off_centre = math.hypot(*(own[f"CRPIX{n}"] - header[f"NAXIS{n}"] / 2 for n in (1, 2))) * STEP
    return (
        header.keys() >= {"CRLN_OBS", "CRLT_OBS", "DSUN_OBS"}
        and np.allclose([own["CDELT1"] / STEP, own["CDELT2"] / STEP], 1, atol=1e-3)
        and np.allclose(matrix, [1, 0, 0, 1], atol=1e-3)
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


class Footprint:
    """The part of the Sun that a magnetogram shows."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    @cached_property
    def is_one_region(self) -> bool:
        """False for a full disk, or a cutout so wide that a position must say what is wanted of it."""
        width = max(np.hypot(*self._grid.wcs.pixel_scale_matrix) * self._grid.shape[::-1])
        if self._grid.on_sky:
            width *= 3600 / _ARCSEC_A_DEGREE
        return bool(width <= _WIDEST_REGION)

    @cached_property
    def centre(self) -> Position:
        rows, cols = self._grid.lattice()
        lon, lat = self._places
        seen = np.isfinite(lon)
        if not seen.any():
            raise ValueError("it shows nothing of the disk")
        rows, cols, lon, lat = rows[seen], cols[seen], lon[seen], lat[seen]
        middle = np.argmin(np.hypot(rows - rows.mean(), cols - cols.mean()))
        return float((lon[middle] + 180) % 360 - 180), float(lat[middle])

    def holds(self, position: Position, slack: float = 0.0) -> bool:
        """Whether the image shows this place, or one within `slack` degrees of it."""
        steps = slack * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])
        lon, lat = position[0] + steps[0], np.clip(position[1] + steps[1], -90, 90)
        place = self._grid.convert(lon, lat, to_sky=True) if self._grid.on_sky else (lon, lat)
        return bool(self._grid.holds(*self._grid.pixels(*place)).any())

    def around(self, position: Position, shape: tuple[int, int] = _AROUND_A_FLARE) -> Header:
        rows, cols = shape
        return self._header(position, (-cols / 2, cols / 2), (-rows / 2, rows / 2))

    def of_harp(self, cards: Mapping[str, Any]) -> Header | None:
        """The patch that JSOC makes of a HARP, where the header has its bounds."""
        bounds = [value for key in _HARP_BOX if (value := number_of(cards.get(key))) is not None]
        if len(bounds) < 4 or not self._grid.on_sky:
            return None
        east, west, south, north = bounds
        centre = (east + west) / 2, (south + north) / 2
        shape = round((north - south) / STEP), round((west - east) / STEP)
        is_sound = 3 < min(shape) <= max(shape) < 4096 and self.holds(centre)
        return self.around(centre, shape) if is_sound else None

    def whole(self) -> Header:
        """The patch that the image bounds."""
        wcs = self._grid.wcs.wcs
        centre = self.centre
        if not self._grid.on_sky:  # keep a SHARP's own projection, so that its pixels' edges are kept
            rows, cols = np.array(wcs.crpix[::-1])[:, None] - 1
            lon, lat = (float(value[0]) for value in self._grid.world(rows, cols, on_sky=False))
            if math.hypot((lon - centre[0] + 180) % 360 - 180, lat - centre[1]) < _FARTHEST / 2:
                centre = lon, lat
        around_centre = Grid(self._header(centre, (0, 1), (0, 1)), (1, 1), self._grid.epoch)
        rows, cols = (pixels + 0.5 for pixels in around_centre.pixels(*self._places))
        if self._grid.on_sky:
            # Foreshortening throws the corners far out, so take the cross through the centre.
            row, col = np.unravel_index(np.nanargmin(np.hypot(rows, cols)), rows.shape)
            rows, cols = (np.append(values[row], values[:, col]) for values in (rows, cols))
        reach = _FARTHEST / STEP if self._grid.on_sky else 2048
        across, down = (np.clip([np.nanmin(v), np.nanmax(v)], -reach, reach).tolist() for v in (cols, rows))
        return self._header(centre, across, down)

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        return self._grid.world(*self._grid.lattice(), on_sky=False)

    def _header(self, centre: Position, across: Any, down: Any) -> Header:
        """`across` and `down` are the patch's edges, in pixels from its centre."""
        observer = self._grid.observer
        header = observer | {"CRVAL1": (observer["CRLN_OBS"] + centre[0]) % 360, "CRVAL2": centre[1]}
        for axis, kind, (low, high) in ((1, "CRLN-CEA", across), (2, "CRLT-CEA", down)):
            header |= {f"CTYPE{axis}": kind, f"CUNIT{axis}": "deg", f"CDELT{axis}": STEP}
            header |= {f"NAXIS{axis}": max(round(high - low), 1), f"CRPIX{axis}": round(0.5 - low, 3)}
        return header | {"CROTA2": 0.0}
