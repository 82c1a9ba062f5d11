"""The headers of a FITS file that cannot be trusted, and its stored values. Every fault is a ValueError.

astropy is not used here. It builds whatever a header declares, with no limit, and it takes longer to parse
a header than `preprocess` takes over the pixels.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import IO, Any

import numpy as np

BLOCK = 2880  # bytes
PIXEL_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}  # by BITPIX
INT16_BLANK = -32768

_CARD = 80
_MAX_HDUS = 100
_MAX_HEADER_BLOCKS = 200
_MAX_COUNT = 999  # the standard's own limit on axes and on the fields of a table
_COUNTS = {"NAXIS": "axes", "ZNAXIS": "axes", "TFIELDS": "fields"}
_VALUE = re.compile(r" *(?:'((?:[^']|'')*)'|([^/ ]+))")  # a quoted text, or else a word


class NotFitsError(ValueError):
    """The bytes are of another format."""


class CutShortError(ValueError):
    """The bytes end before the file does."""


@dataclass(frozen=True)
class Hdu:
    """A header, and where its data lie.

    A card that is empty or cannot be parsed is absent. Of a repeated keyword the first card counts, and the
    lines of HISTORY are joined.
    """

    cards: dict[str, Any]
    start: int  # bytes from the start of the file
    end: int


def read_hdus(file: IO[bytes]) -> Iterator[Hdu]:
    """Each HDU of a file that is open at its start. No data are read."""
    for index in range(_MAX_HDUS + 1):
        block = file.read(BLOCK)
        if index and not block.startswith(b"XTENSION"):
            return
        if not index and not b"SIMPLE  ".startswith(block[:8]):
            raise NotFitsError("it is not a FITS file")
        cards = _parse(_cards(block, file))
        if cards.get("BITPIX") not in PIXEL_TYPES:
            raise ValueError("its BITPIX is missing or is no type of pixel")
        size = abs(int(cards["BITPIX"])) // 8 * math.prod(axes(cards) or [0]) + count(cards, "PCOUNT", 0)
        start = file.tell()
        if start + size >= 2**53:
            raise ValueError(f"it claims {size:,} bytes")
        yield Hdu(cards, start, start + size)
        file.seek(start + size + -size % BLOCK)
    raise ValueError(f"it is over the limit of {_MAX_HDUS} HDUs")


def count(cards: Mapping[str, Any], key: str, default: int | None = None) -> int:
    value = cards.get(key, default)
    if type(value) is not int or not 0 <= value < 2**53:
        raise ValueError(f"its {key} is missing or is not a count")
    return value


def axes(cards: Mapping[str, Any], prefix: str = "") -> list[int]:
    """The lengths NAXIS1, NAXIS2 and so on. The prefix "Z" gives those of a tile-compressed image."""
    return [count(cards, f"{prefix}NAXIS{axis + 1}") for axis in range(count(cards, f"{prefix}NAXIS"))]


def physical_values(stored: np.ndarray, cards: Mapping[str, Any]) -> np.ndarray:
    """BZERO + BSCALE x stored, as float32, with NaN for BLANK."""
    scale, zero, blank = float(cards.get("BSCALE", 1)), float(cards.get("BZERO", 0)), cards.get("BLANK")
    with np.errstate(over="ignore", invalid="ignore"):
        values = stored if (scale, zero) == (1, 0) else stored * np.float64(scale) + zero
        values = values.astype(np.float32)
    # The standard has BLANK for integers only, but SolarSoft leaves it in images that it has made floats of.
    if isinstance(blank, int) and (stored.dtype.kind in "iu" or blank <= INT16_BLANK):
        values[stored == blank] = np.nan
    return values


def _cards(block: bytes, file: IO[bytes]) -> Iterator[tuple[str, str]]:
    """The keyword and the rest of each card, from the first block of a header up to END."""
    for _ in range(_MAX_HEADER_BLOCKS):
        if len(block) < BLOCK:
            raise CutShortError("it ends inside a header")
        text = block.decode("latin-1")
        for start in range(0, BLOCK, _CARD):
            key = text[start : start + 8].rstrip().upper()
            if key == "END":
                return
            yield key, text[start + 8 : start + _CARD]
        block = file.read(BLOCK)
    raise ValueError(f"its header is over the limit of {_MAX_HEADER_BLOCKS * BLOCK:,} bytes")


def _parse(cards: Iterator[tuple[str, str]]) -> dict[str, Any]:
    header: dict[str, Any] = {}
    last = ""  # the keyword that a CONTINUE card would add to
    for key, rest in cards:
        if key == "HISTORY":
            header[key] = f"{header.get(key, '')}{rest.strip()}\n"
        elif key == "CONTINUE":
            if str(header.get(last)).endswith("&"):
                header[last] = f"{header[last][:-1]}{_value(rest) or ''}"
        elif rest[0] == "=" and key != "COMMENT" and (value := _value(rest[1:])) is not None:
            if key in _COUNTS and isinstance(value, int | float) and value > _MAX_COUNT:
                raise ValueError(f"it claims {value:,} {_COUNTS[key]}, and the limit is {_MAX_COUNT}")
            header.setdefault(key, value)
            last = key
    return header


@lru_cache(maxsize=4096)  # most values are the same from file to file
def _value(text: str) -> str | int | float | None:
    match = _VALUE.match(text)
    if match is None:
        return None
    quoted, word = match.groups()
    if word is None:
        return quoted.replace("''", "'").rstrip()
    if word in ("T", "F"):
        return word == "T"
    try:
        number = int(word) if word.lstrip("+-").isdigit() else float(word.upper().replace("D", "E"))
    except ValueError:
        return None
    return number if math.isfinite(number) else None
