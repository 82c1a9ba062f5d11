"""raw/harp*/ and raw/noaa*/: the cutouts, each a plain FITS file with its image in the primary HDU.

A file's name follows from the record that it was cut from, and its content never changes, unless it is a
user's file that format 1 misread.
"""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe.store.files import PARTIAL_SUFFIX
from flarepipe.store.plain_fits import FORMAT_VERSION, VERSION_KEY, read_header, write_image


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
        VERSION_KEY: (FORMAT_VERSION, "flarepipe's format version"),
        "FP_ROUTE": (route, "how flarepipe came by these pixels"),
    }
    write_image(path, pixels, {**header, **ours})


def stored_header(path: Path) -> dict[str, Any] | None:
    """The header of a cutout that is there and whole, else None."""
    try:
        with path.open("rb") as file:
            header = read_header(path, file)
    except (OSError, TypeError, ValueError):
        return None
    return header if "FP_ROUTE" in header else None


def is_unchecked(header: Mapping[str, Any]) -> bool:
    """Whether this cutout is of a user's file, from a release that took every file to be as JSOC sends it."""
    return header["FP_ROUTE"] == "local" and header.get(VERSION_KEY, 1) == 1


def remove_partial_cutouts(raw: Path) -> None:
    """Delete what a killed fetch left. Hold fetch's lock."""
    for path in raw.rglob(f".*{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)
