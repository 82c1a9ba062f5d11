"""Which column of a table holds what: by its name, or by its cells where there is no header."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import pairwise
from statistics import median

from flarepipe._errors import InputError
from flarepipe.catalog.classes import is_class
from flarepipe.catalog.entries import is_blank, is_position, region_number
from flarepipe.catalog.formats.times import date_order, is_serial, parse_time, split_time

Columns = dict[str, int]  # a field of Entry -> its column
Row = tuple[int, list[str]]  # line number, cells


def _time_names(*words: str) -> str:
    forms = ("{}time", "event{}time", "flare{}time", "{}datetime", "time{}", "g{}", "t{}", "flare{}", "{}")
    return " ".join(form.format(word) for form in (*forms, "{}date") for word in words)


# Names without case, spaces, punctuation or units; of two in one table, the earlier wins.
_NAMES = {
    "peak": _time_names("peak", "max", "maximum"),
    "start": _time_names("start", "begin"),
    "end": _time_names("end", "stop"),
    "date": "eventdate date flaredate startdate day",
    "goes_class": "flgoescls goesclass flareclass class goescls xrayclass classtype goes magnitude",
    "flux": "xrsbirrad peakflux flux goesflux goesclassval",
    "scale": "fluxscale",
    "satellite": "satellite",
    "region": "arnoaanum noaa noaaar noaaarnum noaaactiveregion activeregion activeregionnum noaaregion "
    "noaanumber noaanum noaano regionnumber region arnumber arnum ar",
    "position": "goeslocation positionhgs derivedposition sourcelocation location position loc",
    "lon": "hgsx hgslon flarelocswpchgslon lon longitude",
    "lat": "hgsy hgslat flarelocswpchgslat lat latitude",
    # Not fields of Entry: the table reader uses them to fill in the fields above.
    "xrs_lon": "flarelocxrshgslon",
    "xrs_lat": "flarelocxrshgslat",
    "coord1": "eventcoord1",
    "coord2": "eventcoord2",
    "coordsys": "eventcoordsys",
    "author": "frmname",
}


def plain_name(name: str) -> str:
    bare = re.sub(r"\(.*\)|\[.*\]|[ _]UTC?$", "", name, flags=re.IGNORECASE)
    return re.sub(r"[^a-z0-9]", "", bare.lower())


def columns_by_name(header: Sequence[str]) -> Columns:
    names = [plain_name(name) for name in header]
    columns = {}
    for role, known in _NAMES.items():
        if name := next((name for name in known.split() if name in names), None):
            columns[role] = names.index(name)
    # Beside a start and an end, as in NCEI's report, a plain time can only be the peak.
    if "time" in names and (columns.keys() >= {"start", "end"} or "xrsbirrad" in names):
        columns.setdefault("peak", names.index("time"))
    return columns


def is_dated_time(text: str) -> bool:
    try:
        date, clock = split_time(text)
    except ValueError:
        return False
    return (bool(date) and clock is not None) or (is_serial(text) and not text.isdecimal())


def columns_by_content(rows: Sequence[Row]) -> Columns:
    """Needs a class and three times, of which the middle one is the peak."""
    cells = [[row[i] if i < len(row) else "" for _, row in rows] for i in range(max(len(r) for _, r in rows))]

    def holding(test: Callable[[str], object]) -> list[int]:
        filled = ([cell for cell in column if not is_blank(cell)] for column in cells)
        return [i for i, column in enumerate(filled) if 2 * sum(map(bool, map(test, column))) > len(column)]

    cure = "Add a first line that names the columns peak_time, goes_class and noaa."
    classes, times = holding(is_class), holding(is_dated_time)
    if len(classes) != 1 or len(times) != 3:
        raise InputError(
            f"it has no header that flarepipe knows, and without one it needs one column of GOES classes "
            f"and three of times (start, peak, end), not {len(classes)} and {len(times)}. {cure}"
        )
    columns = {"goes_class": classes[0], **_order_of_times(rows, times)}
    regions = [i for i, column in enumerate(cells) if _may_be_regions(column)]
    for role, candidates in (("region", regions), ("position", holding(is_position))):
        if len(candidates) > 1:
            numbers = " and ".join(str(i + 1) for i in candidates)
            raise InputError(f"it has no header, and columns {numbers} may each be the {role}. {cure}")
        if candidates:
            columns[role] = candidates[0]
    return columns


def _may_be_regions(cells: Sequence[str]) -> bool:
    """Mostly four or five digits, zeros aside, and not the row's number."""
    known = [number for cell in cells if not is_blank(cell) and (number := region_number(cell)) != 0]
    numbers = [number for number in known if number and 1000 <= number < 20000]
    counts_up = len(numbers) > 3 and all(b - a == 1 for a, b in pairwise(numbers))
    return 2 * len(numbers) > len(known) and not counts_up


def _order_of_times(rows: Sequence[Row], times: Sequence[int]) -> Columns:
    whole = [(line, [row[i] for i in times]) for line, row in rows if len(row) > times[-1]]
    order, _ = date_order((line, cell) for line, cells in whole for cell in cells)
    parsed: list[list[datetime]] = []
    for _, cells in whole:
        try:
            parsed.append([parse_time(cell, order) for cell in cells])
        except ValueError:
            continue
    if not parsed:
        raise InputError("it has no header, and no row holds three readable times. Write them as ISO 8601.")
    delay = [median((row[k] - row[0]).total_seconds() for row in parsed) for k in range(3)]
    return dict(
        zip(("start", "peak", "end"), (i for _, i in sorted(zip(delay, times, strict=True))), strict=True)
    )
