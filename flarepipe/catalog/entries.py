"""From a table to flares, by rules that all formats share."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import cache
from itertools import islice
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, clean
from flarepipe.catalog.classes import is_class
from flarepipe.catalog.duplicates import DEGREES_APART, join_lists
from flarepipe.catalog.flare import FLUX_SCALES, Flare, FluxScale, satellite_scale, swpc_scale
from flarepipe.catalog.flare_list import ColumnReader, FlareList, Problem
from flarepipe.catalog.flare_times import flare_times, time_columns
from flarepipe.catalog.positions import is_compass, position_readers
from flarepipe.catalog.regions import region_readers
from flarepipe.catalog.schema import Schema, words_of
from flarepipe.catalog.sizes import class_columns, read_sizes
from flarepipe.catalog.table import InputTable, Row
from flarepipe.catalog.times import is_date, is_time

FLARE_WITHIN = 20_000  # rows of up to 50 columns, and fewer of more

NCEI = "NCEI science-quality report"
_GOES_R = "GOES-R flare summary"
_KINDS = {  # by a column that no other list has
    "xrsbirrad": NCEI,
    "xrsbflux": _GOES_R,
    "flgoescls": "HEK export",
    "gpeak": "SSW export",
    "gevpeak": "SSW export",
    "ename": "LMSAL Latest Events",
    "classtype": "DONKI export",
    "ixpeak": "RibbonDB",
    "maxxrlong": "SWPC list of X-ray flares",
}
_TELLING_WORDS = {"time", "date", "peak", "class", "flux", "intensity", "noaa", "ar", "region"}
_TELLING_WORDS |= {"lon", "lat", "longitude", "latitude", "location", "position", "hpc", "hgs", "x", "y"}
_SATELLITE = re.compile(r"(?:G(?:OES|O)?[- ]?)?([1-9]\d?|0[1-9])(?:\.0)?", re.IGNORECASE)


def read_entries(schema: Schema, header: Sequence[str], rows: Iterable[Row], kind: str = "") -> FlareList:
    """A wrong file is refused by its first rows, before the rest are read."""
    rows = iter(rows)
    count = FLARE_WITHIN * 50 // max(len(header), 50)
    head = list(islice(rows, count + 1))
    if len(head) > count:
        require_flares(_flares(InputTable.of(schema, header, head), kind), f"first {count:,} rows")
    return _flares(InputTable.of(schema, header, [*head, *rows]), kind)


def require_flares(found: FlareList, rows: str = "rows") -> None:
    if found.problem_counts() and not found.flares:
        raise InputError(
            f"none of its {rows} gives a flare: {found.problem_counts()}. Each needs a peak time such as "
            "2011-02-15 01:56 and a class such as X2.2. If the wrong column is read, give --column ROLE=NAME."
        )


def _flares(table: InputTable, kind: str) -> FlareList:
    plain = "table" if any(table.header) else "table without a header"
    found = FlareList(kind or next((_KINDS[name] for name in _KINDS if name in table.names), plain))
    if any(table.header):
        cause = "more cells than the header has names"
        table, _ = _without(
            table, {i: Unusable(cause, ",".join(table.rows[i])) for i in table.overlong()}, found
        )
    classes = class_columns(table)
    times = time_columns(table, has_class=bool(classes))
    all_starts, all_peaks, all_ends = flare_times(table, times, found)
    all_sizes = read_sizes(table, classes, table.first("flux"), found)
    values: list[list[Any]] = [_scales(table, found), all_peaks, all_sizes, all_starts, all_ends]
    unusable = {
        i: value for column in values[:3] for i, value in enumerate(column) if type(value) is Unusable
    }
    if unusable:
        table, kept = _without(table, unusable, found)
        values = [[column[i] for i in kept] for column in values]
    scales, peaks, sizes, starts, ends = values
    found.guessed_scales = scales.count(None)
    regions = _first_known(region_readers(table, peaks, found), table, peaks, operator.ne, found)
    positions = _first_known(position_readers(table, found), table, peaks, _lie_apart, found)
    lon_lat = [position or (None, None) for position in positions]
    rows = zip(scales, peaks, sizes, regions, lon_lat, starts, ends, strict=True)
    found.flares = [
        Flare(peak, goes_class, flux, scale or swpc_scale(peak), region, lon, lat, start, end)
        for scale, peak, (goes_class, flux), region, (lon, lat), start, end in rows
    ]
    _join_authors(table, found)
    used = {name for _, name in found.columns}
    found.unused = [
        table.title(i) for i in table.free if table.title(i) not in used and _is_telling(table, i)
    ]
    return found


def _without(table: InputTable, rows: dict[int, Unusable], found: FlareList) -> tuple[InputTable, list[int]]:
    """Skip these rows, each with its reason. Also gives the numbers of the others."""
    found.problems += [Problem(table.lines[i], rows[i].reason, rows[i].text) for i in sorted(rows)]
    kept = [i for i in range(len(table.rows)) if i not in rows]
    return table.only(kept), kept


def _scales(table: InputTable, found: FlareList) -> list[FluxScale | Unusable | None]:
    """As the list says, or else its user, or else its satellite. None where only the date can tell."""
    column = table.first("scale")
    for_all = "science" if found.kind in (NCEI, _GOES_R) else table.schema.stated("scale", FLUX_SCALES)
    satellite = None if for_all else table.first("satellite")

    @cache
    def scale(stated: str, satellite: str) -> FluxScale | Unusable | None:
        if stated := clean(stated).lower() or for_all:
            return stated if stated in FLUX_SCALES else Unusable("unknown flux scale", stated)
        match = _SATELLITE.fullmatch(clean(satellite))
        return satellite_scale(int(match[1])) if match else None

    scales = list(map(scale, table.column(column), table.column(satellite)))
    if any(scales):
        found.use(table, scale=column, satellite=satellite)
    return scales


def _first_known(
    readers: Sequence[ColumnReader],
    table: InputTable,
    peaks: Sequence[datetime],
    differ: Callable[[Any, Any], bool],
    found: FlareList,
) -> list[Any]:
    """Each row's value from the first reader that has one. The readers are checked against each other."""
    if len(readers) > 1:
        firsts, *others = (read(table.spread, peaks[:: table.step]) for _, read in readers)
        for (columns, _), seconds in zip(readers[1:], others, strict=True):
            pairs = zip(firsts, seconds, strict=True)
            clashes = [differ(*pair) for pair in pairs if all(pair) and Unusable not in map(type, pair)]
            found.compare(table, table.title(*readers[0].columns.values()), columns, clashes)
    values: list[Any] = [None] * len(peaks)
    missing, unusable = list(range(len(peaks))), dict[int, Unusable]()
    for columns, read in readers:
        for i, value in zip(missing, read(table.only(missing), [peaks[i] for i in missing]), strict=True):
            if type(value) is Unusable:
                unusable.setdefault(i, value)
            else:
                values[i] = value
        still_missing = [i for i in missing if values[i] is None]
        if len(still_missing) < len(missing):
            found.use(table, **columns)
        missing = still_missing
    for i in missing:
        if why := unusable.get(i):
            found.problems.append(Problem(table.lines[i], why.reason, why.text, "cells taken as unknown"))
    return values


def _lie_apart(position: tuple[float, float], other: tuple[float, float]) -> bool:
    return math.dist(position, other) > DEGREES_APART


def _join_authors(table: InputTable, found: FlareList) -> None:
    """Where HEK has a flare from several authors, SWPC's entry is the one to stand."""
    if (author := table.first("author")) is None:
        return
    by_author: dict[str, list[Flare]] = {"SWPC": []}
    for name, flare in zip(table.cells("author"), found.flares, strict=True):
        by_author.setdefault(name, []).append(flare)
    found.use(table, author=author)
    found.flares = join_lists(by_author.values())
    found.repeats = len(table.rows) - len(found.flares)


def _is_telling(table: InputTable, column: int) -> bool:
    """Whether a column looks like a time, size, region or position, by its name or by its first values."""
    cells = list(islice(filter(None, map(clean, islice(table.spread.column(column), 100))), 3))
    if cells and (words_of(table.header[column]) & _TELLING_WORDS or table.has_known_name(column)):
        return table.names[column] not in table.schema.known["satellite"]
    return bool(cells) and all(
        is_class(text) or is_compass(text) or is_date(text) or (":" in text and is_time(text))
        for text in cells
    )
