"""raw/harp*/: the cutouts, each a plain FITS file with its image in the primary HDU.

A file's name follows from the record that it was cut from, and its content never changes.
"""

import io
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from flarepipe.store._files import PARTIAL_SUFFIX, atomic, check_version

FORMAT_VERSION = 1
_BLOCK = 2880
_LONGEST_HEADER = 4 * _BLOCK


def patch_path(harp: int, time: datetime, label: str, segment: str) -> str:
    """Below raw/. The AIA cutouts that were made for this patch lie beside it."""
    return f"harp{harp:05d}/{time:%Y%m%dT%H%M%S}.{label}/{segment}.fits"


def aia_path(patch: str, channel: str, time: datetime, label: str) -> str:
    return f"{patch.rpartition('/')[0]}/{channel}.{time:%Y%m%dT%H%M%S}.{label}.fits"


def write_cutout(path: Path, pixels: np.ndarray, header: Mapping[str, Any], route: str) -> None:
    hdu = fits.PrimaryHDU(pixels)
    hdu.header.extend((key, value) for key, value in header.items() if not key.startswith("NAXIS"))
    hdu.header["FP_VERS"] = FORMAT_VERSION, "flarepipe's format version"
    hdu.header["FP_ROUTE"] = route, "how flarepipe came by these pixels"
    content = io.BytesIO()
    hdu.writeto(content)
    with atomic(path) as temporary:
        temporary.write_bytes(content.getvalue())  # getbuffer() in a traceback can crash Python 3.12


def stored_header(path: Path) -> fits.Header | None:
    """The header of a cutout that is there and whole, else None."""
    try:
        with path.open("rb") as file:
            start = file.read(_LONGEST_HEADER)
        length = next(at for at in range(0, len(start), 80) if start[at : at + 8] == b"END     ") + 80
        header = fits.Header.fromstring(start[:length].decode("ascii"))
        check_version(path, header["FP_VERS"], FORMAT_VERSION)
        size = abs(header["BITPIX"]) // 8 * header["NAXIS1"] * header["NAXIS2"]
        whole = path.stat().st_size == sum(n + -n % _BLOCK for n in (length, size))
    except (OSError, StopIteration, KeyError, TypeError, ValueError, fits.VerifyError):
        return None
    return header if whole and "FP_ROUTE" in header else None


def remove_partial_cutouts(raw: Path) -> None:
    """Delete what a killed fetch left. Hold fetch's lock."""
    for path in raw.rglob(f".*{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)
