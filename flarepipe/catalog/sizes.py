"""Each row's class and peak flux: which columns hold them, and whether those agree with each other."""

import re
from contextlib import suppress
from functools import lru_cache
from itertools import compress
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, clean, number_or_none
from flarepipe.catalog.classes import LETTERS, class_of, flux_of_class, is_class
from flarepipe.catalog.columns import OWN_COLUMNS
from flarepipe.catalog.table import Column, InputTable, most, thinned, titles

_OTHER_CLASSES = {"background", "bg", "bkg", "pre", "preflare", "prev", "previous", "next", "current"}
_LEVEL_WORDS = {"value", "val", "number", "num", "level", "size", "mag", "magnitude", "scale", "sub"}
_LEAST, _MOST = 1e-9, 1e-2  # W/m²; A0.1 and X100
_FACTOR = 3  # the two flux scales, and a background taken off, move a flux by less than this

Size = tuple[str, float]  # the class, and the flux in W/m²


def class_columns(table: InputTable) -> list[Column]:
    """A column of classes; or one of letters, with that of their levels if there is one; or none."""
    named = table.named("class")
    if classes := list(filter(_holds_classes, named)):
        return classes[:1]
    letters = [column for column in named if column.holds(_is_letter)]
    has_level = letters and any(map(_holds_levels, table.named("level")))
    if not (has_level or "class" in table.chosen):
        if classes := _classes_by_cells(table):
            return classes
        if not named:  # grades of quality are letters too, but never M or X
            lettered = table.holding(_is_letter)
            letters = [column for column in lettered if {"M", "X"} & set(map(str.upper, column.sample))]
    return _with_level(table, letters[0]) if has_level or len(letters) == 1 else named[:1]


def _classes_by_cells(table: InputTable) -> list[Column]:
    """The one column that holds classes under another name. Where that is unclear, the fluxes must do."""
    found = [column for column in table.free if _holds_classes(column) and not column.words & _OTHER_CLASSES]
    if found and not table.first("flux"):
        if len(found) > 1:
            raise InputError(
                f"{titles(found)} may each hold the class at the peak. Name one with --column class=NAME."
            )
        if table.named("class") and table.schema.knows(found[0].title):
            raise InputError(
                f"its header does not line up with its rows: classes stand under {titles(found)}. "
                "Give each column one name, or give each role with --column ROLE=NUMBER."
            )
    return found if len(found) == 1 else []


def _is_letter(text: str) -> bool:
    return text.upper() in LETTERS


def _holds_classes(column: Column) -> bool:
    """STIX's list gives its weakest flares, which may be most, only a letter."""
    return column.holds(lambda text: is_class(text) or _is_letter(text)) and any(map(is_class, column.sample))


def _holds_levels(column: Column) -> bool:
    return column.holds(lambda text: is_class(f"C{text}"))


def _with_level(table: InputTable, letters: Column) -> list[Column]:
    """A level under no known name is named after the letters, or follows them and has a likely name."""
    likely = table.named("level")
    if "level" not in table.chosen:
        likely += [column for column in table.free if letters.name and column.name.startswith(letters.name)]
        following = [column for column in table.free if column.index == (letters.index or 0) + 1]
        likely += [column for column in following if column.words & _LEVEL_WORDS or not any(table.header)]
    return [letters, *filter(_holds_levels, likely)][:2]


def read_sizes(table: InputTable, columns: list[Column]) -> list[Any]:
    """Each row's `Size`, or why it has none.

    Classes decide, and a flux fills in for a missing class or level. The fluxes decide if the user chose
    them, or if they agree with classes that have no known name.
    """
    flux, classes = table.first("flux"), _class_cells(table, columns)
    if not (columns or flux):
        raise table.lacks("column of GOES classes", "class")
    if not columns:
        table.warn_of_namesakes("flux", flux)
    for other in table.named("class"):
        if columns and other not in columns:
            pairs = zip(thinned(classes), map(_size_of_class, other.spread), strict=True)
            clashes = [_is_far(cell, size[1]) for cell, size in pairs if isinstance(size, tuple)]
            table.compare(columns, {"class": other}, clashes)
    if flux and columns:
        is_chosen = "flux" in table.chosen and "class" not in table.chosen
        if not (_fluxes_fit(table, columns, classes, is_chosen) or is_chosen):
            flux = table.absent
        elif is_chosen or not set(columns) & set(table.named("class")):
            columns, classes = [], table.absent.cells()
    # Our own output has fluxes that are finer than their classes, and must read back unchanged.
    is_own = tuple(table.header[: len(OWN_COLUMNS)]) == OWN_COLUMNS
    need_flux = {cell for cell in set(classes) if is_own or len(clean(cell)) < 2}
    table.use(**dict(zip(("class", "level"), columns, strict=False)))
    table.use(flux=flux if need_flux else table.absent)
    return [
        _size_with_flux(cell, flux_cell) if cell in need_flux else _size_of_class(cell)
        for cell, flux_cell in zip(classes, flux.cells(), strict=True)
    ]


def _fluxes_fit(table: InputTable, columns: list[Column], classes: list[str], is_chosen: bool) -> bool:
    """Whether most fluxes fit their classes. The rows that do not are reported."""
    cells = table.first("flux").cells()
    rows = [i for i, cell in enumerate(cells) if clean(cell) and clean(classes[i])]
    far = [_is_far(classes[i], number_or_none(cells[i])) for i in rows]
    if not most(far):
        for i in compress(rows, far):
            if is_class(classes[i]):
                table.report(i, "flux that is not of the class", f"{classes[i]} {cells[i]}", "rows kept")
        return True
    cause = f"the numbers in {table.first('flux')} do not fit the classes in {titles(columns)}"
    if not is_chosen and not any(map(is_class, map(clean, classes))):
        raise InputError(
            f"{cause}, so they are not peak fluxes in W/m². Name the peak flux with --column flux=NAME, "
            "or the number that follows the letter with --column level=NAME."
        )
    advice = "" if is_chosen else ", so they are not used. --column flux=NAME overrules this"
    table.warnings.append(cause + advice)
    return False


def _class_cells(table: InputTable, columns: list[Column]) -> list[str]:
    if len(columns) < 2:
        return (columns[0] if columns else table.absent).cells()
    letters, levels = (list(map(clean, column.cells())) for column in columns)
    if columns[1].holds(re.compile(r"[1-9]\d\d?(\.0)?").fullmatch):  # as in NGDC's reports
        table.notes.append(f"{columns[1]} read as tenths, so M and 15 is M1.5")
        levels = [re.sub(r"^(\d+)(\d)(\.0)?$", r"\1.\2", level) for level in levels]
    return [letter + level for letter, level in zip(letters, levels, strict=True)]


def _is_far(cell: str, flux: float | None) -> bool:
    """Whether a flux contradicts a class, or a letter alone."""
    if flux is None:
        return False
    if isinstance(size := _size_of_class(cell), tuple):
        return not size[1] / _FACTOR <= flux <= size[1] * _FACTOR
    if not _is_letter(letter := clean(cell).upper()):
        return False
    least = flux_of_class(f"{letter}1")
    return (letter != "A" and flux < least / _FACTOR) or (letter != "X" and flux > 10 * least * _FACTOR)


@lru_cache(maxsize=4096)
def _size_of_class(cell: str) -> Size | Unusable:
    if not (text := clean(cell)):
        return Unusable("no GOES class")
    with suppress(InputError):
        if _LEAST <= (flux := flux_of_class(text)) < _MOST:
            return class_of(flux), flux
    return Unusable("GOES class with no number" if _is_letter(text) else "unreadable GOES class", text)


@lru_cache(maxsize=4096)
def _size_with_flux(cell: str, flux_cell: str) -> Size | Unusable:
    size, text = _size_of_class(cell), clean(flux_cell)
    flux = number_or_none(text) or 0
    if isinstance(size, tuple):
        return (size[0], flux) if flux > 0 and class_of(flux) == size[0] else size
    if not text or len(clean(cell)) > 1:
        return size
    if not _LEAST <= flux < _MOST:
        return Unusable("unreadable peak flux", text)
    if _is_far(cell, flux):
        return Unusable("flux that is not of the class's letter", f"{clean(cell)} {text}")
    return class_of(flux), flux
