"""Reads samples with no images from a table: a time and a region in each row, and any SHARP keywords."""

from datetime import datetime
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.archive.keywords import SHARP_PARAMETERS
from flarepipe.catalog.cells import number_or_none
from flarepipe.catalog.files import read_files
from flarepipe.catalog.formats.read import read_table
from flarepipe.catalog.schema import ColumnChoices, Schema, listing
from flarepipe.catalog.table import InputTable
from flarepipe.catalog.times import is_dated_time, is_time, utc_of_tai
from flarepipe.evaluation.samples import merge_regions
from flarepipe.stages.importing._imported import Imported, ImportOptions
from flarepipe.stages.importing.checks import as_labels, region_columns
from flarepipe.stages.progress import Progress
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Failure

_DAY = 24.0  # hours: the horizon of a table without labels, unless another is given
_NEVER_NEGATIVE = ("USFLUX", "TOTUSJZ", "TOTUSJH", "ABSNJZH", "SAVNCPP", "AREA_ACR")
_SCHEMA = Schema(
    "table of samples",
    {
        "time": "time forecast_time datetime timestamp day date t_rec t_obs date_obs time_tai",
        "date": "date day",  # for times of day that carry none
        "noaa": "noaa noaa_ars noaa_ar noaa_number noaa_ar_num noaa_region ar_noaanum active_region "
        "region ar",
        "harp": "harp harpnum",
        "groups": "groups group",
        "y": "y",
        "synthetic": "synthetic",
        **{keyword: keyword for keyword in SHARP_PARAMETERS},
    },
    needs=("time", "noaa"),
)


def read_samples_table(
    path: Path, options: ImportOptions, choices: ColumnChoices, progress: Progress
) -> Imported:
    if options.channel_axis:
        raise InputError(f"--channel-axis describes images, and {path} is taken for a table. Drop it.")
    schema = _SCHEMA.choosing(choices)
    tables, _ = read_files(path, str(path), lambda content: read_table(content, schema))
    if len(tables) > 1:
        raise InputError(f"{path} holds {len(tables):,} tables. Join them, and give one file.")
    (table,) = tables.values()
    progress.note(f"{path}: {counted(len(table.rows), 'row')}; {table.describe()}.")
    try:
        table, times, failures = _usable_rows(table)
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None

    regions = region_columns(f"{table.first('noaa')} in {path}", table.cells("noaa"), times, progress)
    names = [f"{time:%Y%m%dT%H%M%S}_{noaa}" for time, noaa in zip(times, regions["noaa"], strict=True)]
    columns = {"name": np.array(names), "forecast_time": np.array([time.isoformat() for time in times])}
    columns |= regions | _grouping(table, regions)
    y = _labels(path, table, options, progress)
    horizon = options.horizon or (_DAY if y is None else None)
    if others := [name for name in table.header if name and not schema.knows(name)]:
        hint = " For sunspots, give the table to --regions too." if "mcintosh" in table.names else ""
        progress.note(f"Not imported: {listing(others)}.{hint}")
    is_synthetic = any(cell.lower() in ("1", "true", "t", "yes") for cell in table.cells("synthetic"))
    made, sharp = Provenance(synthetic=is_synthetic), _keywords(path, table, progress)
    no_images = np.empty((len(times), 0, 0, 0), np.float32)
    return Imported(path, lambda: [no_images], (), y, horizon, columns, made, failures, {"sharp": sharp})


def _usable_rows(table: InputTable) -> tuple[InputTable, list[datetime], list[Failure]]:
    """The rows that give a sample, their times, and the rows that give none."""
    overlong, first_lines = table.overlong(), dict[tuple[str, ...], int]()
    kept, times, failures = [], [], []
    for row, (time, text) in enumerate(zip(_times(table), table.cells("time"), strict=True)):
        line = table.lines[row]
        first = first_lines.setdefault(tuple(table.rows[row]), line)
        if row in overlong:
            failures.append(Failure(f"line {line}", "more cells than columns", "so any may have moved"))
        elif time is None:
            failures.append(Failure(f"line {line}", "unreadable time", repr(text[:40])))
        elif first != line:
            failures.append(Failure(f"line {line}", "listed twice", f"it repeats line {first}"))
        else:
            kept.append(row)
            times.append(time)
    if not kept and table.first("time").holds(number_or_none):
        raise InputError(
            f"its times in {table.first('time')} are numbers, whose unit and origin are unknown. "
            "Save them as dates, as in 2014-01-07 18:32, or name another column with --column time=NAME."
        )
    if not kept:
        raise table.lacks("row with a time that can be read", "time")
    return table.only(kept), times, failures


def _times(table: InputTable) -> list[datetime | None]:
    column = table.first("time")
    is_tai = "tai" in column.words and not column.holds(lambda cell: "TAI" in cell)
    if table.named("date") and column.holds(lambda cell: is_time(cell) and not is_dated_time(cell)):
        both = zip(table.lines, table.cells("date"), table.cells("time"), strict=True)
        table = InputTable.of(_SCHEMA, ["time"], [(line, [f"{date} {clock}"]) for line, date, clock in both])
    return [time and (utc_of_tai(time) if is_tai else time) for time in table.times("time")]


def _grouping(table: InputTable, regions: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The column by which splits hold regions out whole, where `noaa` alone does not tell."""
    if table.named("groups"):
        return {"group": np.array(table.cells("groups"))}
    harps = table.numbers("harp")
    if all(harp and 0 < harp < 1e9 for harp in harps):
        return {"harp": np.array(harps).astype(np.int64)}
    if "noaa_ars" in regions:
        noaa = regions["noaa"]
        return {"group": merge_regions(noaa, noaa, regions["noaa_ars"], noaa)}
    return {}


def _labels(path: Path, table: InputTable, options: ImportOptions, progress: Progress) -> np.ndarray | None:
    y_is, horizon = options.y_is, options.horizon
    is_position = "x" in table.names and "y" not in table.chosen
    if not table.named("y") or is_position:
        if y_is:
            raise InputError(f"--y-is describes the labels, and {path} has none. Give --column y=NAME.")
        return None
    numbers = np.array(table.numbers("y"), dtype=float)
    is_text = y_is == "class" or np.isnan(numbers).all()
    values = np.array(table.cells("y")) if is_text else numbers
    return as_labels(f"{table.first('y')} in {path}", values, y_is, horizon, progress)


def _keywords(path: Path, table: InputTable, progress: Progress) -> np.ndarray:
    """NaN where a keyword is missing, as it is in JSOC's replies."""
    values = np.full((len(table.rows), len(SHARP_PARAMETERS)), np.nan)
    for index, keyword in enumerate(SHARP_PARAMETERS):
        if table.named(keyword):
            cells, numbers = table.cells(keyword), table.numbers(keyword)
            values[:, index] = np.array(numbers, dtype=float)
            unread = [cell for cell, number in zip(cells, numbers, strict=True) if cell and number is None]
            if unread:
                progress.warn(
                    f"{keyword} in {path} is taken as missing in {counted(len(unread), 'row')}, "
                    f"where it is no number, such as {unread[0][:40]!r}."
                )
    for keyword in _NEVER_NEGATIVE:
        if np.mean(values[:, SHARP_PARAMETERS.index(keyword)] < 0) > 0.1:
            progress.warn(
                f"{keyword} in {path} is often negative, so the keywords seem to be standardised. A model "
                "fitted to them cannot forecast from JSOC's values. For that, import them in JSOC's units."
            )
            break
    return np.where(np.abs(values) <= np.finfo(np.float32).max, values, np.nan)
