"""From a table to flares, by rules that all formats share."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from functools import cache
from itertools import islice
from operator import itemgetter
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Bad, clean, number
from flarepipe.catalog.classes import LETTERS, class_of, flux_of_class, is_class
from flarepipe.catalog.columns import header_merit, words_of
from flarepipe.catalog.duplicates import join_lists
from flarepipe.catalog.findings import FlareList, Problem
from flarepipe.catalog.flare import Flare, FluxScale
from flarepipe.catalog.flare_times import read_times, time_columns
from flarepipe.catalog.positions import position_sources
from flarepipe.catalog.regions import region_sources
from flarepipe.catalog.scales import FLUX_SCALES, satellite_scale, swpc_scale
from flarepipe.catalog.table import NoFlareListError, Row, Source, Table, find_header

OWN_COLUMNS = ("peak_time", "goes_class", "flux", "noaa", "lon", "lat")  # of `flarepipe catalog`
FLARE_WITHIN = 20_000  # rows of up to 50 columns, and fewer of more

_OTHER_CLASSES = {"background", "bg", "bkg", "pre", "preflare", "prev", "previous", "next", "current"}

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


def read_rows(rows: Iterable[Row]) -> FlareList:
    """A table whose header, if it has one, is among its first rows."""
    return read_table(*find_header(rows))


def read_parts(parts: Mapping[str, Iterable[Row]]) -> FlareList:
    """All those of a file's sheets or tables that are flare lists."""
    lists, errors = [], {}
    for name, rows in parts.items():
        try:
            lists.append(read_rows(rows))
        except InputError as error:
            errors[name] = error
    faulty = {name: error for name, error in errors.items() if not isinstance(error, NoFlareListError)}
    if not lists:
        raise next(iter((faulty or errors).values()))
    found = FlareList.joined(lists)
    found.cautions += [f"{name} is left out: {str(error).rstrip('.')}" for name, error in faulty.items()]
    if others := [name for name in errors if name not in faulty]:
        found.notes.append(f"no flare list in {', '.join(others[:5])}")
    return found


def read_table(header: Sequence[str], rows: Iterable[Row], kind: str = "") -> FlareList:
    """A wrong file is refused by its first rows, before the rest are read."""
    rows = iter(rows)
    count = FLARE_WITHIN * 50 // max(len(header), 50)
    head = list(islice(rows, count + 1))
    if len(head) > count:
        require_flares(_flares(Table.of(header, head), kind), f"first {count:,} rows")
    return _flares(Table.of(header, [*head, *rows]), kind)


def require_flares(found: FlareList, rows: str = "rows") -> None:
    if found.problems and not found.flares:
        raise InputError(
            f"none of its {rows} gives a flare: {found.problem_counts()}. "
            "Each needs a peak time such as 2011-02-15 01:56 and a class such as X2.2."
        )


def _flares(table: Table, kind: str) -> FlareList:
    plain = "table" if any(table.header) else "table without a header"
    found = FlareList(kind or next((_KINDS[name] for name in _KINDS if name in table.names), plain))
    if any(table.header):
        table = _without_long_rows(table, found)
    classes = _class_cells(table, found)
    columns = time_columns(table, has_class=classes is not None)
    flux = None if columns.guessed else table.first("flux")
    if classes is None and flux is None:
        raise InputError(
            f"it has no column of GOES classes (its columns: {table.listing()}). "
            "Export it again with fl_goescls, or name the classes' column goes_class."
        )
    if columns.guessed:
        found.cautions.append(
            f"its only time, {table.title(columns.peak)}, is taken for the peak. If it is, name it peak_time"
        )
    exact = tuple(table.header[: len(OWN_COLUMNS)]) == OWN_COLUMNS
    size = cache(lambda goes_class, flux: _size(clean(goes_class), clean(flux), exact))
    sizes = list(map(size, classes or table.column(None), table.column(flux)))
    starts, peaks, ends = read_times(table, columns, found)
    values: list[list[Any]] = [sizes, peaks, _scales(table, found), starts, ends]
    bad = {i: value for column in values[2::-1] for i, value in enumerate(column) if type(value) is Bad}
    if bad:
        found.problems += [Problem(table.lines[i], bad[i].reason, bad[i].text) for i in sorted(bad)]
        kept = [i for i in range(len(sizes)) if i not in bad]
        table, values = table.only(kept), [[column[i] for i in kept] for column in values]
    found.flares = _placed_flares(table, values, found)
    return found


def _placed_flares(table: Table, values: Sequence[list[Any]], found: FlareList) -> list[Flare]:
    sizes, peaks, scales, starts, ends = values
    regions, found.region_columns = _first_known(region_sources(table, peaks, found), table, peaks, found)
    positions, found.position_columns = _first_known(position_sources(table, found), table, peaks, found)
    scales = [scale or swpc_scale(peak) for scale, peak in zip(scales, peaks, strict=True)]
    classes, fluxes = (map(itemgetter(k), sizes) for k in (0, 1))
    lons, lats = ([position and position[k] for position in positions] for k in (0, 1))
    flares = list(map(Flare, peaks, classes, fluxes, scales, regions, lons, lats, starts, ends))
    if not (author := table.named("author")):
        return flares
    # Where HEK has a flare from several authors, SWPC's entry is the one to stand.
    by_author: dict[str, list[Flare]] = {"SWPC": []}
    for name, flare in zip(table.column(author[0]), flares, strict=True):
        by_author.setdefault(clean(name), []).append(flare)
    joined = join_lists(by_author.values())
    found.repeats = len(flares) - len(joined)
    return joined


def _first_known(
    sources: Iterable[Source], table: Table, peaks: Sequence[datetime], found: FlareList
) -> tuple[list[Any], list[str]]:
    """Each row's value from the first source that has one, and the sources that gave any."""
    values: list[Any] = [None] * len(peaks)
    missing, bad, used = list(range(len(peaks))), dict[int, Bad](), []
    for title, read in sources:
        for i, value in zip(missing, read(table.only(missing), [peaks[i] for i in missing]), strict=True):
            if type(value) is Bad:
                bad.setdefault(i, value)
            else:
                values[i] = value
        before, missing = len(missing), [i for i in missing if values[i] is None]
        if len(missing) < before:
            used.append(title)
    found.problems += [
        Problem(table.lines[i], bad[i].reason, bad[i].text, "cells taken as unknown")
        for i in missing
        if i in bad
    ]
    return values, used


def _without_long_rows(table: Table, found: FlareList) -> Table:
    """A stray separator may have moved any cell of its row."""
    width = len(table.header)
    long = {i: row for i, row in enumerate(table.rows) if len(row) > width and any(map(clean, row[width:]))}
    for i, row in long.items():
        found.problems.append(Problem(table.lines[i], "more cells than the header has names", ",".join(row)))
    return table.only([i for i in range(len(table.rows)) if i not in long])


def _class_cells(table: Table, found: FlareList) -> list[str] | None:
    """From a column of that name, from a letter and a level, or from the one column that holds classes."""
    named = table.named("class")
    for i in named:
        if table.holds(i, is_class):
            return table.column(i)
    letters = [i for i in named if table.holds(i, lambda text: text.upper() in LETTERS)]
    levels = [i for i in table.named("level") if table.holds(i, lambda text: is_class(f"C{text}"))]
    if letters and levels:
        sizes = list(map(clean, table.column(levels[0])))
        # NGDC's reports, and tables made of them, give M1.5 as M and 15.
        tenths = table.holds(levels[0], re.compile(r"[1-9]\d\d?(\.0)?").fullmatch)
        if tenths:
            sizes = [re.sub(r"^(\d+)(\d)(\.0)?$", r"\1.\2", size) for size in sizes]
        found.notes.append(f"classes from {table.title(letters[0], levels[0])}{', in tenths' * tenths}")
        return [clean(letter) + size for letter, size in zip(table.column(letters[0]), sizes, strict=True)]
    if not table.named("flux"):
        unnamed = [i for i in table.holding(is_class) if not words_of(table.header[i]) & _OTHER_CLASSES]
        if len(unnamed) > 1:
            raise InputError(
                f"{table.title(*unnamed)} may each hold the class at the peak. "
                "Name the right one goes_class in a header."
            )
        if unnamed and named and header_merit([table.header[unnamed[0]]])[1]:
            raise InputError(
                f"its header does not line up with its rows: classes stand under {table.title(*unnamed)}. "
                "Give each column one name."
            )
        if unnamed:
            found.notes.append(f"classes from {table.title(*unnamed)}")
            return table.column(unnamed[0])
    return table.column(named[0]) if named else None


def _size(goes_class: str, flux_text: str, exact: bool) -> tuple[str, float] | Bad:
    """The class decides, unless it is a bare letter, or the flux is `exact` and rounds to it."""
    by_flux = bool(flux_text) and len(goes_class) < 2
    if not (text := flux_text if by_flux else goes_class):
        return Bad("no GOES class")
    flux = _flux(text, by_flux)
    if flux is None:
        return Bad("unreadable peak flux" if by_flux else "unreadable GOES class", text)
    if by_flux and goes_class.upper() in LETTERS:
        # The two flux scales, and a background taken off, move a flux by less than this.
        near = range(LETTERS.index(class_of(flux / 3)[0]), LETTERS.index(class_of(flux * 3)[0]) + 1)
        if LETTERS.index(goes_class.upper()) not in near:
            return Bad("flux that is not of the class's letter", f"{goes_class} {text}")
    finer = _flux(flux_text, True) if exact else None
    return class_of(flux), finer if finer and class_of(finer) == class_of(flux) else flux


def _flux(text: str, in_watts: bool) -> float | None:
    try:
        flux = number(text) if in_watts else flux_of_class(text)
    except ValueError:
        return None
    return flux if 1e-9 <= flux < 1e-2 else None


def _scales(table: Table, found: FlareList) -> list[FluxScale | Bad | None]:
    """None where only the date can tell."""

    @cache
    def scale(stated: str, satellite: str) -> FluxScale | Bad | None:
        if stated := clean(stated).lower() or ("science" if found.kind in (NCEI, _GOES_R) else ""):
            return next(
                (known for known in FLUX_SCALES if known == stated), Bad("unknown flux scale", stated)
            )
        match = re.fullmatch(
            r"(?:G(?:OES|O)?[- ]?)?([1-9]\d?|0[1-9])(?:\.0)?", clean(satellite), re.IGNORECASE
        )
        return satellite_scale(int(match[1])) if match else None

    return list(map(scale, *(table.column(table.first(role)) for role in ("scale", "satellite"))))
