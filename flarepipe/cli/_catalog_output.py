"""The work of `flarepipe catalog`, apart from its flags, so that it can start without Typer."""

import gc
import sys
from collections.abc import Sequence
from pathlib import Path

from flarepipe.cli._terminal import TerminalProgress
from flarepipe.stages.catalog import print_catalog


def print_lists(files: Sequence[Path], flux_scale: str | None = None) -> None:
    gc.disable()  # rows form no cycles, and looking for some takes a quarter of the time
    try:
        print_catalog(files, sys.stdout, TerminalProgress(), flux_scale)
    finally:
        gc.enable()
