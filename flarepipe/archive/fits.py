"""Reading one image, or a box of it, out of a FITS file. Every fault of the file is a ValueError."""

import io
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np

from flarepipe import _fits
from flarepipe._errors import SampleError
from flarepipe.archive.keywords import MATRIX_KEYS, Header, completed, kept

MAX_SIDE = 8192  # pixels; SDO's cameras have 4096
_MAX_READ = 160 * 2**20  # bytes at once; a full disk of float64 has 128 MiB
_MAX_SKIPPED = 2**24  # bytes before the image, which a gzipped file has to unpack


class NoImageError(ValueError):
    """A sound FITS file that holds a table or a cube."""


class Box(NamedTuple):
    """Half-open ranges of pixels, counted from 0."""

    row0: int
    row1: int
    col0: int
    col1: int

    @property
    def area(self) -> int:
        return (self.row1 - self.row0) * (self.col1 - self.col0)

    def within(self, shape: tuple[int, int]) -> "Box":
        rows = [min(max(row, 0), shape[0]) for row in (self.row0, self.row1)]
        cols = [min(max(col, 0), shape[1]) for col in (self.col0, self.col1)]
        return Box(*rows, *cols)


BoxFinder = Callable[[Header], tuple[int, int, int, int]]  # the pixels wanted of an image with this header


@dataclass(frozen=True)
class ImageHdu(_fits.Hdu):
    index: int
    shape: tuple[int, int]

    def header(self, queried: Header) -> Header:
        """The kept keywords, under the values of a query, which are the newer."""
        own = kept(self.cards)
        if "CROTA2" in queried and "PC1_1" not in queried:
            own = {key: value for key, value in own.items() if key not in MATRIX_KEYS}
        return completed(own | queried | {"NAXIS1": self.shape[1], "NAXIS2": self.shape[0]})


@dataclass(frozen=True)
class Cutout:
    pixels: np.ndarray  # int16 with the header's BLANK, or float32
    header: Header
    route: str


def shape_of(header: Header) -> tuple[int, int]:
    return header["NAXIS2"], header["NAXIS1"]


def as_floats(pixels: np.ndarray) -> np.ndarray:
    """A cutout's pixels as float32, with NaN where there are none."""
    return _fits.physical_values(pixels, {"BLANK": _fits.INT16_BLANK}) if pixels.dtype == np.int16 else pixels


def as_pixels(stored: np.ndarray, cards: Mapping[str, Any]) -> np.ndarray:
    """Stored values as a cutout's pixels. AIA's own 16-bit counts stay as they are, at half the size."""
    unscaled = (cards.get("BSCALE", 1), cards.get("BZERO", 0)) == (1, 0)
    if stored.dtype.str[1:] == "i2" and unscaled and cards.get("BLANK") in (None, _fits.INT16_BLANK):
        return stored.astype(np.int16)
    return _fits.physical_values(stored, cards)


def first_image(file: IO[bytes]) -> ImageHdu:
    """A cube of one plane is an image. An extension inherits the keywords of an empty primary header."""
    primary: Header = {}
    for index, hdu in enumerate(_fits.read_hdus(file)):
        cards = primary | hdu.cards
        cards["HISTORY"] = primary.get("HISTORY", "") + hdu.cards.get("HISTORY", "")
        sides = []
        if cards.get("ZIMAGE") is True:
            sides = _fits.axes(cards, "Z")
        elif cards.get("XTENSION", "IMAGE") == "IMAGE":
            sides = _fits.axes(cards)
        if len(sides) >= 2 and min(sides) > 0:
            if math.prod(sides[2:]) > 1:
                raise NoImageError("a cube of several planes")
            return ImageHdu(cards, hdu.start, hdu.end, index, (sides[1], sides[0]))
        if hdu.end > _MAX_SKIPPED:
            break
        primary = primary or cards
    raise NoImageError("no two-dimensional image")


def decode(content: bytes, queried: Header, find_box: BoxFinder | None, route: str) -> Cutout:
    """The image, or the part of it that `find_box` asks for."""
    file = io.BytesIO(content)
    hdu = first_image(file)
    header = hdu.header(queried)
    box = wanted_box(header, find_box)
    return cut_out(read_pixels(file, hdu, box), header, box, route)


def wanted_box(header: Header, find_box: BoxFinder | None) -> Box:
    rows, cols = shape_of(header)
    box = Box(*find_box(header)).within((rows, cols)) if find_box else Box(0, rows, 0, cols)
    if box.area == 0:
        raise ValueError("it does not cover the patch")
    return box


def share_held(header: Header, find_box: BoxFinder) -> float:
    """How much of what is wanted lies on the image; none if its header cannot place the patch."""
    try:
        box = Box(*find_box(header))
    except SampleError as error:
        if error.reason == "behind the limb":
            raise
        return 0.0
    return box.within(shape_of(header)).area / box.area


def cut_out(pixels: np.ndarray, header: Header, box: Box, route: str) -> Cutout:
    """The pixels of a box, under the whole image's header with CRPIX shifted to match."""
    changes = {"NAXIS1": box.col1 - box.col0, "NAXIS2": box.row1 - box.row0}
    for key, shift in (("CRPIX1", box.col0), ("CRPIX2", box.row0)):
        if shift:
            changes[key] = header[key] - shift
    if pixels.dtype == np.int16:
        changes["BLANK"] = _fits.INT16_BLANK
    return Cutout(pixels, header | changes, route)


def read_pixels(file: IO[bytes], hdu: ImageHdu, box: Box) -> np.ndarray:
    rows, cols = hdu.shape
    if max(rows, cols, _fits.count(hdu.cards, "ZTILE1", 1), _fits.count(hdu.cards, "ZTILE2", 1)) > MAX_SIDE:
        raise ValueError(f"it claims {cols}x{rows} pixels, and the limit is {MAX_SIDE} a side")
    if hdu.cards.get("ZIMAGE") is True:
        return as_pixels(_decompressed(_read(file, 0, hdu.end), hdu, box), hdu.cards)
    dtype = np.dtype(_fits.PIXEL_TYPES[hdu.cards["BITPIX"]])
    start, stop = (hdu.start + row * cols * dtype.itemsize for row in (box.row0, box.row1))
    stored = np.frombuffer(_read(file, start, stop), dtype).reshape(-1, cols)
    return as_pixels(stored[:, box.col0 : box.col1], hdu.cards)


def _read(file: IO[bytes], start: int, stop: int) -> bytes:
    if stop - start > _MAX_READ:
        raise ValueError(f"its pixels take {stop - start:,} bytes, and the limit is {_MAX_READ // 2**20} MiB")
    file.seek(start)
    content = file.read(stop - start)
    if len(content) < stop - start:
        raise _fits.CutShortError(f"it ends after {start + len(content)} of {stop} bytes")
    return content


def _decompressed(content: bytes, hdu: ImageHdu, box: Box) -> np.ndarray:
    from astropy.io import fits

    file = io.BytesIO(content + bytes(-len(content) % _fits.BLOCK))
    plane = (0,) * (hdu.cards["ZNAXIS"] - 2)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            fits.open(file, do_not_scale_image_data=True, uint=False) as hdus,
        ):
            return np.asarray(hdus[hdu.index].section[*plane, box.row0 : box.row1, box.col0 : box.col1])
    except Exception as error:  # astropy's decoders raise a dozen unrelated types
        raise ValueError(f"its pixels cannot be decoded: {str(error)[:100]}") from None
