"""NOAA's text reports: NGDC's yearly ones and SWPC's daily ones."""

import re
from collections.abc import Sequence

from flarepipe.catalog.entries import Entry, FlareList, Problem, is_position
from flarepipe.catalog.formats.times import full_year

_NGDC = re.compile(r"31777\d{6}")
_SWPC_DATE = re.compile(r"(?::Date:|#\s*Edited Events for)\s*(\d{4})\s+(\w+)\s+(\d\d?)")
_SWPC_EVENT = re.compile(
    # A, B and U before a time mean after, before and uncertain.
    r"(?P<event>\d+)\s*\+?\s+[ABU]?(?P<start>\S+)\s+[ABU]?(?P<peak>\S+)\s+[ABU]?(?P<end>\S+)\s+"
    r"(?P<observatory>\S+)\s+(?:\S\s+)?(?P<type>[A-Z]{3})\b(?P<rest>.*)"
)


def is_ngdc(lines: Sequence[str]) -> bool:
    return any(_NGDC.match(line.lstrip()) for line in lines)


def read_ngdc(lines: Sequence[str]) -> FlareList:
    """Fixed columns, with the end before the peak. Lines stop early when they have no region."""
    found = FlareList("NGDC yearly report")
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        if not _NGDC.match(line) or len(line) < 63:
            found.problems.append(Problem(number, "not a whole line of the report", line))
            continue
        tenths = line[60:63].strip()
        position = line[28:34].strip()
        found.add(
            Entry(
                number,
                date=f"{full_year(int(line[5:7]))}-{line[7:9]}-{line[9:11]}",
                start=line[13:17].strip(),
                end=line[18:22].strip(),
                peak=line[23:27].strip(),
                # One digit of a longitude may be its tens or its units.
                position=position if len(position) != 5 else f"{position}?",
                goes_class=line[59] + (f"{int(tenths) / 10:.1f}" if tenths.isdecimal() else tenths),
                satellite=line[67:71].strip(),
                region=line[80:85].strip(),
            )
        )
    return found


def is_swpc(lines: Sequence[str]) -> bool:
    return any(_SWPC_DATE.match(line.lstrip()) for line in lines)


def read_swpc(lines: Sequence[str]) -> FlareList:
    """The X-ray events of one or more days. An optical flare of the same event number gives the position."""
    found = FlareList("SWPC daily event report")
    date = ""
    xrays: list[tuple[int, str, re.Match[str]]] = []
    optical: dict[tuple[str, str], list[str]] = {}
    for number, line in enumerate(map(str.strip, lines), 1):
        if match := _SWPC_DATE.match(line):
            date = "-".join(match.groups())
        elif not line or line.startswith(("#", ":")) or line.upper().startswith("NO EVENT"):
            continue
        elif not (event := _SWPC_EVENT.fullmatch(line)):
            found.problems.append(Problem(number, "not a whole line of the report", line))
        elif event["type"] == "XRA":
            xrays.append((number, date, event))
        elif event["type"] in ("FLA", "XFL"):
            optical.setdefault((date, event["event"]), event["rest"].split())
    for number, date, event in xrays:
        cells = event["rest"].split()  # band, class, and fluence and region where known
        seen = optical.get((date, event["event"]), [])
        region = _region(cells[2:])
        agree = not region or _region(seen[1:]) in ("", region)
        found.add(
            Entry(
                number,
                date=date,
                start=event["start"],
                peak=event["peak"],
                end=event["end"],
                goes_class="".join(cells[1:2]),
                satellite=event["observatory"],
                region=region or _region(seen[1:]),
                position=seen[0] if seen and agree and is_position(seen[0]) else "",
            )
        )
    return found


def _region(cells: Sequence[str]) -> str:
    return cells[-1] if cells and re.fullmatch(r"\d{4,5}", cells[-1]) else ""
