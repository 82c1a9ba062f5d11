"""Plain FITS files, with one uncompressed image in the primary HDU: the form of every file in raw/.

They are read without astropy, whose parsing of a header takes longer than all that `preprocess` does
with the pixels. Users' and archives' files, which can be of any form, do not come through here.
"""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flarepipe._errors import SampleError
from flarepipe.store.files import atomic, check_version

FORMAT_VERSION = 2  # from 2, the header says what was done to a user's file, and BUNIT is honoured
VERSION_KEY = "FP_VERS"

_BLOCK, _CARD = 2880, 80
_MOST_HEADER_BLOCKS = 100
_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_VALUE = re.compile(r"= +(?:'((?:[^']|'')*)'|([^/ ]+))")


def write_image(path: Path, pixels: np.ndarray, header: Mapping[str, Any]) -> None:
    """A value of `header` may be a pair of value and comment."""
    from astropy.io import fits

    hdu = fits.PrimaryHDU(pixels)
    for key, value in header.items():
        if key not in hdu.header:  # the pixels' own size and type stand
            hdu.header.append((key, *value) if isinstance(value, tuple) else (key, value), end=True)
    content = io.BytesIO()
    hdu.writeto(content)
    with atomic(path) as temporary:
        temporary.write_bytes(content.getvalue())  # getbuffer() in a traceback can crash Python 3.12


def read_image(path: Path) -> tuple[np.ndarray, dict[str, Any]]:
    """The pixels as float32, scaled and with BLANK as NaN, and the rest of the header."""
    try:
        with path.open("rb") as file:
            header = read_header(path, file)
            shape = header["NAXIS2"], header["NAXIS1"]
            stored = np.fromfile(file, _TYPES[header["BITPIX"]], shape[0] * shape[1]).reshape(shape)
        scale, zero, blank = header.pop("BSCALE", 1), header.pop("BZERO", 0), header.pop("BLANK", None)
        with np.errstate(over="ignore"):
            pixels = (stored if (scale, zero) == (1, 0) else stored * float(scale) + zero).astype(np.float32)
        if blank is not None and stored.dtype.kind != "f":
            pixels[stored == blank] = np.nan
    except FileNotFoundError:
        raise SampleError("missing file", f"{path.name}; `flarepipe fetch` stores it again") from None
    except (OSError, TypeError, ValueError) as error:
        cure = "delete it and run `flarepipe fetch` again"
        raise SampleError("unreadable file", f"{path.name}: {error}; {cure}") from error
    return pixels, header


def read_header(path: Path, file: BinaryIO) -> dict[str, Any]:
    """Read up to the pixels. Raises ValueError unless the file is of this form and whole."""
    header = _cards(file)
    check_version(path, header.get(VERSION_KEY, FORMAT_VERSION), FORMAT_VERSION)
    sides = [header.get(key) for key in ("NAXIS1", "NAXIS2")]
    if (
        header.get("NAXIS") != 2
        or header.get("BITPIX") not in _TYPES
        or not all(isinstance(n, int) and n > 0 for n in sides)
    ):
        raise ValueError("its primary HDU holds no image")
    size = abs(header["BITPIX"]) // 8 * header["NAXIS1"] * header["NAXIS2"]
    if path.stat().st_size < file.tell() + size + -size % _BLOCK:
        raise ValueError("it is cut short")
    return header


def _cards(file: BinaryIO) -> dict[str, Any]:
    header: dict[str, Any] = {}
    for _ in range(_MOST_HEADER_BLOCKS):
        block = file.read(_BLOCK).decode("latin-1")
        for start in range(0, len(block), _CARD):
            key = block[start : start + 8].rstrip()
            if key == "END":
                return header
            if match := _VALUE.match(block, start + 8, start + _CARD):
                header[key] = _value(match[2]) if match[2] else match[1].replace("''", "'").rstrip()
        if "SIMPLE" not in header:
            break
    raise ValueError("it has no whole FITS header")


def _value(text: str) -> object:
    if text in ("T", "F"):
        return text == "T"
    try:
        return int(text) if text.lstrip("+-").isdigit() else float(text.replace("D", "E"))
    except ValueError:
        return text
