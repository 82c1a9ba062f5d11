"""raw/harp*/: the cutouts, each a plain FITS file with its image in the primary HDU.

A file's name follows from the record that it was cut from, and its content never changes.
"""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe.store.files import PARTIAL_SUFFIX
from flarepipe.store.plain_fits import FORMAT_VERSION, VERSION_KEY, read_header, write_image


def patch_path(harp: int, time: datetime, label: str, segment: str) -> str:
    """Below raw/. The AIA cutouts that were made for this patch lie beside it."""
    return f"harp{harp:05d}/{time:%Y%m%dT%H%M%S}.{label}/{segment}.fits"


def aia_path(patch: str, channel: str, time: datetime, label: str) -> str:
    return f"{patch.rpartition('/')[0]}/{channel}.{time:%Y%m%dT%H%M%S}.{label}.fits"


def write_cutout(path: Path, pixels: np.ndarray, header: Mapping[str, Any], route: str) -> None:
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


def remove_partial_cutouts(raw: Path) -> None:
    """Delete what a killed fetch left. Hold fetch's lock."""
    for path in raw.rglob(f".*{PARTIAL_SUFFIX}"):
        path.unlink(missing_ok=True)
