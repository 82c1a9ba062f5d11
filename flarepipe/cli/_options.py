"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_WORKDIR = Path("data")

WorkdirOption = Annotated[Path, typer.Option("--workdir", metavar="DIR", help="The work folder.")]
JobsOption = Annotated[
    int | None, typer.Option("--jobs", min=1, metavar="N", help="Processes to use.", show_default="all cores")
]
SchedulerOption = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed cluster.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON in place of a table.")]
