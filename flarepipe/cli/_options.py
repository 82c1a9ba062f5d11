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

# Model flags. None stands for the default in `fit`, and for the last fit's setting in `evaluate`.
LambdaOption = Annotated[
    str | None,
    typer.Option("--lambda", metavar="X|auto", help="Weight of the penalty; auto cross-validates it."),
]
LatentOption = Annotated[str | None, typer.Option("--latent", metavar="HxW", help="Latent shape, as in 3x3.")]
RankOption = Annotated[
    str | None, typer.Option("--rank", metavar="R1,R2,R3", help="Ranks of K1, K2 and K3, or full.")
]
InputsOption = Annotated[
    str | None,
    typer.Option("--inputs", metavar="LIST", help="Derived channels to add: asinh, abs, gradient, or none."),
]
StretchOption = Annotated[
    str | None,
    typer.Option(
        "--stretch",
        metavar="auto|asinh|none",
        help="Stretch each channel in place. auto does so for heavy tails; none keeps the pixels.",
    ),
]
CovariatesOption = Annotated[
    str | None,
    typer.Option(
        "--covariates",
        metavar="LIST",
        help="Numbers beside the maps: from history, sharp, spots and summary; or all, or none.",
    ),
]
InitOption = Annotated[str | None, typer.Option("--init", metavar="NAME", help="How the solver starts.")]
ProxOption = Annotated[str | None, typer.Option("--prox", metavar="NAME", help="The solver's TV prox.")]
SeedOption = Annotated[int | None, typer.Option("--seed", min=0, max=2**31, metavar="N", help="Random seed.")]
MemoryOption = Annotated[
    str | None,
    typer.Option("--memory", metavar="SIZE", help="Read a larger tensor in blocks, as in 500MB or 8GB."),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="ROLE=NAME",
        help="Which column of your table has a role, as in peak=t_max. scale=science states its flux scale.",
    ),
]
