"""One image of a user's, from a file or from memory: its cards, its pixels and where they lie."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any

import numpy as np

from flarepipe.archive.fits import Box, as_floats, clipped, read_layout, scaled
from flarepipe.archive.keywords import Header, kept, observed_at
from flarepipe.archive.local._grid import Grid, wcs_cards
from flarepipe.archive.local._patches import Footprint
from flarepipe.archive.local.containers import Entry
from flarepipe.archive.local.kinds import Kind, kind_of, time_in


@dataclass(frozen=True, eq=False)
class UserImage:
    name: str
    cards: Mapping[str, Any]
    shape: tuple[int, int]
    kind: Kind
    pixels: Callable[[Box], np.ndarray]

    @classmethod
    def of_file(cls, entry: Entry, segment: str = "") -> "UserImage":
        with entry.open() as file:
            layout = read_layout(file.read, math.inf)
        kind = kind_of(layout.cards, layout.shape, entry.names, segment)
        return cls(str(entry), layout.cards, layout.shape, kind, lambda box: entry.pixels(layout, box))

    @classmethod
    def of_array(cls, name: str, data: np.ndarray, meta: Mapping[str, Any]) -> "UserImage":
        """`data` is already scaled, as a sunpy Map's is."""
        if data.ndim < 2 or math.prod(data.shape[:-2]) != 1 or data.dtype.kind not in "iuf":
            raise ValueError(f"its data are {data.dtype} of shape {data.shape}, and not one image")
        data = data.reshape(data.shape[-2:])
        cards = {key.upper(): v.item() if isinstance(v, np.generic) else v for key, v in meta.items()}
        cards = {key: value for key, value in cards.items() if isinstance(value, str | int | float)}
        if data.dtype == np.uint8:
            cards["BITPIX"] = 8
        if np.ma.is_masked(data):
            data = np.ma.filled(data.astype(np.float64), np.nan)
        values, blank = np.asarray(data), {"BLANK": cards.get("BLANK")}
        shape = values.shape[0], values.shape[1]
        kind = kind_of(cards, shape, [""], "")
        return cls(name, cards, shape, kind, lambda b: scaled(values[b[0] : b[1], b[2] : b[3]], blank))

    @cached_property
    def header(self) -> Header:
        """The kept keywords, as the file has them."""
        header = kept(self.cards) | {"NAXIS1": self.shape[1], "NAXIS2": self.shape[0]}
        if observed_at(header) != self.kind.time:
            header["T_OBS"] = self.kind.time.isoformat() + "Z"
        if self.kind.wavelength:
            header.pop("HARPNUM", None)
            return header | {"WAVELNTH": self.kind.wavelength, "WAVEUNIT": "angstrom"}
        return header

    @cached_property
    def epoch(self) -> datetime:
        """When the Sun was turned as the image shows it.

        Tools that turn an image to another time move DATE-OBS or T_OBS, not always both, and never T_REC.
        """
        taken, stated = self.kind.time, time_in(self.cards, "DATE-AVG", "DATE-OBS", "DATE_OBS")
        usual = 30 if self.kind.wavelength else 150  # seconds; HMI's T_OBS is the middle of a long exposure
        if stated is None or abs((stated - taken).total_seconds()) <= usual:
            return taken
        slot = time_in(self.cards, "T_REC")
        own_meridian = not self.kind.wavelength and self.kind.on_cea and "CRLN_OBS" in self.cards
        return taken if own_meridian or (slot and abs(stated - slot) < abs(taken - slot)) else stated

    @cached_property
    def grid(self) -> Grid:
        cards = self.cards
        if self.kind.wavelength and "HGLN_OBS" in cards and wcs_cards(cards)["CTYPE1"][:2] in ("CR", "HG"):
            # sunpy reprojected it, to true longitudes. The observer's is then that of the target: often a
            # SHARP's, which can be 0.08° off, or a stale one.
            cards = {key: cards.get(key) for key in cards if key not in ("CRLN_OBS", "HGLN_OBS")}
        return Grid(cards, self.shape, self.epoch)

    @cached_property
    def footprint(self) -> Footprint:
        return Footprint(self.grid, self.epoch)

    def at(
        self, rows: np.ndarray, cols: np.ndarray, binned: bool = False
    ) -> tuple[np.ndarray, Box, np.ndarray]:
        """Bilinear values at these points, NaN beside the image; and the box that was read, with its pixels.

        A `binned` image is interpolated so that each of its pixels keeps its mean, as strong field would
        otherwise spread, and the PIL with it.
        """
        from scipy.ndimage import map_coordinates, spline_filter

        inside = self.grid.holds(rows, cols)
        if not inside.any():
            raise ValueError("it does not cover the patch")
        # Rounded, so that a pixel's own place gives its value.
        rows, cols = rows[inside].round(3), cols[inside].round(3)
        edges = [edge for at in (rows, cols) for edge in (math.floor(at.min()), math.ceil(at.max()) + 1)]
        box = clipped((edges[0], edges[1], edges[2], edges[3]), self.shape)
        knots = values = as_floats(self.pixels(box))
        if binned:  # a line's mean over a pixel weighs three knots as the quadratic B-spline does
            known = np.isfinite(values)
            knots = np.where(known, spline_filter(np.where(known, values, 0), 2, mode="reflect"), np.nan)
        result = np.full(inside.shape, np.nan, np.float32)
        result[inside] = map_coordinates(knots, [rows - box[0], cols - box[2]], order=1, mode="nearest")
        return result, box, values
