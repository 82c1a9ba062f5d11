"""From a table to flares, by rules that all formats share."""

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import cache
from itertools import islice
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, by_reason, clean
from flarepipe.catalog.duplicates import join_lists, lie_apart
from flarepipe.catalog.flare import FLUX_SCALES, Flare, FluxScale, swpc_scale
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.flare_times import flare_times
from flarepipe.catalog.position_columns import position_readers
from flarepipe.catalog.regions import region_readers
from flarepipe.catalog.schema import Schema
from flarepipe.catalog.sizes import class_columns, read_sizes
from flarepipe.catalog.table import ColumnReader, InputTable, Row, thinned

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
    skipped = [problem for problem in found.problems if problem.outcome == "rows skipped"]
    if skipped and not found.flares:
        raise InputError(
            f"none of its {rows} gives a flare: {by_reason(skipped)}. Each needs a peak time such as "
            "2011-02-15 01:56 and a class such as X2.2. If the wrong column is read, give --column ROLE=NAME."
        )


def _flares(table: InputTable, kind: str) -> FlareList:
    plain = "table" if any(table.header) else "table without a header"
    kind = kind or next((_KINDS[name] for name in _KINDS if name in table.names), plain)
    table = table.without_overlong()
    found = FlareList(kind, [], table.problems, table.notes, table.warnings)
    classes = class_columns(table)
    starts, listed_peaks, ends, found.corrected = flare_times(table, has_class=bool(classes))
    sizes, scales = read_sizes(table, classes), _scales(table, kind)
    peaks: dict[int, datetime] = {}  # of the rows that give a flare
    for i, (size, peak, scale) in enumerate(zip(sizes, listed_peaks, scales, strict=True)):
        if type(peak) is datetime and type(size) is not Unusable and type(scale) is not Unusable:
            peaks[i] = peak
        else:
            why = next(value for value in (size, peak, scale) if type(value) is Unusable)
            table.report(i, why.reason, why.text)
    regions = _first_known(region_readers(table, peaks), table, peaks, operator.ne)
    positions = _first_known(position_readers(table), table, peaks, lie_apart)
    for i, peak in peaks.items():
        (goes_class, flux), (lon, lat) = sizes[i], positions.get(i, (None, None))
        scale = scales[i] or swpc_scale(peak)
        flare = Flare(peak, goes_class, flux, scale, regions.get(i), lon, lat, starts[i], ends[i])
        found.flares.append(flare)
    if table.named("author"):
        table.use(author=table.first("author"))
        found.flares = _join_authors(table.cells("author"), zip(peaks, found.flares, strict=True))
    found.repeats, found.guessed_scales = len(peaks) - len(found.flares), scales.count(None)
    found.columns.append(table.describe())
    return found


def _scales(table: InputTable, kind: str) -> list[Any]:
    """As the list says, or else its user, or else its satellite. None where only the date can tell."""
    column = table.first("scale")
    for_all = "science" if kind in (NCEI, _GOES_R) else table.schema.stated("scale", FLUX_SCALES)
    satellite = table.absent if for_all else table.first("satellite")

    @cache
    def scale(stated: str, satellite: str) -> FluxScale | Unusable | None:
        if stated := clean(stated).lower() or for_all:
            return stated if stated in FLUX_SCALES else Unusable("unknown flux scale", stated)
        if match := _SATELLITE.fullmatch(clean(satellite)):
            return "science" if int(match[1]) >= 16 else "operational"  # GOES-16 was the first unscaled
        return None

    scales = list(map(scale, column.cells(), satellite.cells()))
    if any(scales):
        table.use(scale=column, satellite=satellite)
    return scales


def _first_known(
    readers: Sequence[ColumnReader],
    table: InputTable,
    peaks: dict[int, datetime],
    differ: Callable[[Any, Any], bool],
) -> dict[int, Any]:
    """Each row's value from the first reader that has one. The others are checked against the first."""
    values: dict[int, Any] = {}
    unusable: dict[int, Unusable] = {}
    for columns, read in readers:
        if values:
            known = thinned(list(values), 100)
            others = {i: other for i in known if (other := read(i, peaks[i])) and type(other) is not Unusable}
            clashes = [differ(values[i], other) for i, other in others.items()]
            table.compare(readers[0][0].values(), columns, clashes)
        count = len(values)
        for i, peak in peaks.items():
            value = None if i in values else read(i, peak)
            if type(value) is Unusable:
                unusable.setdefault(i, value)
            elif value:
                values[i] = value
        if len(values) > count:
            table.use(**columns)
    for i in sorted(unusable.keys() - values.keys()):
        table.report(i, unusable[i].reason, unusable[i].text, "cells taken as unknown")
    return values


def _join_authors(authors: Sequence[str], flares_by_row: Iterable[tuple[int, Flare]]) -> list[Flare]:
    """Where HEK has a flare from several authors, SWPC's entry is the one to stand."""
    by_author: dict[str, list[Flare]] = {"SWPC": []}
    for i, flare in flares_by_row:
        by_author.setdefault(authors[i], []).append(flare)
    return join_lists(by_author.values())
