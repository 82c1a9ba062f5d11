"""From a table to flares, by rules that all formats share."""

import math
import operator
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime
from functools import cache
from itertools import islice
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, clean
from flarepipe.catalog.duplicates import DEGREES_APART, join_lists
from flarepipe.catalog.flare import FLUX_SCALES, Flare, FluxScale, satellite_scale, swpc_scale
from flarepipe.catalog.flare_list import ColumnReader, FlareList, Outcome, Problem
from flarepipe.catalog.flare_times import flare_times, time_columns
from flarepipe.catalog.positions import position_readers
from flarepipe.catalog.regions import region_readers
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.sizes import class_columns, read_sizes
from flarepipe.catalog.table import InputTable, Row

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
_UNKNOWN: Outcome = "cells taken as unknown"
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
    if any(table.header) and (overlong := table.overlong()):
        cause = "more cells than the header has names"
        found.problems += [Problem(table.lines[i], cause, ",".join(table.rows[i])) for i in overlong]
        table = table.only(sorted(set(range(len(table.rows))).difference(overlong)))
    classes = class_columns(table)
    starts, listed_peaks, ends = flare_times(table, time_columns(table, has_class=bool(classes)), found)
    sizes, scales = read_sizes(table, classes, found), _scales(table, found.kind)
    peaks: dict[int, datetime] = {}  # of the rows that give a flare
    for i, (size, peak, scale) in enumerate(zip(sizes, listed_peaks, scales, strict=True)):
        if type(peak) is datetime and type(size) is not Unusable and type(scale) is not Unusable:
            peaks[i] = peak
        else:
            why = next(value for value in (size, peak, scale) if type(value) is Unusable)
            found.problems.append(Problem(table.lines[i], why.reason, why.text))
    regions = _first_known(region_readers(table, peaks, found), table, peaks, operator.ne, found)
    positions = _first_known(position_readers(table, found), table, peaks, _lie_apart, found)
    for i, peak in peaks.items():
        (goes_class, flux), (lon, lat) = sizes[i], positions.get(i, (None, None))
        scale = scales[i] or swpc_scale(peak)
        found.flares.append(
            Flare(peak, goes_class, flux, scale, regions.get(i), lon, lat, starts[i], ends[i])
        )
    found.guessed_scales = scales.count(None)
    if table.named("author"):
        _join_authors(table, peaks, found)
    found.columns.append(table.describe())
    return found


def _scales(table: InputTable, kind: str) -> list[Any]:
    """As the list says, or else its user, or else its satellite. None where only the date can tell."""
    column = table.first("scale")
    for_all = "science" if kind in (NCEI, _GOES_R) else table.schema.stated("scale", FLUX_SCALES)
    satellite = None if for_all else table.first("satellite")

    @cache
    def scale(stated: str, satellite: str) -> FluxScale | Unusable | None:
        if stated := clean(stated).lower() or for_all:
            return stated if stated in FLUX_SCALES else Unusable("unknown flux scale", stated)
        match = _SATELLITE.fullmatch(clean(satellite))
        return satellite_scale(int(match[1])) if match else None

    scales = list(map(scale, table.column(column), table.column(satellite)))
    if any(scales):
        table.use(scale=column, satellite=satellite)
    return scales


def _first_known(
    readers: Sequence[ColumnReader],
    table: InputTable,
    peaks: dict[int, datetime],
    differ: Callable[[Any, Any], bool],
    found: FlareList,
) -> dict[int, Any]:
    """Each row's value from the first reader that has one. The others are checked against the first."""
    values: dict[int, Any] = {}
    problems: dict[int, Problem] = {}
    for columns, read in readers:
        if values:
            known = list(values)[:: len(values) // 100 + 1]
            others = {i: other for i in known if (other := read(i, peaks[i])) and type(other) is not Unusable}
            clashes = [differ(values[i], other) for i, other in others.items()]
            found.compare(table, table.title(*readers[0].columns.values()), columns, clashes)
        count = len(values)
        for i, peak in peaks.items():
            value = None if i in values else read(i, peak)
            if type(value) is Unusable:
                problems.setdefault(i, Problem(table.lines[i], value.reason, value.text, _UNKNOWN))
            elif value:
                values[i] = value
        if len(values) > count:
            table.use(**columns)
    found.problems += [problems[i] for i in sorted(problems) if i not in values]
    return values


def _lie_apart(position: tuple[float, float], other: tuple[float, float]) -> bool:
    return math.dist(position, other) > DEGREES_APART


def _join_authors(table: InputTable, rows: Collection[int], found: FlareList) -> None:
    """Where HEK has a flare from several authors, SWPC's entry is the one to stand."""
    authors = table.cells("author")
    by_author: dict[str, list[Flare]] = {"SWPC": []}
    for i, flare in zip(rows, found.flares, strict=True):
        by_author.setdefault(authors[i], []).append(flare)
    table.use(author=table.first("author"))
    found.flares = join_lists(by_author.values())
    found.repeats = len(rows) - len(found.flares)
