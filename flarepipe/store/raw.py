"""raw/harp*/ and raw/noaa*/: the cutouts, each a plain FITS file with its image in the primary HDU.

A file's name follows from the record that it was cut from, and its content never changes, unless it is a
user's file that format 1 misread.
"""

from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from flarepipe import _fits
from flarepipe._errors import SampleError
from flarepipe.store.files import PARTIAL_SUFFIX, check_version, write_whole

FORMAT_VERSION = 2  # from 2, the header says what was done to a user's file, and BUNIT is honoured
_VERSION_KEY = "FP_VERS"


def patch_path(harp: int, time: datetime, label: str, segment: str) -> str:
    """Below raw/. The AIA cutouts that were made for this patch lie beside it.

    A patch of no HARP has minus its NOAA number for `harp`.
    """
    region = f"harp{harp:05d}" if harp >= 0 else f"noaa{-harp:05d}"
    return f"{region}/{time:%Y%m%dT%H%M%S}.{label}/{segment}.fits"


def aia_path(patch: str, channel: str, time: datetime, label: str) -> str:
    return f"{patch.rpartition('/')[0]}/{channel}.{time:%Y%m%dT%H%M%S}.{label}.fits"


def write_cutout(path: Path, pixels: np.ndarray, header: Mapping[str, Any], route: str) -> None:
    stored = stored_header(path)
    if stored and is_unchecked(stored) and not any(key.startswith("FP_") for key in header):
        return  # an unchecked cutout of a file that needs no interpreting: it was right
    ours = {
        _VERSION_KEY: (FORMAT_VERSION, "flarepipe's format version"),
        "FP_ROUTE": (route, "how flarepipe came by these pixels"),
    }
    write_image(path, pixels, {**header, **ours})


def stored_header(path: Path) -> dict[str, Any] | None:
    """The header of a cutout that is there and whole, else None."""
    try:
        with path.open("rb") as file:
            header = _read_header(path, file)
    except (OSError, TypeError, ValueError):
        return None
    return header if "FP_ROUTE" in header else None


def is_unchecked(header: Mapping[str, Any]) -> bool:
    """Whether this cutout is of a user's file, from a release that took every file to be as JSOC sends it."""
    return header["FP_ROUTE"] == "local" and header.get(_VERSION_KEY, 1) == 1


def remove_partial_cutouts(raw: Path) -> None:
    """Delete what a killed fetch left. Hold fetch's lock."""
    for path in raw.rglob(f".*{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)


def write_image(path: Path, pixels: np.ndarray, header: Mapping[str, Any]) -> None:
    write_whole(path, encoded(pixels, header))


def encoded(pixels: np.ndarray, header: Mapping[str, Any]) -> bytes:
    """A value of `header` may be a pair of value and comment.

    astropy spells the cards. Its own writer would spend longer checking them than `fetch` does on the rest.
    """
    stored = pixels.astype(pixels.dtype.newbyteorder(">"))
    bitpix = {np.dtype(kind): bits for bits, kind in _fits.PIXEL_TYPES.items()}[stored.dtype]
    cards = {"SIMPLE": True, "BITPIX": bitpix, "NAXIS": 2, "NAXIS1": stored.shape[1], "NAXIS2": len(stored)}
    cards |= {key: value for key, value in header.items() if key not in cards}
    text = "".join(_card(key, value) for key, value in cards.items()) + "END"
    head, data = text.encode("ascii"), stored.tobytes()
    return head + b" " * (-len(head) % _fits.BLOCK) + data + bytes(-len(data) % _fits.BLOCK)


@lru_cache(maxsize=1024, typed=True)
def _card(key: str, value: Any) -> str:
    from astropy.io.fits import Card

    return (Card(key, *value) if isinstance(value, tuple) else Card(key, value)).image


def read_image(path: Path) -> tuple[np.ndarray, dict[str, Any]]:
    """The pixels as float32, scaled and with BLANK as NaN, and the rest of the header."""
    try:
        with path.open("rb") as file:
            header = _read_header(path, file)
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


def _read_header(path: Path, file: BinaryIO) -> dict[str, Any]:
    """Read up to the pixels. Raises ValueError unless the file is of this form and whole."""
    hdu = next(_fits.read_hdus(file))
    check_version(path, _fits.count(hdu.cards, _VERSION_KEY, FORMAT_VERSION), FORMAT_VERSION)
    if hdu.cards["NAXIS"] != 2 or hdu.end == hdu.start:
        raise ValueError("its primary HDU holds no image")
    if path.stat().st_size < hdu.end + -hdu.end % _fits.BLOCK:
        raise ValueError("it is cut short")
    return hdu.cards
