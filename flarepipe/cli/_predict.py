"""`flarepipe predict`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flarepipe._errors import InputError
from flarepipe.cli._fetch import EmailOption, FromOption, JsocUrlOption, RouteOption
from flarepipe.cli._options import DEFAULT_WORKDIR, JsonOption, WorkdirOption

if TYPE_CHECKING:
    from flarepipe.stages.predict.stage import Forecasts


def predict(
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Of the images, UTC, as 2017-09-06T11:00.")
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
    folders: FromOption = None,
    route: RouteOption = "rows",
    email: EmailOption = None,
    jsoc_url: JsocUrlOption = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV in place of a table.")] = False,
    as_json: JsonOption = False,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Estimate the size of a flare if one occurs, not the chance of one."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.predict.stage import MEANING, Predictor, SourceOptions, parse_time
    from flarepipe.store.workdir import Workdir

    if as_csv and as_json:
        raise InputError("--csv and --json were both given. Choose one.")
    if noaa and harp:
        raise InputError("--noaa and --harp were both given. Choose one.")
    if tensors and (time or noaa or harp or nrt or folders or jsoc_url):
        raise InputError(
            "--tensors takes every sample of a file, so it goes with no time, region or source. Drop those."
        )
    folder, progress = Workdir(workdir), TerminalProgress()
    predictor = Predictor(model or folder.model, progress)
    if tensors:
        forecasts = predictor.for_tensors(tensors)
    elif time:
        source = SourceOptions(folders or (), jsoc_url, route, email)
        forecasts = predictor.for_regions(
            folder, source, parse_time(time), noaa=noaa, harp=harp, nrt=nrt, tolerance=tolerance
        )
    else:
        raise InputError(
            "Nothing was named to predict. Give --time, with --noaa or --harp for one region, or --tensors."
        )

    for region in forecasts.left_out:
        progress.note(f"HARP {region.harp} is left out, {region.reason}: {region.detail}.")
    if as_json:
        print(json.dumps(forecasts.document()))
    elif as_csv:
        forecasts.write_csv(sys.stdout)
        progress.note(MEANING)
    else:
        _print_table(forecasts, by_name=tensors is not None)
        print(f"\n{MEANING}")


def _print_table(forecasts: "Forecasts", by_name: bool) -> None:
    from flarepipe.cli._terminal import print_table

    which = ("sample",) if by_name else ("HARP", "NOAA", "image time (UTC)")
    rows = [
        (
            *((row.name,) if by_name else (row.harp, row.noaa, row.time[:16].replace("T", " "))),
            row.goes_class,
            f"{row.class_low} to {row.class_high}",
            f"{row.p_m_or_above:.2f}",
        )
        for row in forecasts.predictions
    ]
    print_table((*which, "class", "95% interval", "P(M or above)"), rows, left=range(len(which) + 2))
    if any(row.synthetic for row in forecasts.predictions):
        print("\nThe model or the images are synthetic.")
