"""`flarepipe fetch`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flarepipe.cli._options import DEFAULT_WORKDIR, WorkdirOption

if TYPE_CHECKING:
    from flarepipe.stages.fetch.check import Finding
    from flarepipe.stages.fetch.stage import FetchSummary


def _flag(panel: str, name: str, metavar: str | None, text: str, **options: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel, **options)


_FLARES, _IMAGES, _SOURCE = "Which flares", "Which images", "From where"

StartOption = Annotated[str | None, _flag(_FLARES, "--start", "DATE", "First peak time, UTC, as 2011-02-15.")]
EndOption = Annotated[
    str | None, _flag(_FLARES, "--end", "DATE", "Last peak time; a bare date includes its day.")
]
CatalogOption = Annotated[
    list[Path] | None,
    _flag(_FLARES, "--catalog", "FILE", "A flare list, in place of a download. Repeatable."),
]
FlareListOption = Annotated[str, _flag(_FLARES, "--flare-list", "hek|ncei", "The list to download.")]
FlareListUrlOption = Annotated[
    str | None, _flag(_FLARES, "--flare-list-url", "URL", "Another address for that list.")
]
FluxScaleOption = Annotated[
    str | None, _flag(_FLARES, "--flux-scale", "SCALE", "Convert every class to 'operational' or 'science'.")
]
SelectOption = Annotated[
    str,
    _flag(
        _FLARES, "--select", "paper|all", "'paper' takes weaker flares only from HARPs with an M or X flare."
    ),
]
ClassesOption = Annotated[str, _flag(_FLARES, "--classes", "LIST", "GOES classes.")]
MaxLongitudeOption = Annotated[
    float, _flag(_FLARES, "--max-longitude", "DEGREES", "Of the patch, from the central meridian.")
]
LimitOption = Annotated[
    int | None, _flag(_FLARES, "--limit", "N", "Only N flares, spread over the selection.")
]
ChannelsOption = Annotated[
    str | None,
    _flag(
        _IMAGES,
        "--channels",
        "LIST",
        "Of aia94, 131, 171, 193, 211, 304, 335 and 1600 (each as aiaN), hmi, pil.",
        show_default="all ten",
    ),
]
SegmentOption = Annotated[str, _flag(_IMAGES, "--segment", "NAME", "The SHARP segment: Br or magnetogram.")]
LeadOption = Annotated[
    str, _flag(_IMAGES, "--lead", "MINUTES", "Before the peak; a comma list gives a sample at each.")
]
ToleranceOption = Annotated[
    float, _flag(_IMAGES, "--tolerance", "MINUTES", "How far a frame may be from that time.")
]
FromOption = Annotated[
    list[Path] | None, _flag(_SOURCE, "--from", "DIR", "Your own FITS files, in place of JSOC. Repeatable.")
]
RouteOption = Annotated[str, _flag(_SOURCE, "--route", "ROUTE", "To AIA at JSOC: rows, cutout or synoptic.")]
EmailOption = Annotated[
    str | None, _flag(_SOURCE, "--email", "ADDRESS", "Registered with JSOC; for --route cutout.")
]
JsocUrlOption = Annotated[
    str | None, _flag(_SOURCE, "--jsoc-url", "URL", "Another server laid out like JSOC.")
]


def fetch(
    start: StartOption = None,
    end: EndOption = None,
    catalog: CatalogOption = None,
    flare_list: FlareListOption = "hek",
    flare_list_url: FlareListUrlOption = None,
    flux_scale: FluxScaleOption = None,
    select: SelectOption = "paper",
    classes: ClassesOption = "B,M,X",
    max_longitude: MaxLongitudeOption = 60,
    limit: LimitOption = None,
    channels: ChannelsOption = None,
    segment: SegmentOption = "Br",
    lead: LeadOption = "60",
    tolerance: ToleranceOption = 24,
    folders: FromOption = None,
    route: RouteOption = "rows",
    email: EmailOption = None,
    jsoc_url: JsocUrlOption = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Count flares, requests and gigabytes; download no image.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Take one known flare through each route, and say what works.")
    ] = False,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Store SHARP and AIA cutouts of flares, from JSOC or your own files.

    With no options it takes the paper's sample, 2010-2018, which needs hours. A rerun resumes.
    """
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fetch import stage
    from flarepipe.store.workdir import Workdir

    if check:
        from flarepipe.stages.fetch.check import check_service
        from flarepipe.stages.fetch.source import SourceOptions

        _print_findings(
            check_service(SourceOptions(folders or (), jsoc_url, route, email), TerminalProgress())
        )
        return
    options = stage.FetchOptions(
        start=start,
        end=end,
        catalogs=catalog or (),
        folders=folders or (),
        select=select,
        classes=classes,
        channels=stage.FetchOptions.channels if channels is None else channels,
        segment=segment,
        lead=lead,
        tolerance=tolerance,
        max_longitude=max_longitude,
        limit=limit,
        route=route,
        email=email,
        jsoc_url=jsoc_url,
        flare_list=flare_list,
        flare_list_url=flare_list_url,
        flux_scale=flux_scale,
        dry_run=dry_run,
    )
    print_fetch_summary(stage.fetch(Workdir(workdir), options, TerminalProgress()), dry_run)


def print_fetch_summary(summary: "FetchSummary", dry_run: bool = False) -> None:
    from flarepipe.cli._terminal import print_table
    from flarepipe.stages.shared.text import counted

    what = counted(summary.flares, "synthetic flare" if summary.synthetic else "flare")
    if summary.samples != summary.flares:
        what = f"{counted(summary.samples, 'sample')} of {what}"
    cost = f"{counted(summary.cost.requests, 'request')} and {summary.cost.bytes / 1e9:.3f} GB"
    if dry_run:
        print(f"Would take {what}. To fetch: {counted(summary.to_fetch, 'sample')}, in about {cost}.")
    else:
        moved = f" This run took {cost}." if summary.cost.requests else ""
        print(f"Stored {what} of {counted(summary.regions, 'HARP')}.{moved}")
    rows = [(reason, f"{count:,}") for reason, count in summary.left_out.items()]
    if summary.other_classes:
        rows.append(("class not asked for", f"{summary.other_classes:,}"))
    if rows:
        print_table(("Left out", "Count"), rows)


def _print_findings(findings: "list[Finding]") -> None:
    from flarepipe._errors import ServiceError
    from flarepipe.cli._terminal import print_table

    verdicts = {True: "yes", False: "no", None: "not tried"}
    print_table(
        ("JSOC", "Works", "Detail"), ((f.what, verdicts[f.works], f.detail) for f in findings), (0, 1, 2)
    )
    if failed := [finding.what for finding in findings if finding.essential and not finding.works]:
        raise ServiceError(
            f"fetch needs {' and '.join(failed)}. Try again later, or choose a --route that works."
        )
