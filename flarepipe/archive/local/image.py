"""One image of a user's, from a file or from memory: its cards, its pixels and where they lie."""

import gzip
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import IO, Any

import numpy as np

from flarepipe._fits import CutShortError, NotFitsError
from flarepipe.archive.fits import Box, NoImageError, as_floats, as_pixels, first_image, read_pixels
from flarepipe.archive.keywords import Header, kept, number_of, observed_at
from flarepipe.archive.local._forms import Footprint
from flarepipe.archive.local._grid import Grid, wcs_cards
from flarepipe.archive.local.containers import UserFile, head_of, other_format
from flarepipe.archive.local.kinds import ImageKind, UnusedError, kind_of, time_in

_OWN_STEPS = (0.6, 0.504, 0.03)  # CDELT of AIA, of HMI and of a SHARP


@dataclass(frozen=True, eq=False)
class UserImage:
    """Every way in makes one: `align`, and `--from` of `fetch` and `predict`.

    The constructors raise UnusedError for what is sound but of no use, and else one of READ_ERRORS.
    """

    name: str
    cards: Mapping[str, Any]
    shape: tuple[int, int]
    kind: ImageKind
    segment: str  # that is wanted of a magnetogram; empty if any will do
    pixels: Callable[[Box], np.ndarray]

    @classmethod
    def of_file(cls, file: UserFile, segment: str = "") -> "UserImage":
        with file.open() as stream:
            return cls.of_stream(file, stream, segment)

    @classmethod
    def of_stream(cls, file: UserFile, stream: IO[bytes], segment: str) -> "UserImage":
        """Of a file that is already open, at its start."""
        head = head_of(stream)
        try:
            hdu = first_image(stream)
        except NotFitsError:
            raise UnusedError(*other_format(head)) from None
        except NoImageError as error:
            raise UnusedError(f"FITS with {error}", "Give one image a file.") from None
        if not isinstance(stream, gzip.GzipFile) and file.size < hdu.end:
            raise CutShortError("it is cut short")

        def pixels(box: Box) -> np.ndarray:
            with file.open() as again:
                return read_pixels(again, hdu, box)

        kind = kind_of(hdu.cards, hdu.shape, file.names, segment)
        return cls(str(file), hdu.cards, hdu.shape, kind, segment, pixels)

    @classmethod
    def of_array(cls, name: str, data: Any, meta: Mapping[str, Any], mask: Any = None) -> "UserImage":
        """As a sunpy Map holds them: `data` is already scaled, and may be lazy, as dask's arrays are."""
        if data.ndim < 2 or math.prod(data.shape[:-2]) != 1 or data.dtype.kind not in "iuf":
            raise ValueError(f"its data are {data.dtype} of shape {data.shape}, and not one image")
        rows, cols = data.shape[-2:]
        cards = {str(key).upper(): v.item() if isinstance(v, np.generic) else v for key, v in meta.items()}
        cards = {key: value for key, value in cards.items() if isinstance(value, str | int | float)}
        if data.dtype == np.uint8:
            cards["BITPIX"] = 8
        stated = cards.get("NAXIS1", cols), cards.get("NAXIS2", rows)
        if stated != (cols, rows):
            if not _has_new_coordinates(cards, cols):
                raise ValueError(
                    f"it has {cols}x{rows} pixels, and its header still describes {stated[0]}x{stated[1]} "
                    "pixels. Cut or bin a Map with submap or superpixel, or correct CRPIX, CDELT and NAXIS"
                )
            cards["FP_ASM0"] = "its NAXIS is out of date, and its coordinates are taken to be right"

        def pixels(box: Box) -> np.ndarray:
            part = ..., slice(box.row0, box.row1), slice(box.col0, box.col1)
            hidden = False if mask is None else np.broadcast_to(mask, data.shape)[part]
            values: Any = np.ma.array(np.asanyarray(data[part]), mask=hidden)
            if values.mask.any():
                values = values.astype(np.float64).filled(np.nan)
            return as_pixels(np.asarray(values).reshape(values.shape[-2:]), {"BLANK": cards.get("BLANK")})

        return cls(name, cards, (rows, cols), kind_of(cards, (rows, cols), [""], ""), "", pixels)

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
        return Footprint(self.grid)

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
        row0, col0 = math.floor(rows.min()), math.floor(cols.min())
        box = Box(row0, math.ceil(rows.max()) + 1, col0, math.ceil(cols.max()) + 1).within(self.shape)
        knots = values = as_floats(self.pixels(box))
        if binned:  # a line's mean over a pixel weighs three knots as the quadratic B-spline does
            known = np.isfinite(values)
            knots = np.where(known, spline_filter(np.where(known, values, 0), 2, mode="reflect"), np.nan)
        result = np.full(inside.shape, np.nan, np.float32)
        result[inside] = map_coordinates(knots, [rows - box.row0, cols - box.col0], order=1, mode="nearest")
        return result, box, values


def _has_new_coordinates(cards: Header, cols: int) -> bool:
    """Whether whoever cut or binned a Map by hand changed its coordinates, and only forgot NAXIS.

    Of an AIA cutout that was cut again it cannot be told: its reference pixel may lie anywhere.
    """
    width, height, x, y, step = (
        number_of(cards.get(key)) or 0 for key in ("NAXIS1", "NAXIS2", "CRPIX1", "CRPIX2", "CDELT1")
    )
    # JSOC puts the reference pixel in the middle of a SHARP, and near the middle of a full disk.
    off_centre = max(abs(x - (width + 1) / 2), abs(y - (height + 1) / 2))
    if width == height == 4096:
        return off_centre > 100
    if "HARPNUM" in cards and cards.get("DATAVALS") == width * height:
        return off_centre > 0.5
    is_binned = not math.isclose(width, cols, rel_tol=0.2)
    return is_binned and any(math.isclose(step * cols, own * width, rel_tol=0.03) for own in _OWN_STEPS)
