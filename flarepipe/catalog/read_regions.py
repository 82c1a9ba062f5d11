"""Reads NOAA's list of regions: Solar Region Summaries, solar_regions.json, or a table."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.catalog.cells import number
from flarepipe.catalog.columns import FLARE_LIST
from flarepipe.catalog.files import FileContent, check_limit, read_files
from flarepipe.catalog.formats.read import read_table
from flarepipe.catalog.region_list import ONE_DAY, ListedRegion, RegionList, midnight
from flarepipe.catalog.regions import parse_region
from flarepipe.catalog.schema import ColumnChoices, Schema
from flarepipe.catalog.times import parse_time

Cells = Mapping[str, str]  # of one row, by role

MAX_MEGABYTES = 20  # of one file; the table of a solar cycle takes under 1 MB
MAX_ROWS = 100_000  # of one file; a solar cycle has 12,000 to 25,000

REGION_LIST = Schema(
    "region list",
    {
        "observed": "observed_date",  # SWPC's, whose positions hold at the end of that day
        "time": "time datetime timestamp date day issued",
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

_COMPASS = re.compile(r"([NS]) ?(\d\d?) ?([EW]) ?(\d{1,3})")
_MCINTOSH = re.compile(r"[ABCDEFH][XRSAHK][XOIC]")
_HALE = re.compile(r"A|B?GD?|BD?")
_ISSUED = re.compile(r":ISSUED: (\d{4} [A-Z]{3} \d\d?)\b")
_ISSUED_AT = re.compile(r"SRS NUMBER .* ON (\d\d? [A-Z]+ \d{4})")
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
    listed = RegionList.joined(rows.region_list() for rows in files.values())
    regions = {noaa for report in listed.reports.values() for noaa in report}
    summary = (
        f"{counted(len(regions), 'region')} in {counted(len(listed.reports), 'daily report')}, "
        f"{min(listed.reports):%Y-%m-%d} to {max(listed.reports):%Y-%m-%d}"
    )
    columns = next((f"; {rows.columns}" for rows in files.values() if rows.columns), "")
    problems = [f"{file}: {rows.faults()}".lstrip(": ") for file, rows in files.items() if rows.problems]
    if len(problems) > 3:
        problems[3:] = [f"{len(problems) - 3:,} more files have rows that cannot be read"]
    return listed, summary + columns, warnings + problems


def _parse(schema: Schema, content: FileContent) -> "_Rows":
    check_limit(len(content.data) // 2**20, MAX_MEGABYTES, "MB")
    is_summary = re.search(r"(?i)regions\s+with\s+sunspots|:product:\s*\w*srs", content.opening)
    rows = _read_summaries(content) if is_summary else _read_table(content, schema)
    if 2 * len({line for lines in rows.problems.values() for line in lines}) > rows.count:
        raise InputError(f"most of its rows cannot be read: {rows.faults()}. {_CURE}")
    if not rows.reports:
        raise InputError(f"it lists no region. {_CURE}")
    return rows


@dataclass
class _Rows:
    """Gathers regions from rows of text, and what was wrong with them."""

    is_table: bool
    columns: str = ""  # how they were read, if the user can change that
    count: int = 0
    reports: dict[datetime, dict[int, ListedRegion]] = field(default_factory=dict)
    problems: dict[str, dict[int, str]] = field(
        default_factory=lambda: defaultdict(dict)
    )  # by cause and line

    def add(self, line: int, time: datetime | None, cells: Cells) -> None:
        """`time` is that of the position. A row without one of the sunspots' roles does not know it."""

        def read(what: str, parse: Callable[[str], Any], text: str) -> Any:
            try:
                return parse(text)
            except ValueError:
                self.problems[what][line] = text
                return None

        self.count += 1
        check_limit(self.count, MAX_ROWS, "rows")
        if time is None:
            self.problems["date"][line] = cells.get("observed") or cells.get("time", "")
            return
        day = midnight(time - _ISSUE_DELAY) + ONE_DAY
        described = [role for role in _SUNSPOTS if role in cells]
        spotless = bool(described) and all(cells[role] in ("", "0") for role in described)
        place = cells.get("location") or f"{cells.get('lon', '')} {cells.get('lat', '')}".strip()
        if spotless and not (place and cells["noaa"]):  # SWPC has such rows, which say nothing
            self.reports.setdefault(day, {})
            return
        noaa = read("region number", lambda text: _noaa(text, time), cells["noaa"])
        position = read("position", lambda _: _position(cells), place)
        if noaa is None or position is None:
            return
        region = ListedRegion(noaa, position[0], position[1], noaa_chances=_chances(cells))
        if not spotless:
            region = replace(region, area=math.nan, spots=math.nan, mcintosh=None, hale=None)
            for role, parse in _SUNSPOTS.items():
                if cells.get(role) and (value := read(role, parse, cells[role])) is not None:
                    region = replace(region, **{role: value})
        self.reports.setdefault(day, {}).setdefault(noaa, region.after(day - time))

    def region_list(self) -> RegionList:
        listed = RegionList(self.reports)
        return listed.with_spotless_days() if self.is_table else listed

    def faults(self) -> str:
        return "; ".join(
            f"unreadable {what} in {counted(len(lines), 'row')} "
            f"(line {min(lines)}: {lines[min(lines)][:40]!r})"
            for what, lines in self.problems.items()
        )


def _read_summaries(content: FileContent) -> _Rows:
    """One or more. Section I has the regions with spots, IA those without, and II those behind the limb."""
    rows, day, section = _Rows(is_table=False), None, ""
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
                rows.reports.setdefault(day, {})
        elif section in ("I", "IA") and text[:1].isdigit():
            cells = match.groupdict("") if (match := _SUMMARY_ROW.fullmatch(text)) else {"noaa": text}
            if section == "IA":
                cells |= dict.fromkeys(_SUNSPOTS, "")
            elif not cells.get("area"):
                cells |= dict.fromkeys(_SUNSPOTS, "unreadable")
            rows.add(line, day, cells)
    if section != "II":
        raise InputError("the summary is cut short. Download it again.")
    return rows


def _read_table(content: FileContent, schema: Schema) -> _Rows:
    table = read_table(content, schema)
    check_limit(len(table.rows), MAX_ROWS, "rows")
    columns = {role: table.cells(role) for role in schema.names if table.first(role) is not None}
    is_swpcs = "observed" in columns
    if is_swpcs and (lacking := [role for role in _SUNSPOTS if role not in columns]):
        raise table.lacks(f"column for {lacking[0]}", lacking[0])
    rows, overlong = _Rows(is_table=True, columns="" if is_swpcs else table.describe()), set(table.overlong())
    for i, time in enumerate(table.times("observed" if is_swpcs else "time")):
        if i in overlong:
            rows.count += 1
            rows.problems["number of cells"][table.lines[i]] = ",".join(table.rows[i])
        else:
            cells = {role: column[i] for role, column in columns.items()}
            rows.add(table.lines[i], time + ONE_DAY if time and is_swpcs else time, cells)
    return rows


def _noaa(text: str, time: datetime) -> int:
    noaa = 10000 if text == "0000" else parse_region(text, time)
    if noaa is None:
        raise ValueError(text)
    return noaa


def _position(cells: Cells) -> tuple[float, float]:
    """From 100° west SWPC's `location` overflows, as in N17W0*. Its `longitude` is positive to the east."""
    if match := _COMPASS.fullmatch(cells.get("location", "").upper()):
        lon, lat = float(match[4]), float(match[2])
        return lon if match[3] == "W" else -lon, lat if match[1] == "N" else -lat
    lon, lat = number(cells.get("lon", "")), number(cells.get("lat", ""))
    if not (abs(lon) <= 130 and abs(lat) <= 90):  # regions are dropped soon after they pass the limb
        raise ValueError(cells)
    return -lon if "observed" in cells else lon, lat


def _amount(text: str) -> float:
    value = number(re.sub(r"(?<=\d)[,.' ](?=\d{3}$)", "", text))  # both are whole numbers
    if not 0 <= value < 1e5:
        raise ValueError(text)
    return value


def _mcintosh(text: str) -> str:
    if not _MCINTOSH.fullmatch(text.upper()):
        raise ValueError(text)
    return text.upper()


def _hale(text: str) -> str:
    """BGD, from that, Beta-Gamma-Delta or βγδ."""
    initials = text.lower()
    for word, letter in zip(("alpha", "beta", "gamma", "delta"), "αβγδ", strict=True):
        initials = initials.replace(word, word[0]).replace(letter, word[0])
    initials = re.sub(r"[-_ /.]", "", initials).upper()
    if not _HALE.fullmatch(initials):
        raise ValueError(text)
    return initials


_SUNSPOTS: dict[str, Callable[[str], Any]] = {
    "area": _amount,
    "spots": _amount,
    "mcintosh": _mcintosh,
    "hale": _hale,
}


def _chances(cells: Cells) -> list[float] | None:
    try:
        chances = [number(cells.get(f"noaa_{letter}", "")) / 100 for letter in "cmx"]
    except ValueError:
        return None
    return chances if all(0 <= chance <= 1 for chance in chances) else None
