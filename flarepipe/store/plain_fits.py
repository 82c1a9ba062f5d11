"""Plain FITS files, with one uncompressed image in the primary HDU: the form of every file in raw/."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flarepipe import _fits
from flarepipe._errors import SampleError
from flarepipe.store.files import atomic, check_version

FORMAT_VERSION = 2  # from 2, the header says what was done to a user's file, and BUNIT is honoured
VERSION_KEY = "FP_VERS"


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
            rows, cols = header["NAXIS2"], header["NAXIS1"]
            stored = np.fromfile(file, _fits.PIXEL_TYPES[header["BITPIX"]], rows * cols)
        pixels = _fits.physical_values(stored.reshape(rows, cols), header)
    except FileNotFoundError:
        raise SampleError("missing file", f"{path.name}; `flarepipe fetch` stores it again") from None
    except (OSError, ValueError) as error:
        cure = "delete it and run `flarepipe fetch` again"
        raise SampleError("unreadable file", f"{path.name}: {error}; {cure}") from error
    for key in ("BSCALE", "BZERO", "BLANK", "HISTORY"):
        header.pop(key, None)
    return pixels, header


def read_header(path: Path, file: BinaryIO) -> dict[str, Any]:
    """Read up to the pixels. Raises ValueError unless the file is of this form and whole."""
    hdu = next(_fits.read_hdus(file))
    check_version(path, _fits.count(hdu.cards, VERSION_KEY, FORMAT_VERSION), FORMAT_VERSION)
    if hdu.cards["NAXIS"] != 2 or hdu.end == hdu.start:
        raise ValueError("its primary HDU holds no image")
    if path.stat().st_size < hdu.end + -hdu.end % _fits.BLOCK:
        raise ValueError("it is cut short")
    return hdu.cards
