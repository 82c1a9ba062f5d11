"""One FITS image in or out."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from flarepipe._errors import SampleError
from flarepipe.store._files import atomic


def read_image(path: Path) -> tuple[np.ndarray, dict[str, Any]]:
    """The pixels, with BLANK as NaN, and the header."""
    if not path.is_file():
        raise SampleError("missing file", f"{path.name}; `flarepipe fetch` stores it again")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with fits.open(path, memmap=False, uint=False) as hdus:
                hdu = next(hdu for hdu in hdus if hdu.header.get("NAXIS") == 2)
                return np.asarray(hdu.data), dict(hdu.header.items())
    except Exception as error:  # astropy raises many kinds on a damaged file
        cause = str(error) or "it holds no image"
        raise SampleError(
            "unreadable file", f"{path.name}: {cause}; delete it and run `flarepipe fetch` again"
        ) from error


def write_image(path: Path, pixels: np.ndarray, header: dict[str, Any]) -> None:
    """A plain FITS file with the image in its primary HDU."""
    hdu = fits.PrimaryHDU(pixels)
    hdu.header.extend((key, value) for key, value in header.items() if not key.startswith("NAXIS"))
    with atomic(path) as temporary:
        hdu.writeto(temporary)
