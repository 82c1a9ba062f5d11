"""Reading one image out of FITS bytes that cannot be trusted. Every fault is a ValueError."""

import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from flarepipe.archive.keywords import MATRIX_KEYS, Header, completed, kept

Box = tuple[int, int, int, int]  # row0, row1, col0, col1; half-open, from 0
BoxFinder = Callable[[Header], Box]  # the pixels wanted of an image with this header

BLOCK = 2880
MAX_SIDE = 8192  # pixels; SDO's cameras have 4096
_MAX_HEADER_BLOCKS = 200
_MAX_HDUS = 4
_BLANK = -32768


class CutShortError(ValueError):
    """The bytes end before the file does."""


class Cards(Mapping[str, Any]):
    """A FITS header in which an unparsable or empty card counts as absent."""

    def __init__(self, header: fits.Header) -> None:
        self._header = header

    def __getitem__(self, key: str) -> Any:
        try:
            value = self._header[key]
        except (fits.VerifyError, ValueError):
            value = None
        if not isinstance(value, str | int | float):
            raise KeyError(key)
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._header)

    def __len__(self) -> int:
        return len(self._header)

    def count(self, key: str, default: int | None = None) -> int:
        value = self.get(key, default)
        if not isinstance(value, int) or value < 0:
            raise ValueError(f"its {key} is missing or is not a count")
        return value


@dataclass(frozen=True)
class Layout:
    """Where the first image of a file lies."""

    index: int  # of its HDU
    cards: Cards
    shape: tuple[int, int]
    start: int  # byte offset of its data
    end: int

    @property
    def header(self) -> Header:
        return kept(self.cards) | {"NAXIS1": self.shape[1], "NAXIS2": self.shape[0]}


@dataclass(frozen=True)
class Image:
    pixels: np.ndarray  # int16 with the header's BLANK, or float32
    header: Header
    route: str

    @property
    def is_blank(self) -> bool:
        missing = self.pixels == _BLANK if self.pixels.dtype == np.int16 else ~np.isfinite(self.pixels)
        return bool(missing.all())


def read_layout(read: Callable[[int], bytes]) -> Layout:
    """Walk the headers of a stream up to its first image, and refuse one that claims to be huge."""
    offset = 0
    for index in range(_MAX_HDUS):
        cards, length = _read_header(read, b"XTENSION" if index else b"SIMPLE  ")
        offset += length
        z = "Z" if cards.get("ZIMAGE") is True else ""
        if cards.count("NAXIS") == 0:
            continue
        if cards.count(f"{z}NAXIS") != 2 or not (z or cards.get("XTENSION", "IMAGE") == "IMAGE"):
            break
        shape = cards.count(f"{z}NAXIS2"), cards.count(f"{z}NAXIS1")
        if max(*shape, cards.count("ZTILE1", 1), cards.count("ZTILE2", 1)) > MAX_SIDE:
            raise ValueError(f"it claims {shape[1]}x{shape[0]} pixels, and the limit is {MAX_SIDE} a side")
        if min(shape) == 0 or cards.get("BITPIX") not in (8, 16, 32, 64, -32, -64):
            break
        size = abs(cards["BITPIX"]) // 8 * cards.count("NAXIS1") * cards.count("NAXIS2")
        return Layout(index, cards, shape, offset, offset + size + cards.count("PCOUNT", 0))
    raise ValueError("it holds no two-dimensional image")


def layout_of(content: bytes) -> Layout:
    return read_layout(io.BytesIO(content).read)


def merged(layout: Layout, queried: Header) -> Header:
    """The file's header under the queried values, which are the newer."""
    own = layout.header
    if "CROTA2" in queried and "PC1_1" not in queried:
        own = {key: value for key, value in own.items() if key not in MATRIX_KEYS}
    return completed(own | queried | {"NAXIS1": own["NAXIS1"], "NAXIS2": own["NAXIS2"]})


def clipped(box: Box, shape: tuple[int, int]) -> Box:
    rows, cols = shape
    row0, row1, col0, col1 = (min(max(at, 0), n) for at, n in zip(box, (rows, rows, cols, cols), strict=True))
    return row0, row1, col0, col1


def area(box: Box) -> int:
    return (box[1] - box[0]) * (box[3] - box[2])


def decode(content: bytes, queried: Header, find_box: BoxFinder | None, route: str) -> Image:
    """The image, or the part of it that `find_box` asks for, with CRPIX shifted to match."""
    layout = layout_of(content)
    if len(content) < layout.end:
        raise CutShortError(f"it ends after {len(content)} of {layout.end} bytes")
    header = merged(layout, queried)
    box = clipped(find_box(header) if find_box else (0, MAX_SIDE, 0, MAX_SIDE), layout.shape)
    if area(box) == 0:
        raise ValueError("it does not cover the patch")
    image = Image(_scaled(_stored_values(content, layout, box), layout.cards), header, route)
    changes = {"NAXIS1": box[3] - box[2], "NAXIS2": box[1] - box[0]}
    if find_box:
        changes |= {"CRPIX1": header["CRPIX1"] - box[2], "CRPIX2": header["CRPIX2"] - box[0]}
    if image.pixels.dtype == np.int16:
        changes["BLANK"] = _BLANK
    return replace(image, header=header | changes)


def _read_header(read: Callable[[int], bytes], first_key: bytes) -> tuple[Cards, int]:
    text = b""
    for _ in range(_MAX_HEADER_BLOCKS):
        block = read(BLOCK)
        text += block
        if text[:8] != first_key[: len(text)]:
            raise ValueError("it is not a FITS file")
        if len(block) < BLOCK:
            raise CutShortError("it ends before any image")
        if any(block[at : at + 8] == b"END     " for at in range(0, BLOCK, 80)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return Cards(fits.Header.fromstring(text.decode("ascii", "replace"))), len(text)
    raise ValueError(f"its header is over the limit of {_MAX_HEADER_BLOCKS * BLOCK} bytes")


def _stored_values(content: bytes, layout: Layout, box: Box) -> np.ndarray:
    rows, cols = slice(*box[:2]), slice(*box[2:])
    if layout.cards.get("ZIMAGE") is not True:
        bits = layout.cards["BITPIX"]
        kind = "u1" if bits == 8 else f">{'i' if bits > 0 else 'f'}{abs(bits) // 8}"
        count = layout.shape[0] * layout.shape[1]
        return np.frombuffer(content, kind, count, layout.start).reshape(layout.shape)[rows, cols]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            padded = content + bytes(-len(content) % BLOCK)
            with fits.open(io.BytesIO(padded), do_not_scale_image_data=True, uint=False) as hdus:
                return np.asarray(hdus[layout.index].section[rows, cols])
    except MemoryError:
        raise
    except Exception as error:  # astropy's decoders raise a dozen unrelated types
        raise ValueError(f"its pixels cannot be decoded: {str(error)[:100]}") from None


def _scaled(values: np.ndarray, cards: Cards) -> np.ndarray:
    scale, zero, blank = float(cards.get("BSCALE", 1)), float(cards.get("BZERO", 0)), cards.get("BLANK")
    if values.dtype.str[1:] == "i2" and (scale, zero) == (1, 0) and blank in (None, _BLANK):
        return values.astype(np.int16)
    with np.errstate(over="ignore", invalid="ignore"):
        pixels = (values.astype(np.float64) * scale + zero).astype(np.float32)
    if isinstance(blank, int):  # SolarSoft leaves BLANK values in images that it has made floats of
        pixels[values == blank if values.dtype.kind in "iu" or blank <= _BLANK else False] = np.nan
    return pixels
