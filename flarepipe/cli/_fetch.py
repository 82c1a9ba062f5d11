"""`flarepipe fetch`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flarepipe.cli._options import DEFAULT_WORKDIR, ColumnOption, WorkdirOption

if TYPE_CHECKING:
    from flarepipe.stages.fetch.check import CheckResult
    from flarepipe.stages.fetch.summary import FetchSummary


_SAMPLES, _IMAGES, _SOURCE = "Which samples", "Which images", "From where"


def _flag(panel: str, name: str, metavar: str | None, text: str, **options: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **options)


def _source_flags(
    folders: Annotated[
        list[Path] | None,
        _flag(_SOURCE, "--from", "DIR", "Your own FITS files, in place of JSOC. Repeatable."),
    ] = None,
    aia_corrected: Annotated[
        bool,
        _flag(_SOURCE, "--aia-corrected", None, "AIA files of --from are corrected for degradation."),
    ] = False,
    route: Annotated[
        str, _flag(_SOURCE, "--route", "ROUTE", "To AIA at JSOC: rows, cutout or synoptic.")
    ] = "rows",
    email: Annotated[
        str | None, _flag(_SOURCE, "--email", "ADDRESS", "Registered with JSOC; for --route cutout.")
    ] = None,
    jsoc_url: Annotated[
        str | None, _flag(_SOURCE, "--jsoc-url", "URL", "Another server laid out like JSOC.")
    ] = None,
    regions: Annotated[
        list[Path] | None,
        _flag(
            _SOURCE, "--regions", "FILE|DIR", "NOAA's list of regions, in place of a download. Repeatable."
        ),
    ] = None,
    swpc_url: Annotated[
        str | None, _flag(_SOURCE, "--swpc-url", "URL", "Another server for SWPC's lists.")
    ] = None,
    wait: Annotated[float, _flag(_SOURCE, "--wait", "MINUTES", "How long to wait out an outage.")] = 60,
) -> None:
    """The flags that say where images come from, which `fetch` and `predict` share."""


def with_source_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the source flags in place of the command's `**source`, which then receives them."""
    *own, _ = inspect.signature(command).parameters.values()
    flags = [*own, *inspect.signature(_source_flags).parameters.values()]
    command.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    command.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return command


@with_source_flags
def fetch(
    start: Annotated[
        str | None, _flag(_SAMPLES, "--start", "DATE", "First peak or forecast time, UTC, as 2011-02-15.")
    ] = None,
    end: Annotated[
        str | None, _flag(_SAMPLES, "--end", "DATE", "Last such time; a bare date includes its day.")
    ] = None,
    catalogs: Annotated[
        list[Path] | None,
        _flag(_SAMPLES, "--catalog", "FILE|DIR", "A flare list, in place of a download. Repeatable."),
    ] = None,
    columns: ColumnOption = None,
    flare_list: Annotated[str, _flag(_SAMPLES, "--flare-list", "hek|ncei", "The list to download.")] = "hek",
    flare_list_url: Annotated[
        str | None, _flag(_SAMPLES, "--flare-list-url", "URL", "Another address for that list.")
    ] = None,
    flux_scale: Annotated[
        str | None,
        _flag(_SAMPLES, "--flux-scale", "SCALE", "Convert every class to 'operational' or 'science'."),
    ] = None,
    select: Annotated[
        str,
        _flag(
            _SAMPLES,
            "--select",
            "NAME",
            "For a flare's size: 'all' flares, or as in the 'paper', weaker ones only from HARPs with an "
            "M or X flare. For the chance of a flare: 'daily', every region, flaring or not.",
        ),
    ] = "paper",
    classes: Annotated[str, _flag(_SAMPLES, "--classes", "LIST", "GOES classes; not for daily.")] = "B,M,X",
    leads: Annotated[
        str,
        _flag(
            _SAMPLES,
            "--lead",
            "MINUTES",
            "Before the peak; a comma list gives a sample at each. Not for daily.",
        ),
    ] = "60",
    every: Annotated[
        float | None,
        _flag(_SAMPLES, "--every", "HOURS", "Between daily samples, from --start.", show_default="24"),
    ] = None,
    horizon: Annotated[
        float | None,
        _flag(
            _SAMPLES,
            "--horizon",
            "HOURS",
            "A daily sample's label is its largest flare in this time.",
            show_default="24",
        ),
    ] = None,
    max_longitude: Annotated[
        float, _flag(_SAMPLES, "--max-longitude", "DEGREES", "Of the patch, from the central meridian.")
    ] = 60,
    limit: Annotated[
        int | None,
        _flag(_SAMPLES, "--limit", "N", "Only N flares or daily samples, spread over the selection."),
    ] = None,
    channels: Annotated[
        str | None,
        _flag(
            _IMAGES,
            "--channels",
            "LIST",
            "Of aia94, 131, 171, 193, 211, 304, 335 and 1600 (each as aiaN), hmi, pil; or none, for "
            "the SHARP keywords alone.",
            show_default="all ten",
        ),
    ] = None,
    segment: Annotated[
        str, _flag(_IMAGES, "--segment", "NAME", "The SHARP segment: Br or magnetogram.")
    ] = "Br",
    tolerance: Annotated[
        float, _flag(_IMAGES, "--tolerance", "MINUTES", "How far a frame may be from the sample's time.")
    ] = 24,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Count samples, requests, gigabytes and hours; download no image."),
    ] = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Take one known flare through each route; say what works, and how fast."
        ),
    ] = False,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
    **source: Any,
) -> None:
    """Store SHARP and AIA cutouts of active regions, from JSOC or your own files.

    With no options it takes the paper's sample, 2010-2018, which needs hours.
    A rerun resumes, and replaces stand-in frames.
    """
    flags = {name: value for name, value in locals().items() if name not in ("check", "workdir", "source")}

    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fetch import stage
    from flarepipe.stages.fetch.options import FetchOptions
    from flarepipe.store.workdir import Workdir

    options = FetchOptions(**flags, **source)
    if check:
        from flarepipe.stages.fetch.check import check_service

        _print_results(check_service(Workdir(workdir), options, TerminalProgress()))
    else:
        _print_summary(stage.fetch(Workdir(workdir), options, TerminalProgress()))


def _print_summary(summary: "FetchSummary") -> None:
    from flarepipe.cli._terminal import print_table

    print("\n".join(summary.lines()))
    rows = [(reason, f"{count:,}") for reason, count in summary.left_out.items()]
    if summary.other_classes:
        rows.append(("class not asked for", f"{summary.other_classes:,}"))
    if rows:
        print_table(("Left out", "Count"), rows)


def _print_results(results: "list[CheckResult]") -> None:
    from flarepipe._errors import ServiceError
    from flarepipe.cli._terminal import print_table

    verdicts = {True: "yes", False: "no", None: "not tried"}
    print_table(
        ("JSOC", "Works", "Detail"), ((f.what, verdicts[f.works], f.detail) for f in results), (0, 1, 2)
    )
    if failed := [result.what for result in results if result.essential and not result.works]:
        raise ServiceError(
            f"fetch needs {' and '.join(failed)}. Try again later, or choose a --route that works."
        )
