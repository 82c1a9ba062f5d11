"""NOAA's own reports: NGDC's yearly ones, SWPC's daily ones, and SWPC's edited_events.json."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from flarepipe.catalog.cells import Problem
from flarepipe.catalog.classes import is_class
from flarepipe.catalog.columns import FLARE_LIST
from flarepipe.catalog.duplicates import fill_gaps
from flarepipe.catalog.entries import read_entries
from flarepipe.catalog.files import FileContent
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.positions import from_compass
from flarepipe.catalog.table import Row
from flarepipe.catalog.times import full_year, parse_time

_NGDC = re.compile(r"31777\d{6}")
_SWPC_DATE = re.compile(r"(?::Date:|#?\s*Edited Events for)\s*(\d{4})\s+(\w+)\s+(\d\d?)", re.IGNORECASE)
_SWPC_HEADING = re.compile(r"[#:]|NO EVENT|Prepared by|\d{4} UT |Event Begin", re.IGNORECASE)
_SWPC_EVENT = re.compile(
    # A, B and U before a time mean after, before and uncertain.
    r"(?P<event>\d+)\s*\+?\s+[ABU]?(?P<start>\S+)\s+[ABU]?(?P<peak>\S+)\s+[ABU]?(?P<end>\S+)\s+"
    r"(?P<observatory>\S+)\s+(?:\S\s+)?(?P<type>[A-Z]{3})\b(?P<rest>.*)"
)
_HEADER = ("date", "start", "peak", "end", "satellite", "class", "region", "location")
_BROKEN = "not a whole line of the report"


class _Event(NamedTuple):
    line: int
    group: str  # shared by the reports of one event
    type: str
    cells: Sequence[str]  # those of `_HEADER` up to the class
    region: str
    location: str


def read_report(content: FileContent) -> FlareList | None:
    """None unless it is one of the two text reports."""
    if not re.search(r"31777|:Date:|Edited Events|EDITED", content.opening):  # other formats may lack lines
        return None
    if any(_NGDC.match(line.lstrip()) for line in content.first_lines):
        return _read_ngdc(content)
    if any(_SWPC_DATE.match(line.lstrip()) for line in content.first_lines):
        return _read_swpc(content)
    return None


def _read_ngdc(content: FileContent) -> FlareList:
    """Fixed columns, with the end before the peak. Lines stop early when they have no region."""
    rows, broken = [], []
    for number, written in content.lines():
        line = written.strip(" \t\0\x1a")
        if not line or line.startswith("#"):
            continue
        if not _NGDC.match(line) or len(line) < 63:
            broken.append(Problem(number, _BROKEN, line))
            continue
        date = f"{full_year(int(line[5:7]))}-{line[7:9]}-{line[9:11]}"
        tenths, position = line[60:63].strip(), line[28:34].strip()
        goes_class = line[59] + (f"{int(tenths) / 10:.1f}" if tenths.isdecimal() else tenths)
        if len(position) == 5:  # one digit of a longitude may be its tens or its units
            position += "?"
        times = line[13:17], line[23:27], line[18:22]
        rows.append((number, (date, *times, line[67:71], goes_class, line[80:85], position)))
    return _entries(rows, "NGDC yearly report", broken)


def _read_swpc(content: FileContent) -> FlareList:
    """One or more days."""
    dates, events, broken = [""], [], []
    for number, written in content.lines():
        line = " ".join(written.strip("\0\x1a").split())
        if match := _SWPC_DATE.match(line):
            dates.append("-".join(match.groups()))
        elif not line or _SWPC_HEADING.match(line):
            continue
        elif event := _SWPC_EVENT.fullmatch(line):
            words = event["rest"].split()  # a position or band, a class, and more
            where, size = [*words, "", ""][:2]
            region = words[-1] if len(words) > 1 and re.fullmatch(r"\d{4,5}", words[-1]) else ""
            cells = dates[-1], *event.group("start", "peak", "end", "observatory"), size
            group = f"{event['event']} {dates[-1]}"
            events.append(_Event(number, group, event["type"], cells, region, where))
        else:
            broken.append(Problem(number, _BROKEN, line))
    found = _xray_flares(events, "SWPC daily event report", broken)
    found.periods = [[day] for day in map(parse_time, dict.fromkeys(dates)) if day]  # quiet days too
    return found


def read_edited_events(header: Sequence[str], rows: Iterable[Row]) -> FlareList:
    """Most flares stand once for each satellite. SWPC marks with "-" the reports that it does not use."""
    kind, names = "SWPC edited events", [name.lower() for name in header]
    events, duplicates = [], []
    for line, row in rows:
        cell = dict(zip(names, row, strict=False)).get
        times = [cell(f"{name}_datetime", "") for name in ("begin", "max", "end")]
        event = _Event(
            line,
            f"{cell('bin') or -line} {times[0][:10]}",  # the numbers start again after 9990
            "XRA" if is_class(cell("particulars1", "")) else cell("type", "").strip().upper(),
            ("", *times, cell("observatory", ""), cell("particulars1", "")),
            cell("region", ""),
            cell("location", ""),
        )
        if event.type == "XRA" and cell("status_text", "").strip() == "-":
            duplicates.append(event)
        else:
            events.append(event)
    found = _xray_flares(events, kind)
    # Events of other types show for how long the feed was alive while no flare came.
    found.periods = [[begin for event in events if (begin := parse_time(event.cells[1]))]]
    if duplicates:
        other_types = [event for event in events if event.type != "XRA"]
        found.flares, _ = fill_gaps(found.flares, _xray_flares(duplicates + other_types, kind).flares)
        found.notes.append(f"{len(duplicates):,} reports that SWPC marks as duplicates only fill in unknowns")
    return found


def _xray_flares(events: Sequence[_Event], kind: str, broken: Sequence[Problem] = ()) -> FlareList:
    """An optical flare of the same event gives the position."""
    optical = {event.group: event for event in reversed(events) if event.type in ("FLA", "XFL")}
    rows = []
    for event in events:
        if event.type == "XRA":
            seen = optical.get(event.group, event)
            agree = not event.region or seen.region in ("", event.region)
            location = seen.location if agree and from_compass(seen.location) else ""
            rows.append((event.line, (*event.cells, event.region or seen.region, location)))
    return _entries(rows, kind, broken)


def _entries(rows: Sequence[Row], kind: str, broken: Sequence[Problem]) -> FlareList:
    """A report's columns and flux scale are known, so there is no guess to show or to overrule."""
    found = read_entries(FLARE_LIST, _HEADER, rows, kind)
    return replace(found, problems=[*found.problems, *broken], columns=[], guessed_scales=0)
