"""Where a pixel of a SHARP patch lies on the Sun, and where AIA sees it.

Longitudes are counted from the observer's meridian, CRVAL1 - CRLN_OBS. The Carrington offset of
older HMI records is in both keywords, so it cancels whatever CALVER64 says.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flarepipe._errors import SampleError

Header = Mapping[str, Any]

_SOLAR_RADIUS = 6.96e8  # m; the RSUN_REF of both instruments
_HOWARD = (2.894e-6, -0.428e-6, -0.370e-6)  # sidereal rad/s: A + B sin² + C sin⁴ (Howard et al. 1990)
_EARTH_ORBIT = 2 * math.pi / (365.25636 * 86400)  # rad/s
_DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "arcsec": 1 / 3600, "rad": 180 / math.pi}


def number(header: Header, key: str, default: float | None = None) -> float:
    """A finite keyword value; without one, `default`, and without that an error."""
    try:
        value = float(header[key])
    except (KeyError, TypeError, ValueError):
        value = math.nan
    if math.isfinite(value):
        return value
    if default is None:
        raise SampleError("unusable header", f"{key} is missing or is not a number")
    return default


@dataclass(frozen=True)
class Plane:
    """The linear part of a FITS WCS: pixels (column, row, from 0) to radians on the projection plane."""

    origin: np.ndarray  # (2,) the reference pixel
    matrix: np.ndarray  # (2, 2)
    lon: float  # the reference point, radians
    lat: float

    @classmethod
    def of(cls, header: Header, projection: str, default_unit: str) -> "Plane":
        kind = str(header.get("CTYPE1", projection)).strip().upper()
        if not kind.endswith(projection):
            raise SampleError("unusable header", f"CTYPE1 is {kind!r}, not a {projection} projection")
        name = str(header.get("CUNIT1") or default_unit).strip().lower()
        if name not in _DEGREES:
            raise SampleError("unusable header", f"CUNIT1 is {name!r}")
        unit = math.radians(_DEGREES[name])
        steps = np.diag([number(header, "CDELT1"), number(header, "CDELT2")]) * unit
        if "PC1_1" in header:
            pc = [[number(header, f"PC{i}_{j}", float(i == j)) for j in (1, 2)] for i in (1, 2)]
            matrix = steps @ np.array(pc)
        else:
            matrix = rotation(number(header, "CROTA2", 0.0)) @ steps
        if np.linalg.det(matrix) == 0:
            raise SampleError("unusable header", "the pixel scale is zero")
        origin = np.array([number(header, "CRPIX1"), number(header, "CRPIX2")]) - 1
        return cls(origin, matrix, number(header, "CRVAL1") * unit, number(header, "CRVAL2") * unit)


class Patch:
    """The cylindrical equal-area grid of a SHARP, whose projection is centred on the patch."""

    def __init__(self, header: Header) -> None:
        self.shape = int(number(header, "NAXIS2")), int(number(header, "NAXIS1"))
        self._plane = Plane.of(header, "CEA", "deg")
        self._meridian = math.radians(number(header, "CRLN_OBS"))
        self._header = header

    def on_sun(self, rows: np.ndarray, cols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Longitude from the observer's meridian, and latitude, in radians."""
        plane = self._plane
        dc, dr = cols - plane.origin[0], rows - plane.origin[1]
        east = plane.matrix[0, 0] * dc + plane.matrix[0, 1] * dr
        north = np.clip(plane.matrix[1, 0] * dc + plane.matrix[1, 1] * dr, -1, 1)  # the sine of a latitude
        ring = np.sqrt(1 - north**2)
        x, z = _tilt(ring * np.cos(east), north, plane.lat)
        lon = np.arctan2(ring * np.sin(east), x) + plane.lon - self._meridian
        return lon, np.arcsin(np.clip(z, -1, 1))

    def in_aia(
        self, aia: Header, seconds: float, rows: np.ndarray, cols: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Row, column and facing in an AIA image taken `seconds` after the patch.

        Facing is positive on the side of the Sun that AIA sees. An image that a user has turned to another
        time than its own has the seconds between the two in FP_SHIFT.
        """
        seconds += number(aia, "FP_SHIFT", 0.0) - number(self._header, "FP_SHIFT", 0.0)
        lon, lat = self.on_sun(rows, cols)
        sin2 = np.sin(lat) ** 2
        lon = lon + seconds * (_HOWARD[0] + sin2 * (_HOWARD[1] + sin2 * _HOWARD[2]) - _EARTH_ORBIT)

        # Heliocentric coordinates in solar radii (Thompson 2006, eq. 11).
        tilt = math.radians(self._observer(aia, "CRLT_OBS"))
        distance = self._observer(aia, "DSUN_OBS") / number(aia, "RSUN_REF", _SOLAR_RADIUS)
        if distance <= 1:
            raise SampleError("unusable header", "DSUN_OBS is inside the Sun")
        west = np.cos(lat) * np.sin(lon)
        near, north = _tilt(np.cos(lat) * np.cos(lon), np.sin(lat), -tilt)

        # The line of sight, turned to the image's reference point and put on the tangent plane.
        plane = Plane.of(aia, "TAN", "arcsec")
        depth, west = _tilt(distance - near, west, -plane.lon)
        depth, north = _tilt(depth, north, -plane.lat)
        inverse = np.linalg.inv(plane.matrix)
        col = (inverse[0, 0] * west + inverse[0, 1] * north) / depth + plane.origin[0]
        row = (inverse[1, 0] * west + inverse[1, 1] * north) / depth + plane.origin[1]
        return row, col, near - 1 / distance

    def _observer(self, aia: Header, key: str) -> float:
        # Both instruments are on one spacecraft, so HMI's value will do where AIA's is missing.
        value = number(aia, key, math.inf)
        return value if math.isfinite(value) else number(self._header, key)


def aia_box(
    sharp_header: Header, aia_header: Header, seconds: float, margin: int = 12
) -> tuple[int, int, int, int]:
    """Half-open bounds (row0, row1, col0, col1) of the AIA pixels that cover a patch, not clipped.

    AIA is `seconds` later than HMI. The margin, in pixels, leaves room for a pointing update.
    """
    patch = Patch(sharp_header)
    rows, cols = (np.linspace(-1, n, 65) for n in patch.shape)
    row, col, facing = patch.in_aia(aia_header, seconds, rows[:, None], cols)
    seen = facing > 0
    if not seen.any():
        raise SampleError("behind the limb", "AIA sees no part of the patch")
    row, col = row[seen], col[seen]
    return (
        math.floor(row.min()) - margin,
        math.ceil(row.max()) + margin + 1,
        math.floor(col.min()) - margin,
        math.ceil(col.max()) + margin + 1,
    )


def rotation(degrees: float) -> np.ndarray:
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return np.array([[cos, -sin], [sin, cos]])


def _tilt(a: np.ndarray, b: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """Turn the vectors (a, b) by `angle` from the first axis towards the second."""
    cos, sin = math.cos(angle), math.sin(angle)
    return a * cos - b * sin, a * sin + b * cos
