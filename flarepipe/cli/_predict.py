"""`flarepipe predict`."""

import json
import sys
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flarepipe._display import terminal_width
from flarepipe._errors import InputError
from flarepipe.cli._fetch import with_source_flags
from flarepipe.cli._flags import DEFAULT_WORKDIR

if TYPE_CHECKING:
    from flarepipe.stages.predict.forecasts import Forecasts, Subject


_TITLES = ("P(C or above)", "P(M or above)", "P(X)")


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
    from flarepipe.stages.predict.forecasts import write_forecasts
    from flarepipe.stages.predict.request import Request, parse_times
    from flarepipe.stages.predict.saved_model import BUILTIN
    from flarepipe.stages.predict.stage import Predictor
    from flarepipe.store.workdir import Workdir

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
        write_forecasts(sys.stdout, days)
        progress.note("\n".join(notes))
    else:
        (_print_days if until and days[0].whole_disk else _print_regions)(days)
        print("", *(textwrap.fill(note, terminal_width()) for note in notes), sep="\n")
    if figure:
        from flarepipe.stages.predict.figure import save_figure

        save_figure(days[0], figure)
        progress.note(f"Wrote {figure}.")


def _print_regions(days: Sequence["Forecasts"]) -> None:
    from flarepipe.cli._terminal import print_table
    from flarepipe.stages.predict.forecasts import CHANCES, NOAA_CHANCES, percent

    rows, disk = [row for day in days for row in day.predictions], days[0].whole_disk
    if days[0].time is None:
        names = {"sample": [row.name for row in rows]}
    else:
        names = {
            "day": [row.forecast_time[:10] if len(days) > 1 else "" for row in rows],
            "HARP": [str(row.harp or "") for row in rows],
            "NOAA": [row.noaa for row in rows],
            "place": [row.place for row in rows],
        }
    if days[0].model.question.task == "chance":
        numbers = {
            title: [percent(getattr(row, key)) for row in rows]
            for title, key in zip(_TITLES, CHANCES, strict=True)
        }
        issued = ([getattr(row, key) for key in NOAA_CHANCES] for row in rows)
        numbers["NOAA's C/M/X"] = [
            "" if None in p else "/".join(f"{100 * q:.0f}" for q in p) + "%" for p in issued
        ]
    else:
        if days[0].time:
            names["image time (UTC)"] = [row.time[:16].replace("T", " ") for row in rows]
        names["class"] = [row.goes_class for row in rows]
        names["95% interval"] = [f"{row.class_low} to {row.class_high}" for row in rows]
        numbers = {"P(M or above)": [f"{row.p_m_or_above:.2f}" for row in rows]}
    table = names | numbers | {"note": list(map(_caveats, rows))}
    if disk:
        last = {"NOAA": disk["scope"]} | {
            title: percent(disk[key]) for title, key in zip(_TITLES, CHANCES, strict=True)
        }
        table = {title: [*cells, last.get(title, "")] for title, cells in table.items()}
    table = {title: cells for title, cells in table.items() if any(cells)}
    left = [index for index, title in enumerate(table) if title not in numbers]
    print_table(list(table), zip(*table.values(), strict=True), left=left, keys=min(2, len(left)))


def _print_days(days: Sequence["Forecasts"]) -> None:
    from flarepipe.cli._terminal import print_table
    from flarepipe.stages.predict.forecasts import CHANCES, percent

    rows = []
    for day in days:
        disk = day.whole_disk or {}
        likeliest = next((row.noaa or row.name for row in day.predictions), "")
        rows.append(
            [f"{day.time:%Y-%m-%d}", disk["scope"], *(percent(disk[key]) for key in CHANCES), likeliest]
        )
    print_table(["day", "for the", *_TITLES, "first region"], rows, left=(0, 1))


def _caveats(row: "Subject") -> str:
    missing = [f"no {kind}" for kind in row.missing.split(",") if kind]
    return ", ".join(["unfamiliar"] * row.unfamiliar + missing + ["stand-in"] * bool(row.stand_in))
