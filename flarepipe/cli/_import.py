"""`flarepipe import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from flarepipe.cli._options import DEFAULT_WORKDIR, ColumnOption, WorkdirOption


def _flag(name: str, metavar: str, text: str, default: str | bool = False) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=default)


def import_arrays(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE|DIR",
            help="An .npz or HDF5 file with x (N,H,W,C) and y, and optionally groups, time, noaa and "
            "channels; a table with time, noaa and any SHARP keywords; or the folder of SDOBenchmark.",
        ),
    ],
    catalogs: Annotated[
        list[Path] | None,
        _flag(
            "--catalog", "FILE|DIR", "A flare list, for the history before each sample's time. Repeatable."
        ),
    ] = None,
    flare_list: Annotated[
        str | None, _flag("--flare-list", "hek|ncei", "Download this list, in place of --catalog.")
    ] = None,
    flare_list_url: Annotated[
        str | None, _flag("--flare-list-url", "URL", "Another address for that list.")
    ] = None,
    region_lists: Annotated[
        list[Path] | None,
        _flag("--regions", "FILE|DIR", "NOAA's list of regions, for the spots covariates. Repeatable."),
    ] = None,
    swpc_url: Annotated[
        str | None, _flag("--swpc-url", "URL", "Download that list from here, in place of --regions.")
    ] = None,
    columns: ColumnOption = None,
    horizon: Annotated[
        float | None,
        _flag(
            "--horizon",
            "HOURS",
            "Ask for the chance of a flare within so many hours. With no y, the list gives the labels.",
            "24 for a table with no y",
        ),
    ] = None,
    flaring_only: Annotated[
        bool, typer.Option("--flaring-only", help="Leave out quiet samples, and ask for the size of a flare.")
    ] = False,
    flux_scale: Annotated[
        str | None,
        _flag(
            "--flux-scale", "operational|science", "Convert the list's classes to this scale.", "as listed"
        ),
    ] = None,
    size: Annotated[
        int | None, _flag("--size", "PIXELS", "Side of SDOBenchmark's stored images.", "50")
    ] = None,
    channel_axis: Annotated[
        str | None,
        _flag("--channel-axis", "first|last", "x is (N,C,H,W), or is (N,H,W,C) however it looks."),
    ] = None,
    y_is: Annotated[
        str | None,
        _flag(
            "--y-is",
            "flux|class|label",
            "y is a peak flux in W/m², a class such as M1.5, or log10(flux) + 5.5 however it looks.",
        ),
    ] = None,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Bring your own arrays or table, or SDOBenchmark, into tensors.h5."""
    flags = {name: value for name, value in locals().items() if value is not None}
    del flags["file"], flags["workdir"]

    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.importing.stage import import_arrays
    from flarepipe.store.workdir import Workdir

    print(*import_arrays(Workdir(workdir), file, TerminalProgress(), **flags).lines, sep="\n")
