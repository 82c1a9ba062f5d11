"""Reads NOAA's list of regions: Solar Region Summaries, solar_regions.json, or a table."""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.catalog.cells import by_outcome, by_reason, number_or_none
from flarepipe.catalog.columns import FLARE_LIST
from flarepipe.catalog.files import FileContent, check_limit, read_files
from flarepipe.catalog.formats.read import read_table
from flarepipe.catalog.positions import Position, from_compass, move_east, region_in_position
from flarepipe.catalog.region_list import ListedRegion, RegionList, midnight
from flarepipe.catalog.regions import parse_region
from flarepipe.catalog.schema import ColumnChoices, Schema
from flarepipe.catalog.table import InputTable, Row
from flarepipe.catalog.times import ONE_DAY, parse_time

Cells = Mapping[str, str]  # of one row, by role

MAX_MEGABYTES = 20  # of one file; the table of a solar cycle takes under 1 MB
MAX_ROWS = 100_000  # of one file; a solar cycle has 12,000 to 25,000

REGION_LIST = Schema(
    "region list",
    {
        "observed": "observed_date",  # SWPC's, whose positions hold at the end of that day
        "time": "time datetime timestamp date day issued",
        "year": "year",
        "month": "month",
        "noaa": f"{FLARE_LIST.names['region']} nmbr number",
        "location": "location position loc",
        "lon": "lon longitude long hgs_lon hgs_x cmd",
        "lat": "lat latitude hgs_lat hgs_y",
        "area": "area spot_area",
        "spots": "spots number_spots number_of_sunspots number_of_spots num_spots n_spots nn",
        "mcintosh": "mcintosh mcintosh_class spot_class z",
        "hale": "hale hale_class mag_class mag_type magnetic_class",
        **{f"noaa_{letter}": f"{letter}_flare_probability" for letter in "cmx"},
    },
    needs=("time observed", "noaa", "lon location", "lat location"),
    telltale="(?i)lat|location",
)

_SUNSPOTS = ("area", "spots", "mcintosh", "hale")  # the roles that describe them
_MCINTOSH = re.compile(r"[ABCDEFH][XRSAHK][XOIC]")
_HALE = re.compile(r"A|B?GD?|BD?")
_GREEK = str.maketrans("αβγδ", "abgd")
_ISSUED = re.compile(r":ISSUED: (\d{4} [A-Z]{3} \d\d?)\b")
_ISSUED_AT = re.compile(r"SRS NUMBER .* ON (\d\d? [A-Z]+ \d{4})")  # all that a pasted summary may have
_SECTION = re.compile(r"(I|IA|II)\. ")
_SUMMARY_ROW = re.compile(
    r"(?P<noaa>\d{4,5}) (?P<location>\S+) \S+"
    r"(?: (?P<area>\d+) (?P<mcintosh>\S+) \S+ (?P<spots>\S+) ?(?P<hale>\S*))?.*"
)
_CURE = (
    "Give SWPC's solar_regions.json, Solar Region Summaries, or a table with the columns time, noaa, lon, "
    "lat, mcintosh, hale, area and spots; --column ROLE=NAME names them."
)
_ISSUE_DELAY = timedelta(hours=1)  # a summary comes out within this of the midnight at which it holds


def read_region_list(
    source: Path | bytes, name: str = "", choices: ColumnChoices | None = None
) -> tuple[RegionList, str, list[str]]:
    """A file, a folder or a tar. Gives the list, a line on how it was read, and any warnings."""
    schema = REGION_LIST.choosing(choices or ColumnChoices())
    files, warnings = read_files(source, f"the region list {name or str(source)}", partial(_parse, schema))
    listed = RegionList.joined(part for part, _ in files.values())
    places = [(noaa, day, one.lon) for day, report in listed.reports.items() for noaa, one in report.items()]
    regions = {noaa for noaa, _, _ in places}
    summary = (
        f"{counted(len(regions), 'region')} in {counted(len(listed.reports), 'daily report')}, "
        f"{min(listed.reports):%Y-%m-%d} to {max(listed.reports):%Y-%m-%d}"
    )
    notes = [note for _, table in files.values() for note in table.notes]
    if move_east(places, share=0.25):  # without their signs, half of them do
        warnings.append("its regions move east from day to day. Give signed longitudes, with west positive")
    problems = [replace(one, file=file) for file, (_, table) in files.items() for one in table.problems]
    return listed, "; ".join([summary, *notes[:1]]), warnings + by_outcome(problems)


def _parse(schema: Schema, content: FileContent) -> tuple[RegionList, InputTable]:
    check_limit(len(content.data) // 2**20, MAX_MEGABYTES, "MB")
    if re.search(r"(?i)regions\s+with\s+sunspots|:product:\s*\w*srs", content.opening):
        table, days = _read_summaries(content)
        listed = RegionList({day: {} for day in days} | _reports(table))
    else:
        table = read_table(content, schema)
        lacking = [role for role in _SUNSPOTS if not table.first(role)]
        if not table.first("observed"):  # SWPC's columns are no guess
            cure = f"; no {' or '.join(lacking)}, which --column ROLE=NAME names" if lacking else ""
            table.notes.append(table.describe() + cure)
        elif lacking:
            raise table.lacks(f"column for {lacking[0]}", lacking[0])
        listed = RegionList(_reports(table)).with_spotless_days()
    if 2 * len({problem.line for problem in table.problems}) > len(table.rows):
        raise InputError(f"most of its rows cannot be read: {by_reason(table.problems)}. {_CURE}")
    if not listed.reports:
        raise InputError(f"it lists no region. {_CURE}")
    return listed, table


def _read_summaries(content: FileContent) -> tuple[InputTable, list[datetime]]:
    """The regions of one or more summaries, and their days, which may have no region.

    Section I has the regions with spots, IA those without, and II those behind the limb.
    """
    rows: list[Row] = []
    days, day, section = [], None, ""
    for line, written in content.lines():
        text = " ".join(written.upper().split())
        if (match := _ISSUED.match(text)) or (day is None and (match := _ISSUED_AT.match(text))):
            day = parse_time(match[1])
        elif match := _SECTION.match(text):
            section = match[1]
            if section == "II":
                day = None
            elif day is None:
                raise InputError(f"the summary at line {line} has no date of issue. Download it again.")
            else:
                days.append(day)
        elif section in ("I", "IA") and text[:1].isdigit():
            cells = match.groupdict() if (match := _SUMMARY_ROW.fullmatch(text)) else {"noaa": text}
            sunspots = [cells.get(role) or "" if cells.get("area") else "unreadable" for role in _SUNSPOTS]
            known = [str(day), cells["noaa"], cells.get("location", "")]
            rows.append((line, known + sunspots if section == "I" else known))
            check_limit(len(rows), MAX_ROWS, "rows")
    if section != "II":
        raise InputError("the summary is cut short. Download it again.")
    return InputTable.of(REGION_LIST, ("time", "noaa", "location", *_SUNSPOTS), rows), days


def _reports(table: InputTable) -> dict[datetime, dict[int, ListedRegion]]:
    check_limit(len(table.rows), MAX_ROWS, "rows")
    table = table.without_overlong()
    columns = {role: table.cells(role) for role in table.schema.names if table.first(role)}
    when, delay = ("observed", ONE_DAY) if "observed" in columns else ("time", timedelta())
    reports: dict[datetime, dict[int, ListedRegion]] = {}
    for i, time in enumerate(table.times(when)):
        cells = {role: column[i] for role, column in columns.items()}
        if time is None:
            table.report(i, "unreadable date", cells[when])
            continue
        time += delay  # to that of the position
        day = midnight(time - _ISSUE_DELAY) + ONE_DAY
        if _is_spotless(cells) and not (_place(cells) and cells["noaa"]):  # SWPC has such rows
            reports.setdefault(day, {})
        elif region := _region(cells, time, partial(table.report, i)):
            reports.setdefault(day, {}).setdefault(region.noaa, region.after(day - time))
    return reports


def _region(cells: Cells, time: datetime, report: Callable[..., None]) -> ListedRegion | None:
    if not (noaa := _noaa(cells["noaa"], time)):
        report("unreadable region number", cells["noaa"])
        return None
    if not (position := _position(cells)):
        report("unreadable position", _place(cells))
        return None
    if _is_spotless(cells):
        return ListedRegion(noaa, *position, noaa_chances=_chances(cells))
    sunspots: dict[str, Any] = {"area": math.nan, "spots": math.nan, "mcintosh": None, "hale": None}
    for role, parse in zip(_SUNSPOTS, (_amount, _amount, _mcintosh, _hale), strict=True):
        if (value := parse(cells.get(role, ""))) is not None:
            sunspots[role] = value
        elif cells.get(role):
            report(f"unreadable {role}", cells[role], "cells taken as unknown")
    return ListedRegion(noaa, *position, **sunspots, noaa_chances=_chances(cells))


def _is_spotless(cells: Cells) -> bool:
    """A list with no column for sunspots does not know."""
    described = {cells[role].lower() for role in _SUNSPOTS if role in cells}
    return bool(described) and described <= {"", "0", "plage"}


def _place(cells: Cells) -> str:
    return cells.get("location") or f"{cells.get('lon', '')} {cells.get('lat', '')}".strip()


def _noaa(text: str, time: datetime) -> int | None:
    with suppress(ValueError):
        return 10000 if text == "0000" else parse_region(text, time)
    return None


def _position(cells: Cells) -> Position | None:
    """From 100° west SWPC's `location` overflows, as in N17W0*. Its `longitude` is positive to the east."""
    location = cells.get("location", "")
    if not ("*" in location or region_in_position(location)) and (position := from_compass(location)):
        return position
    lon, lat = number_or_none(cells.get("lon", "")), number_or_none(cells.get("lat", ""))
    if lon is None or lat is None or abs(lon) > 130 or abs(lat) > 90:  # regions are dropped past the limb
        return None
    return -lon if "observed" in cells else lon, lat


def _amount(text: str) -> float | None:
    value = number_or_none(re.sub(r"(?<=\d)[,.' ](?=\d{3}$)", "", text))  # both are whole numbers
    return value if value is not None and 0 <= value < 1e5 else None


def _mcintosh(text: str) -> str | None:
    return text.upper() if _MCINTOSH.fullmatch(text.upper()) else None


def _hale(text: str) -> str | None:
    """BGD, from that, Beta-Gamma-Delta or βγδ."""
    initials = re.sub(r"lpha|eta|amma|elta|[-_ /.]", "", text.lower()).translate(_GREEK).upper()
    return initials if _HALE.fullmatch(initials) else None


def _chances(cells: Cells) -> list[float] | None:
    percents = [number_or_none(cells.get(f"noaa_{letter}", "")) for letter in "cmx"]
    chances = [percent / 100 for percent in percents if percent is not None and 0 <= percent <= 100]
    return chances if len(chances) == len(percents) else None
