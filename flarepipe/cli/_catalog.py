"""`flarepipe catalog`."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def catalog(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Flare lists of any known format.")],
    flux_scale: Annotated[
        str | None,
        typer.Option(
            "--flux-scale",
            metavar="operational|science",
            help="Convert every class to this scale.",
            show_default="as listed",
        ),
    ] = None,
) -> None:
    """Print the flares of flare lists as CSV, to see what was understood."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.catalog import print_catalog

    print_catalog(files, sys.stdout, TerminalProgress(), flux_scale)
