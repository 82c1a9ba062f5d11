"""Where the pixels of a user's image lie, as astropy.wcs and sunpy read its header.

Places on the Sun are in degrees, with longitudes counted from the observer's meridian as in imaging/.
"""

import warnings
from collections.abc import Mapping
from datetime import datetime
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from flarepipe._offline import astropy_offline
from flarepipe.archive.fits import Box
from flarepipe.archive.keywords import Header, number_of

Points = tuple[np.ndarray, np.ndarray]

_SOLAR_RADIUS = 6.96e8  # m; the RSUN_REF of both instruments
_AXES = ("1", "2")
_PAIRS = ("1_1", "1_2", "2_1", "2_2")
_NUMBERS = (
    *(key + axis for key in ("CRPIX", "CRVAL", "CDELT") for axis in _AXES),
    *(key + pair for key in ("PC", "CD", "PV") for pair in _PAIRS),
    *("CROTA2", "LONPOLE", "LATPOLE"),
)
_OLD_TYPES = {"", "SOLAR-X", "SOLAR-Y", "SOLAR_X", "SOLAR_Y", "SOLARX", "SOLARY", "ARCSEC"}
_KNOT_SPACING = 8  # pixels between the points that sunpy transforms; those between are interpolated


def wcs_cards(cards: Mapping[str, Any]) -> Header:
    """The two image axes of a header, with SolarSoft's and JSOC's departures from the standard put right."""
    found: Header = {key: value for key in _NUMBERS if (value := number_of(cards.get(key))) is not None}
    if "CROTA2" not in found and (roll := number_of(cards.get("CROTA", cards.get("CROTA1")))):
        found["CROTA2"] = roll
    for axis, default in zip(_AXES, ("HPLN-TAN", "HPLT-TAN"), strict=True):
        kind = str(cards.get(f"CTYPE{axis}", "")).strip().upper()
        found[f"CTYPE{axis}"] = kind = default if kind in _OLD_TYPES else kind
        unit = str(cards.get(f"CUNIT{axis}", "")).strip().lower().replace("-", "")
        unit = next((name for name in ("arcsec", "arcmin", "deg", "rad") if unit.startswith(name)), unit)
        found[f"CUNIT{axis}"] = unit or ("arcsec" if kind.startswith("HP") else "deg")
    return found


class Grid:
    """Raises ValueError, here or on first use, for a header that does not place its pixels."""

    def __init__(self, cards: Mapping[str, Any], shape: tuple[int, int], epoch: datetime) -> None:
        """`epoch` is the time at which the Sun was turned as the image shows it."""
        from astropy.wcs import WCS

        self.shape, self._cards, self.epoch = shape, cards, epoch
        own = wcs_cards(cards)
        scaled = own.keys() >= {"CDELT1", "CDELT2"} or any(f"CD{pair}" in own for pair in _PAIRS)
        if not scaled or not own.keys() >= {"CRPIX1", "CRPIX2", "CRVAL1", "CRVAL2"}:
            raise ValueError("its coordinates are missing")
        if any(f"CD{pair}" in own for pair in _PAIRS) and not any(f"PC{pair}" in own for pair in _PAIRS):
            own = {key: value for key, value in own.items() if not key.startswith(("CDELT", "CROTA"))}
        try:
            with warnings.catch_warnings(action="ignore"):
                self.wcs = WCS(own, fix=False)
                self.wcs.wcs.set()
        except (ValueError, KeyError) as error:
            cause = str(error).strip().rpartition("\n")[2]  # earlier lines name wcslib's source files
            raise ValueError(f"astropy cannot read its WCS: {cause}") from None
        self.frame = self.wcs.wcs.lngtyp
        if self.frame not in ("HPLN", "CRLN", "HGLN") or not np.linalg.det(self.wcs.pixel_scale_matrix):
            raise ValueError(f"its axes, {own['CTYPE1']} and {own['CTYPE2']}, do not lie on the Sun")
        self.on_sky = self.frame == "HPLN"

    @cached_property
    def observer(self) -> Header:
        """CRLN_OBS, CRLT_OBS, DSUN_OBS and RSUN_REF. What the header lacks is worked out, for the Earth."""

        def first(*keys: str) -> float | None:
            return next((v for key in keys if (v := number_of(self._cards.get(key))) is not None), None)

        found = {
            "CRLN_OBS": first("CRLN_OBS"),
            "CRLT_OBS": first("HGLT_OBS", "CRLT_OBS", "SOLAR_B0"),
            "DSUN_OBS": first("DSUN_OBS"),
            "RSUN_REF": first("RSUN_REF") or _SOLAR_RADIUS,
        }
        if None in found.values():
            from sunpy.coordinates import sun

            with astropy_offline(), warnings.catch_warnings(action="ignore"):
                earth = {
                    "CRLN_OBS": sun.L0(self.epoch).deg + (first("HGLN_OBS") or 0),
                    "CRLT_OBS": sun.B0(self.epoch).deg,
                    "DSUN_OBS": sun.earth_distance(self.epoch).to_value(u.m),
                }
            found = {key: float(earth[key]) if value is None else value for key, value in found.items()}
        if not 0 < found["RSUN_REF"] < found["DSUN_OBS"] or abs(found["CRLT_OBS"]) > 90:  # type: ignore
            raise ValueError("its observer is inside the Sun or beyond its pole")
        return found

    def world(self, rows: np.ndarray, cols: np.ndarray, on_sky: bool) -> Points:
        """Pixels as degrees on the sky or else on the Sun; NaN beyond the limb or behind it."""
        axes = self.wcs.wcs_pix2world(cols, rows, 0)
        lon, lat = axes[self.wcs.wcs.lng] - self._meridian, axes[self.wcs.wcs.lat]
        return (lon, lat) if on_sky == self.on_sky else self.convert(lon, lat, on_sky)

    def pixels(self, lon: np.ndarray, lat: np.ndarray) -> Points:
        """Rows and columns of places in the grid's own kind of degrees."""
        axes = (lon + self._meridian, lat)
        cols, rows = self.wcs.wcs_world2pix(*(axes if self.wcs.wcs.lng == 0 else axes[::-1]), 0)
        return rows, cols

    @astropy_offline()
    def convert(self, lon: np.ndarray, lat: np.ndarray, to_sky: bool) -> Points:
        """From the Sun to the sky of this image's observer, or back."""
        from sunpy.coordinates import HeliographicStonyhurst, Helioprojective

        seen = self.observer
        when = {"obstime": self.epoch, "rsun": seen["RSUN_REF"] * u.m}
        observer = HeliographicStonyhurst(0 * u.deg, seen["CRLT_OBS"] * u.deg, seen["DSUN_OBS"] * u.m, **when)
        sky, sun = Helioprojective(observer=observer, **when), HeliographicStonyhurst(**when)
        with warnings.catch_warnings(action="ignore"):
            if to_sky:
                there = HeliographicStonyhurst(lon * u.deg, lat * u.deg, **when).transform_to(sky)
                hidden = np.where(there.is_visible(), 0, np.nan)
                return there.Tx.deg + hidden, there.Ty.deg + hidden
            there = Helioprojective(lon * u.deg, lat * u.deg, observer=observer, **when).transform_to(sun)
            return there.lon.deg, there.lat.deg

    def positions(self, other: "Grid", box: Box) -> Points:
        """The rows and columns here of every pixel in a box of another grid, which has the same observer."""
        from scipy.ndimage import map_coordinates

        spans = (box.row0, box.row1), (box.col0, box.col1)
        knots = [np.linspace(low, high - 1, 2 + (high - low) // _KNOT_SPACING) for low, high in spans]
        rows, cols = np.meshgrid(*knots, indexing="ij")
        lon, lat = np.radians(other.world(rows, cols, self.on_sky))
        pixel_counts = box.row1 - box.row0, box.col1 - box.col0
        steps = [np.linspace(0, len(at) - 1, count) for at, count in zip(knots, pixel_counts, strict=True)]
        fine = np.meshgrid(*steps, indexing="ij")
        # As vectors, which unlike longitudes do not jump at 360°.
        vector = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        x, y, z = (map_coordinates(part, fine, order=1, mode="nearest") for part in vector)
        return self.pixels(np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y))))

    def holds(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Which points fall on a pixel."""
        height, width = self.shape
        return (np.abs(rows - (height - 1) / 2) <= height / 2) & (np.abs(cols - (width - 1) / 2) <= width / 2)

    def lattice(self, count: int = 33) -> Points:
        """Rows and columns that span the image from edge to edge."""
        rows, cols = np.meshgrid(*(np.linspace(-0.5, n - 0.5, count) for n in self.shape), indexing="ij")
        return rows, cols

    @property
    def _meridian(self) -> float:
        if self.frame == "CRLN":
            return self.observer["CRLN_OBS"]
        return 0.0 if self.on_sky else number_of(self._cards.get("HGLN_OBS")) or 0.0
