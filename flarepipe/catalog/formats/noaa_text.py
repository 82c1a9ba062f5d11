"""NOAA's text reports: NGDC's yearly ones, SWPC's daily ones, and SolarSoft's listing of them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from flarepipe.catalog.entries import read_table
from flarepipe.catalog.findings import FlareList, Problem
from flarepipe.catalog.formats.content import Content
from flarepipe.catalog.positions import is_compass
from flarepipe.catalog.times import full_year

_NGDC = re.compile(r"31777\d{6}")
_SWPC_DATE = re.compile(r"(?::Date:|#\s*Edited Events for)\s*(\d{4})\s+(\w+)\s+(\d\d?)")
_SWPC_EVENT = re.compile(
    # A, B and U before a time mean after, before and uncertain.
    r"(?P<event>\d+)\s*\+?\s+[ABU]?(?P<start>\S+)\s+[ABU]?(?P<peak>\S+)\s+[ABU]?(?P<end>\S+)\s+"
    r"(?P<observatory>\S+)\s+(?:\S\s+)?(?P<type>[A-Z]{3})\b(?P<rest>.*)"
)
_LISTED = re.compile(
    r"\s*(\d\d?-[A-Za-z]{3}-\d{2,4})\s+(\d\d:[\d:]+)\s+(\d\d:[\d:]+)\s+(\d\d:[\d:]+)\s+([ABCMX][\d.]+)"
    r"(?:\s+([NS]\d\d[EW]\d\d))?(?:\s+(\d{1,5}))?\s*"
)
_HEADER = ("date", "start", "peak", "end", "satellite", "class", "region", "location")
_BROKEN = "not a whole line of the report"


class SwpcEvent(NamedTuple):
    """After `type`, the cells of `_HEADER`."""

    line: int
    group: str  # shared by the reports of one event
    type: str
    date: str
    start: str
    peak: str
    end: str
    satellite: str
    goes_class: str
    region: str
    location: str


def is_ngdc(content: Content) -> bool:
    return any(_NGDC.match(line.lstrip()) for line in content.first_lines)


def read_ngdc(content: Content) -> FlareList:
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
    found = read_table(_HEADER, rows, "NGDC yearly report")
    found.problems += broken
    return found


def is_listing(content: Content) -> bool:
    """Its blanks hide which cells are missing, and it may have no header. One in another order is a table."""
    lines = [line for line in content.first_lines if line.strip()]
    others = [line for line in lines if not _LISTED.fullmatch(line)]
    reordered = any(re.search(r"(?i)\b(end|stop).*\b(peak|max)|harp", line[:200]) for line in others)
    return not reordered and len(lines) - len(others) > 9 * sum(map(_begins_with_date, others))


def _begins_with_date(line: str) -> bool:
    return re.match(r"\s*\d\d?-[A-Za-z]{3}-\d", line) is not None


def read_listing(content: Content) -> FlareList:
    rows, broken = [], []
    for number, line in content.lines():
        if match := _LISTED.fullmatch(line):
            rows.append((number, match.groups("")))
        elif _begins_with_date(line):
            broken.append(Problem(number, _BROKEN, line))
    # Under a name that is not known, the last column is used only if its numbers fit the dates.
    found = read_table(
        ("date", "start", "peak", "end", "class", "location", "AR column"), rows, "SSW listing"
    )
    found.problems += broken
    return found


def is_swpc(content: Content) -> bool:
    return any(_SWPC_DATE.match(line.lstrip()) for line in content.first_lines)


def read_swpc(content: Content) -> FlareList:
    """One or more days."""
    date, events, broken = "", [], []
    for number, written in content.lines():
        line = " ".join(written.strip("\0\x1a").split())
        if match := _SWPC_DATE.match(line):
            date = "-".join(match.groups())
        elif not line or line.startswith(("#", ":")) or line.upper().startswith("NO EVENT"):
            continue
        elif event := _SWPC_EVENT.fullmatch(line):
            words = event["rest"].split()  # a position or band, a class, and more
            where, size = [*words, "", ""][:2]
            region = words[-1] if len(words) > 1 and re.fullmatch(r"\d{4,5}", words[-1]) else ""
            cells = event["start"], event["peak"], event["end"], event["observatory"]
            events.append(
                SwpcEvent(
                    number, f"{event['event']} {date}", event["type"], date, *cells, size, region, where
                )
            )
        else:
            broken.append(Problem(number, _BROKEN, line))
    found = swpc_flares("SWPC daily event report", events)
    found.problems += broken
    return found


def swpc_flares(kind: str, events: Sequence[SwpcEvent]) -> FlareList:
    """The X-ray events. An optical flare of the same event gives the position."""
    optical = {event.group: event for event in reversed(events) if event.type in ("FLA", "XFL")}
    rows = []
    for event in events:
        if event.type == "XRA":
            seen = optical.get(event.group, event)
            agree = not event.region or seen.region in ("", event.region)
            location = seen.location if agree and is_compass(seen.location) else ""
            rows.append((event.line, (*event[3:-2], event.region or seen.region, location)))
    return read_table(_HEADER, rows, kind)
