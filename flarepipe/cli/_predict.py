"""`flarepipe predict`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flarepipe._errors import InputError
from flarepipe.cli._fetch import with_source_flags
from flarepipe.cli._options import DEFAULT_WORKDIR, JsonOption, WorkdirOption

if TYPE_CHECKING:
    from flarepipe.stages.predict.forecasts import Forecasts, Subject


_LIST = "Which flare list, for a history or a position"


@with_source_flags
def predict(
    time: Annotated[
        str | None,
        typer.Option(
            "--time",
            metavar="TIME",
            help="Of the images and the forecast, UTC, as 2017-09-06T11:00; "
            "or latest, the newest near-real-time frames.",
        ),
    ] = None,
    noaa: Annotated[
        int | None,
        typer.Option("--noaa", min=1, metavar="N", help="A NOAA region.", show_default="every region"),
    ] = None,
    harp: Annotated[int | None, typer.Option("--harp", min=1, metavar="N", help="A HARP.")] = None,
    nrt: Annotated[
        bool, typer.Option("--nrt", help="Use the near-real-time series and its HARP numbers.")
    ] = False,
    tolerance: Annotated[
        float | None,
        typer.Option(
            "--tolerance", metavar="MINUTES", help="How far a frame may be.", show_default="the model's"
        ),
    ] = None,
    tensors: Annotated[
        Path | None,
        typer.Option("--tensors", metavar="FILE", help="Predict every sample of this tensors file."),
    ] = None,
    model: Annotated[
        Path | None,
        typer.Option("--model", metavar="FILE", help="A saved model.", show_default="the work folder's"),
    ] = None,
    catalogs: Annotated[
        list[Path] | None,
        typer.Option(
            "--catalog",
            metavar="FILE",
            help="A flare list. Repeatable.",
            show_default="the work folder's, or a download",
            rich_help_panel=_LIST,
        ),
    ] = None,
    flare_list: Annotated[
        str,
        typer.Option("--flare-list", metavar="hek|ncei", help="The list to download.", rich_help_panel=_LIST),
    ] = "hek",
    flare_list_url: Annotated[
        str | None,
        typer.Option(
            "--flare-list-url", metavar="URL", help="Another address for that list.", rich_help_panel=_LIST
        ),
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV in place of a table.")] = False,
    as_json: JsonOption = False,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
    **source: Any,
) -> None:
    """Forecast from a saved model: the size of a flare if one occurs, or the chance of one.

    The model decides which. One fitted on `fetch --select daily` gives the chance, and ranks the regions.
    """
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fetch.options import FetchOptions
    from flarepipe.stages.predict.stage import Predictor, parse_time
    from flarepipe.store.workdir import Workdir

    if as_csv and as_json:
        raise InputError("--csv and --json were both given. Choose one.")
    if noaa and harp:
        raise InputError("--noaa and --harp were both given. Choose one.")
    places = (source["folders"], source["jsoc_url"], source["aia_corrected"], catalogs, flare_list_url)
    if tensors and any((time, noaa, harp, nrt, *places)):
        raise InputError(
            "--tensors takes every sample of a file, with the history that it holds, so it goes with no "
            "time, region, source or flare list. Drop those."
        )
    folder, progress = Workdir(workdir), TerminalProgress()
    predictor = Predictor(model or folder.model, progress)
    if tensors:
        forecasts = predictor.for_tensors(tensors)
    elif time:
        options = FetchOptions(
            catalogs=tuple(map(str, catalogs or ())),
            flare_list=flare_list,
            flare_list_url=flare_list_url,
            **source,
        )
        forecasts = predictor.for_regions(
            folder, options, parse_time(time), noaa=noaa, harp=harp, nrt=nrt, tolerance=tolerance
        )
    else:
        raise InputError(
            "Nothing was named to predict. Give --time, with --noaa or --harp for one region, or --tensors."
        )

    for region in forecasts.left_out:
        progress.note(f"{region.name} is left out, {region.reason}: {region.detail}.")
    if as_json:
        print(json.dumps(forecasts.document()))
    elif as_csv:
        forecasts.write_csv(sys.stdout)
        progress.note("\n".join(_footnotes(forecasts, of_regions=not tensors)))
    else:
        _print_table(forecasts, by_name=tensors is not None)
        print("", *_footnotes(forecasts, of_regions=not tensors), sep="\n")


def _print_table(forecasts: "Forecasts", by_name: bool) -> None:
    from flarepipe.cli._terminal import print_table
    from flarepipe.stages.predict.forecasts import CHANCES, Chance

    rows, disk = forecasts.predictions, forecasts.whole_disk
    if by_name:
        columns = {"sample": [row.name for row in rows]}
    else:
        columns = {"HARP": [row.harp or "" for row in rows], "NOAA": [row.noaa for row in rows]}
    if isinstance(rows[0], Chance):
        titles = ("P(C or above)", "P(M or above)", "P(X)")
        numbers = {
            title: [_percent(getattr(row, key)) for row in rows]
            for title, key in zip(titles, CHANCES, strict=True)
        }
    else:
        if not by_name:
            columns["image time (UTC)"] = [_minute(row.time) for row in rows]
        columns["class"] = [row.goes_class for row in rows]
        columns["95% interval"] = [f"{row.class_low} to {row.class_high}" for row in rows]
        numbers = {"P(M or above)": [f"{row.p_m_or_above:.2f}" for row in rows]}
    caveats = [_caveats(row) for row in rows]
    table = columns | numbers | ({"note": caveats} if any(caveats) else {})
    lines = list(zip(*table.values(), strict=True))
    if disk:
        lines.append(("", "whole disk", *(_percent(disk[key]) for key in CHANCES)))
    print_table(list(table), lines, left=[index for index, title in enumerate(table) if title not in numbers])


def _minute(time: str) -> str:
    return time[:16].replace("T", " ")


def _percent(chance: float) -> str:
    return "<0.1%" if chance < 0.001 else ">99%" if chance > 0.99 else f"{chance:.{int(chance < 0.0995)}%}"


def _caveats(row: "Subject") -> str:
    caveats = [f"no {kind}" for kind in row.missing.split(",") if kind]
    return ", ".join(["unfamiliar"] * row.unfamiliar + caveats + ["stand-in"] * bool(row.stand_in))


def _footnotes(forecasts: "Forecasts", of_regions: bool) -> list[str]:
    notes = [forecasts.meaning]
    if forecasts.age_minutes is not None:
        notes.append(f"The newest near-real-time images are {forecasts.age_minutes:.0f} minutes old.")
    if of_regions and forecasts.model.question.horizon:
        notes.append(f"The forecast runs from {_minute(forecasts.predictions[0].forecast_time)} UTC.")
    if forecasts.whole_disk:
        notes += ["Regions are ranked by P(M or above).", forecasts.whole_disk["assumes"]]
    if forecasts.model.provenance.flux_scale == "operational":
        notes.append("Classes are on the operational scale, used until 2019; its M1.0 is today's M1.4.")
    if any(row.synthetic for row in forecasts.predictions):
        notes.append("The model or the images are synthetic.")
    return notes
