"""`flarepipe catalog`."""

import gc
import sys
from pathlib import Path
from typing import Annotated

import typer

from flarepipe.cli._options import ColumnOption


def catalog(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Flare lists, or folders or tars of them; the first has priority."
        ),
    ],
    flux_scale: Annotated[
        str | None,
        typer.Option(
            "--flux-scale",
            metavar="operational|science",
            help="Convert every class to this scale.",
            show_default="as listed",
        ),
    ] = None,
    column: ColumnOption = None,
) -> None:
    """Print the flares of flare lists as CSV, to see what was understood.

    Reads NGDC and SWPC reports and tables of flares: CSV, JSON, .xlsx, and the formats that astropy writes.
    """
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.catalog import print_catalog

    gc.disable()  # rows form no cycles, and looking for some takes a quarter of the time
    try:
        print_catalog(files, sys.stdout, TerminalProgress(), flux_scale, column or ())
    finally:
        gc.enable()
