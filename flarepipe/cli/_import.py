"""`flarepipe import`."""

from pathlib import Path
from typing import Annotated

import typer

from flarepipe.cli._options import DEFAULT_WORKDIR, WorkdirOption
from flarepipe.cli._preprocess import print_summary


def import_arrays(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE.npz", help="x (N,H,W,C) and y; optionally groups, time and channels."),
    ],
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Bring your own arrays into tensors.h5."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.importing.stage import import_arrays
    from flarepipe.store.workdir import Workdir

    print_summary(import_arrays(Workdir(workdir), file, TerminalProgress()))
