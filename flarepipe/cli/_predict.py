"""`flarepipe predict`."""

import json
import sys
import textwrap
from pathlib import Path
from typing import Any

from flarepipe._display import terminal_width
from flarepipe._errors import InputError
from flarepipe.cli._fetch import with_source_flags
from flarepipe.cli._flags import DEFAULT_WORKDIR
from flarepipe.store.workdir import Workdir


@with_source_flags
def predict(
    time: str | None = None,
    until: str | None = None,
    noaa: int | None = None,
    harp: int | None = None,
    nrt: bool = False,
    tolerance: float | None = None,
    tensors: Path | None = None,
    model: Path | None = None,
    catalogs: list[Path] | None = None,
    flare_list: str = "hek",
    flare_list_url: str | None = None,
    columns: list[str] | None = None,
    figure: Path | None = None,
    as_csv: bool = False,
    as_json: bool = False,
    workdir: Path = DEFAULT_WORKDIR,
    **source: Any,
) -> None:
    """Forecast from a saved model: the size of a flare if one occurs, or the chance of one.

    The model decides which. For today's chances with nothing to train: --model builtin --time latest.
    """
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fetch.options import FetchOptions
    from flarepipe.stages.predict import text
    from flarepipe.stages.predict.request import Request, parse_times
    from flarepipe.stages.predict.saved_model import BUILTIN
    from flarepipe.stages.predict.stage import Predictor

    for names, one, other in (
        ("--csv and --json", as_csv, as_json),
        ("--noaa and --harp", noaa, harp),
        ("--figure and --until", figure, until),
    ):
        if one and other:
            raise InputError(f"{names} were both given. Choose one.")
    places = [source[name] for name in ("folders", "jsoc_url", "aia_corrected", "regions", "swpc_url")]
    if tensors and any((time, until, noaa, harp, nrt, figure, columns, catalogs, flare_list_url, *places)):
        raise InputError(
            "--tensors takes every sample of a file, with the history that it holds, so it goes with no "
            "time, region, source, list or figure. Drop those."
        )
    folder, progress = Workdir(workdir), TerminalProgress()
    predictor = Predictor(BUILTIN if str(model) == "builtin" else model or folder.model, progress)
    if tensors:
        days = [predictor.for_tensors(tensors)]
    elif time:
        source |= {"catalogs": catalogs, "columns": columns, "flare_list_url": flare_list_url}
        options, times = FetchOptions(flare_list=flare_list, **source), parse_times(time, until)
        days = predictor.for_regions(Request(folder, options, times, noaa, harp, nrt, tolerance))
    else:
        raise InputError(
            "Nothing was named to predict. Give --time, with --noaa or --harp for one region, or --tensors."
        )

    # The notes of the days differ where only some have a whole-disk chance.
    notes = list(dict.fromkeys(note for day in days for note in day.notes(is_one_of_many=bool(until))))
    for region in () if until else days[0].left_out:
        progress.note(f"{region.name} is left out, {region.reason}: {region.detail}.")
    if as_json:
        print(json.dumps({"days": [day.document() for day in days]} if until else days[0].document()))
    elif as_csv:
        text.write_forecasts(sys.stdout, days)
        progress.note("\n".join(notes))
    else:
        print(text.days_table(days) if until and days[0].whole_disk else text.regions_table(days))
        print("", *(textwrap.fill(note, terminal_width()) for note in notes), sep="\n")
    if figure:
        from flarepipe.stages.predict.figure import save_figure

        save_figure(days[0], figure)
        progress.note(f"Wrote {figure}.")
