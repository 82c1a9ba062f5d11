"""`flarepipe catalog`."""

import gc
import sys
from pathlib import Path


def catalog(
    files: list[Path],
    flux_scale: str | None = None,
    columns: list[str] | None = None,
) -> None:
    """Print the flares of flare lists as CSV, to see what was understood.

    Reads NGDC and SWPC reports and tables of flares: CSV, JSON, .xlsx, and the formats that astropy writes.
    """
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.catalog import print_catalog

    gc.disable()  # rows form no cycles, and looking for some takes a quarter of the time
    try:
        print_catalog(files, sys.stdout, TerminalProgress(), flux_scale, columns or ())
    finally:
        gc.enable()
