"""Forecasts as a table for the terminal, and as CSV."""

from collections.abc import Sequence
from dataclasses import fields
from typing import TextIO

from flarepipe._display import format_table
from flarepipe.stages.predict.forecasts import ANSWERS, Chance, Forecasts, Size, Subject
from flarepipe.store.csv import write_csv

_CHANCES, _ISSUED = ("P(C or above)", "P(M or above)", "P(X)"), "NOAA's C/M/X"


def percent(chance: float) -> str:
    if not 0.001 <= chance <= 0.99:
        return "<0.1%" if chance < 0.001 else ">99%"
    return f"{chance:.1%}" if chance < 0.0995 else f"{chance:.0%}"


def regions_table(days: Sequence[Forecasts]) -> str:
    """A line for each region or sample. A column that is empty in all of them is not shown."""
    lines = []
    for day in days:
        for row in day.predictions:
            line = {"sample": row.name}
            if day.time:
                line = {"day": row.forecast_time[:10] if len(days) > 1 else ""}
                line |= {"HARP": str(row.harp or ""), "NOAA": row.noaa, "place": row.place}
            line |= _chance_cells(row) if isinstance(row, Chance) else _size_cells(row, bool(day.time))
            lines.append(line | {"note": _caveats(row)})
    if disk := days[0].whole_disk:
        lines.append({"NOAA": disk.scope, **dict(zip(_CHANCES, map(percent, disk.chances), strict=True))})
    titles = [title for title in lines[0] if any(line.get(title) for line in lines)]
    left = [index for index, title in enumerate(titles) if title not in (*_CHANCES, _ISSUED)]
    cells = [[line.get(title, "") for title in titles] for line in lines]
    return format_table(titles, cells, left, keys=min(2, len(left)))


def _chance_cells(row: Chance) -> dict[str, str]:
    issued = [p for p in (row.noaa_p_c_or_above, row.noaa_p_m_or_above, row.noaa_p_x) if p is not None]
    cells = dict(zip(_CHANCES, map(percent, row.chances), strict=True))
    return cells | {_ISSUED: "/".join(f"{100 * p:.0f}" for p in issued) + "%" if issued else ""}


def _size_cells(row: Size, with_time: bool) -> dict[str, str]:
    return {
        "image time (UTC)": row.time[:16].replace("T", " ") if with_time else "",
        "class": row.goes_class,
        "95% interval": f"{row.class_low} to {row.class_high}",
        "P(M or above)": f"{row.p_m_or_above:.2f}",
    }


def _caveats(row: Subject) -> str:
    missing = [f"no {kind}" for kind in row.missing.split(",") if kind]
    return ", ".join(["unfamiliar"] * row.unfamiliar + missing + ["stand-in"] * bool(row.stand_in))


def days_table(days: Sequence[Forecasts]) -> str:
    """A line for each day, with the chances of its whole disk."""
    lines = []
    for day in days:
        if disk := day.whole_disk:
            likeliest = next((row.noaa or row.name for row in day.predictions), "")
            lines.append([f"{day.time:%Y-%m-%d}", disk.scope, *map(percent, disk.chances), likeliest])
    return format_table(["day", "for the", *_CHANCES, "first region"], lines, left=(0, 1))


def write_forecasts(file: TextIO, days: Sequence[Forecasts]) -> None:
    """As CSV. What holds for a whole day is repeated in each of its rows, and no day is without a row."""
    question = days[0].model.question
    subject = [column.name for column in fields(Subject)]
    own = [column.name for column in fields(ANSWERS[question.task]) if column.name not in subject]
    disk = {f"whole_disk_{key}": key for key in (*question.columns, "scope") if days[0].whole_disk}
    header = [*subject[:4], *own, *subject[4:], "task", "horizon", *disk]
    header.sort(key=lambda name: name.startswith(("lon", "lat", "area", "noaa_")))  # NOAA's report comes last
    rows = []
    for day in days:
        shared = {"forecast_time": day.time, "task": question.task, "horizon": question.horizon}
        shared |= {column: getattr(day.whole_disk, key) for column, key in disk.items()}
        rows += [shared | vars(row) for row in day.predictions] or [shared]
    write_csv(file, header, (map(row.get, header) for row in rows))
