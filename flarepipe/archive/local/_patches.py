"""The 0.03° CEA patch that is made of a magnetogram on any other grid."""

import math
from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from flarepipe.archive.keywords import Header, number_of
from flarepipe.archive.local._grid import Grid
from flarepipe.archive.records import Position

STEP = 0.03  # degrees
_AROUND_A_FLARE = (401, 601)  # rows and columns, about those of a large region's SHARP

_WIDEST_REGION = 45.0  # degrees on the Sun, or the 750 arcsec that they span at the centre of the disk
_ARCSEC_A_DEGREE = 16.7
_FARTHEST = 30.0  # degrees from a patch's centre; near the limb a few pixels span tens of degrees
_HARP_BOX = ("LONDTMIN", "LONDTMAX", "LATDTMIN", "LATDTMAX")


class Footprint:
    """The part of the Sun that a magnetogram shows."""

    def __init__(self, grid: Grid, epoch: datetime) -> None:
        self._grid, self._epoch = grid, epoch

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
        around_centre = Grid(self._header(centre, (0, 1), (0, 1)), (1, 1), self._epoch)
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
