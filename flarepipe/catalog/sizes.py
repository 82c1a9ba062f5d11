"""Each row's class and peak flux: which columns hold them, and whether those agree with each other."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, clean, number_or_none
from flarepipe.catalog.classes import LETTERS, class_of, flux_of_class, is_class
from flarepipe.catalog.columns import OWN_COLUMNS
from flarepipe.catalog.flare_list import FlareList, Problem
from flarepipe.catalog.schema import words_of
from flarepipe.catalog.table import InputTable

_OTHER_CLASSES = {"background", "bg", "bkg", "pre", "preflare", "prev", "previous", "next", "current"}
_LEVEL_WORDS = {"value", "val", "number", "num", "level", "size", "mag", "magnitude", "scale", "sub"}
_LEAST, _MOST = 1e-9, 1e-2  # W/m²; A0.1 and X100
_FACTOR = 3  # the two flux scales, and a background taken off, move a flux by less than this

Size = tuple[str, float]  # the class, and the flux in W/m²


def class_columns(table: InputTable) -> list[int]:
    """A column of classes; or one of letters, with that of their levels if there is one; or none."""
    named = table.named("class")
    for i in named:
        if table.holds(i, is_class):
            return [i]
    letters = [i for i in named if table.holds(i, _is_letter)]
    if letters and (level := _levels(table, table.named("level"))):
        return [letters[0], *level]
    if "class" in table.chosen:
        return named + _levels(table, _like_levels(table, letters[0])) if letters else named
    has_flux = table.first("flux") is not None
    unnamed = [i for i in table.holding(is_class) if not words_of(table.header[i]) & _OTHER_CLASSES]
    if len(unnamed) > 1 and not has_flux:
        raise InputError(
            f"{table.title(*unnamed)} may each hold the class at the peak. Name one with --column class=NAME."
        )
    if unnamed and named and not has_flux and table.has_known_name(unnamed[0]):
        raise InputError(
            f"its header does not line up with its rows: classes stand under {table.title(*unnamed)}. "
            "Give each column one name, or give each role with --column ROLE=NUMBER."
        )
    if len(unnamed) == 1:
        return unnamed
    if not named:  # grades of quality are letters too, but never M or X
        letters = [i for i in table.holding(_is_letter) if {"M", "X"} & {*map(str.upper, table.sample(i))}]
    if len(letters) != 1:
        return named[:1]
    return letters + _levels(table, table.named("level") + _like_levels(table, letters[0]))


def _is_letter(text: str) -> bool:
    return text.upper() in LETTERS


def _like_levels(table: InputTable, letters: int) -> list[int]:
    """The columns that are named after that of the letters, and the next one if its name is likely."""
    if "level" in table.chosen:
        return []
    stem = table.names[letters]
    columns = [i for i in table.free if stem and table.names[i].startswith(stem)]
    for i in {letters + 1}.intersection(table.free):
        if not any(table.header) or words_of(table.header[i]) & _LEVEL_WORDS:
            columns.append(i)
    return columns


def _levels(table: InputTable, columns: list[int]) -> list[int]:
    return [i for i in columns if table.holds(i, lambda text: is_class(f"C{text}"))][:1]


def read_sizes(table: InputTable, columns: list[int], found: FlareList) -> list[Any]:
    """Each row's `Size`, or why it has none.

    Classes decide, and a flux fills in for a missing class or level. The fluxes decide if the user chose
    them, or if they agree with classes that have no known name.
    """
    flux = table.first("flux")
    if not columns and flux is None:
        raise table.lacks("column of GOES classes", "class")
    classes, fluxes = _class_cells(table, columns, found), table.column(flux)
    for other in set(table.named("class") if columns else ()).difference(columns):
        pairs = zip(classes[:: table.step], map(_size_of_class, table.spread.column(other)), strict=True)
        clashes = [_is_far(cell, size[1]) for cell, size in pairs if isinstance(size, tuple)]
        found.compare(table, table.title(*columns), {"class": other}, clashes)
    if flux is not None and columns:
        is_chosen = "flux" in table.chosen and "class" not in table.chosen
        if not (_check_fluxes(table, columns, classes, flux, is_chosen, found) or is_chosen):
            flux, fluxes = None, table.column(None)
        elif is_chosen or not set(columns) & set(table.named("class")):
            columns, classes = [], table.column(None)
    # Our own output has fluxes that are finer than their classes, and must read back unchanged.
    is_own = tuple(table.header[: len(OWN_COLUMNS)]) == OWN_COLUMNS
    partial_classes = {cell for cell in set(classes) if is_own or len(clean(cell)) < 2}
    table.use(**dict(zip(("class", "level"), columns, strict=False)), flux=flux if partial_classes else None)
    return [
        _size_with_flux(cell, flux_cell) if cell in partial_classes else _size_of_class(cell)
        for cell, flux_cell in zip(classes, fluxes, strict=True)
    ]


def _check_fluxes(
    table: InputTable, columns: list[int], classes: list[str], flux: int, is_chosen: bool, found: FlareList
) -> bool:
    """Whether most fluxes fit their classes. The rows that do not are reported."""
    cells = table.column(flux)
    rows = [i for i, cell in enumerate(cells) if clean(cell) and clean(classes[i])]
    far = [i for i in rows if _is_far(classes[i], number_or_none(cells[i]))]
    if 2 * len(far) <= len(rows):
        for i in far:
            if is_class(classes[i]):
                text = f"{classes[i]} {cells[i]}"
                found.problems.append(
                    Problem(table.lines[i], "flux that is not of the class", text, "rows kept")
                )
        return True
    cause = f"the numbers in {table.title(flux)} do not fit the classes in {table.title(*columns)}"
    if not is_chosen and not any(map(is_class, map(clean, classes))):
        raise InputError(
            f"{cause}, so they are not peak fluxes in W/m². Name the peak flux with --column flux=NAME, "
            "or the number that follows the letter with --column level=NAME."
        )
    advice = "" if is_chosen else ", so they are not used. --column flux=NAME overrules this"
    found.table_warnings.append(cause + advice)
    return False


def _class_cells(table: InputTable, columns: list[int], found: FlareList) -> list[str]:
    if len(columns) < 2:
        return table.column(columns[0] if columns else None)
    letters, levels = (map(clean, table.column(i)) for i in columns)
    if table.holds(columns[1], re.compile(r"[1-9]\d\d?(\.0)?").fullmatch):  # as in NGDC's reports
        found.notes.append(f"{table.title(columns[1])} read as tenths, so M and 15 is M1.5")
        return [a + re.sub(r"^(\d+)(\d)(\.0)?$", r"\1.\2", b) for a, b in zip(letters, levels, strict=True)]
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
    return Unusable("unreadable GOES class", text)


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
