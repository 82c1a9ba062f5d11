"""Reading one image out of FITS bytes that cannot be trusted. Every fault is a ValueError."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.io import fits

from flarepipe.archive.keywords import MATRIX_KEYS, Header, completed, kept
from flarepipe.archive.records import FrameError

Box = tuple[int, int, int, int]  # row0, row1, col0, col1; half-open, from 0
BoxFinder = Callable[[Header], Box]  # the pixels wanted of an image with this header

BLOCK = 2880
MAX_SIDE = 8192  # pixels; SDO's cameras have 4096
_MAX_HEADER_BLOCKS = 200
_MAX_HDUS = 4
_MAX_TABLE_BYTES = 2**24  # of a table that is passed over on the way to an image
_CARD = 80
_BLANK = -32768


class CutShortError(ValueError):
    """The bytes end before the file does."""

    between_hdus = False  # so it may be a whole file that holds no image


class NotFitsError(ValueError):
    """The bytes are of another format."""


class NoImageError(ValueError):
    """A sound FITS file that holds a table or a cube."""


class RefusedError(FrameError):
    """A sound file that must not serve as this frame, whatever an earlier run made of it."""


class Cards(Mapping[str, Any]):
    """A FITS header in which an unparsable or empty card counts as absent.

    astropy parses only the cards that are asked for, which keeps the indexing of a folder quick.
    """

    def __init__(self, text: str, inherited: "Cards | None" = None) -> None:
        self._texts: dict[str, str] = {}
        self._values: dict[str, Any] = {}
        history, last = [], ""
        for start in range(0, len(text), _CARD):
            card = text[start : start + _CARD]
            key = card[:8].rstrip().upper()
            if key == "END":
                break
            if key == "HISTORY":
                history.append(card[8:].strip())
            elif key == "CONTINUE" and last:
                self._texts[last] += card
            else:
                last = "" if key in self._texts else key
                self._texts.setdefault(key, card)
        if inherited:
            self._texts = inherited._texts | self._texts
            history.insert(0, inherited.get("HISTORY", ""))
        self._values["HISTORY"] = "\n".join(history)

    def __getitem__(self, key: str) -> Any:
        if key not in self._values:
            self._values[key] = _parsed(self._texts[key])
        if self._values[key] is None:
            raise KeyError(key)
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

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
        return not np.isfinite(as_floats(self.pixels)).any()


def as_floats(pixels: np.ndarray) -> np.ndarray:
    """An image's pixels as float32, with NaN where there are none."""
    if pixels.dtype != np.int16:
        return pixels
    return np.where(pixels == _BLANK, np.float32(np.nan), pixels.astype(np.float32))


def read_layout(read: Callable[[int], bytes], max_side: float = MAX_SIDE) -> Layout:
    """Walk the headers of a stream up to its first image, and refuse one that claims to be huge.

    A cube of one plane is an image. An extension inherits the keywords of an empty primary header.
    """
    offset, primary = 0, None
    for index in range(_MAX_HDUS):
        text = _read_header(read, b"XTENSION" if index else b"SIMPLE  ")
        cards = Cards(text, primary)
        offset += len(text)
        z = "Z" if cards.get("ZIMAGE") is True else ""
        if cards.get("BITPIX") not in (8, 16, 32, 64, -32, -64):
            raise ValueError("its BITPIX is missing or is no type of pixel")
        stored = _sides(cards, "")
        size = abs(cards["BITPIX"]) // 8 * math.prod(stored or [0]) + cards.count("PCOUNT", 0)
        sides = _sides(cards, z) if z or cards.get("XTENSION", "IMAGE") == "IMAGE" else []
        if len(sides) >= 2 and min(sides) > 0:
            if math.prod(sides[2:]) > 1:
                raise NoImageError("a cube of several planes")
            if max(*sides, cards.count("ZTILE1", 1), cards.count("ZTILE2", 1)) > max_side:
                raise ValueError(
                    f"it claims {sides[0]}x{sides[1]} pixels, and the limit is {MAX_SIDE} a side"
                )
            return Layout(index, cards, (sides[1], sides[0]), offset, offset + size)
        if size > _MAX_TABLE_BYTES:
            break
        offset += len(read(size + -size % BLOCK))
        primary = primary if index else cards
    raise NoImageError("no two-dimensional image")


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
    header = merged(layout, queried)
    box = wanted_box(header, find_box)
    return cutout(pixels_of(content, layout, box), header, box, route)


def wanted_box(header: Header, find_box: BoxFinder | None) -> Box:
    shape = header["NAXIS2"], header["NAXIS1"]
    box = clipped(find_box(header), shape) if find_box else (0, shape[0], 0, shape[1])
    if area(box) == 0:
        raise ValueError("it does not cover the patch")
    return box


def cutout(pixels: np.ndarray, header: Header, box: Box, route: str) -> Image:
    """The pixels of a box, under the whole image's header moved to match."""
    changes = {"NAXIS1": box[3] - box[2], "NAXIS2": box[1] - box[0]}
    changes |= {key: header[key] - shift for key, shift in (("CRPIX1", box[2]), ("CRPIX2", box[0])) if shift}
    if pixels.dtype == np.int16:
        changes["BLANK"] = _BLANK
    return Image(pixels, header | changes, route)


def pixels_of(content: bytes, layout: Layout, box: Box) -> np.ndarray:
    if len(content) < layout.end:
        raise CutShortError(f"it ends after {len(content)} of {layout.end} bytes")
    return scaled(_stored_values(content, layout, box), layout.cards)


def _read_header(read: Callable[[int], bytes], first_key: bytes) -> str:
    text = b""
    for _ in range(_MAX_HEADER_BLOCKS):
        block = read(BLOCK)
        text += block
        if text[:8] != first_key[: len(text)]:
            raise NotFitsError("it is not a FITS file")
        if len(block) < BLOCK:
            error = CutShortError("it ends before any image")
            error.between_hdus = not text and first_key == b"XTENSION"
            raise error
        if any(block[at : at + 8] == b"END     " for at in range(0, BLOCK, _CARD)):
            return text.decode("ascii", "replace")
    raise ValueError(f"its header is over the limit of {_MAX_HEADER_BLOCKS * BLOCK} bytes")


def _parsed(card: str) -> str | int | float | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            value = fits.Card.fromstring(card).value
    except (fits.VerifyError, ValueError):
        return None
    return value if isinstance(value, str | int | float) else None


def _sides(cards: Cards, z: str) -> list[int]:
    return [cards.count(f"{z}NAXIS{axis + 1}") for axis in range(cards.count(f"{z}NAXIS"))]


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
                plane = (0,) * (layout.cards["ZNAXIS"] - 2)
                return np.asarray(hdus[layout.index].section[*plane, rows, cols])
    except MemoryError:
        raise
    except Exception as error:  # astropy's decoders raise a dozen unrelated types
        raise ValueError(f"its pixels cannot be decoded: {str(error)[:100]}") from None


def scaled(values: np.ndarray, cards: Mapping[str, Any]) -> np.ndarray:
    """Stored values as an image's pixels."""
    scale, zero, blank = float(cards.get("BSCALE", 1)), float(cards.get("BZERO", 0)), cards.get("BLANK")
    if values.dtype.str[1:] == "i2" and (scale, zero) == (1, 0) and blank in (None, _BLANK):
        return values.astype(np.int16)
    with np.errstate(over="ignore", invalid="ignore"):
        pixels = (values.astype(np.float64) * scale + zero).astype(np.float32)
    if isinstance(blank, int):  # SolarSoft leaves BLANK values in images that it has made floats of
        pixels[values == blank if values.dtype.kind in "iu" or blank <= _BLANK else False] = np.nan
    return pixels
