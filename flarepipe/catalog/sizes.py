"""Each row's class and peak flux: which columns hold them, and whether those agree with each other."""

import re
from collections.abc import Sequence
from functools import cache

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, clean, number_or_none
from flarepipe.catalog.classes import LETTERS, class_of, flux_of_class, is_class
from flarepipe.catalog.columns import OWN_COLUMNS
from flarepipe.catalog.flare_list import FlareList, Problem
from flarepipe.catalog.schema import words_of
from flarepipe.catalog.table import InputTable

_OTHER_CLASSES = {"background", "bg", "bkg", "pre", "preflare", "prev", "previous", "next", "current"}
_LEVEL_WORDS = {"value", "val", "number", "num", "level", "size", "mag", "magnitude", "scale", "sub"}
_FACTOR = 3  # the two flux scales, and a background taken off, move a flux by less than this

Size = tuple[str, float]  # the class, and the flux in W/m²


def class_columns(table: InputTable) -> list[int]:
    """A column of classes; or one of letters, with that of their levels if there is one; or none."""
    named = table.named("class")
    for i in named:
        if table.holds(i, is_class):
            return [i]
    letters = [i for i in named if table.holds(i, _is_letter)]
    if letters and (level := _level_column(table, letters[0])):
        return [letters[0], *level]
    if "class" in table.chosen:
        return named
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
    if len(unnamed) == 1 or named:
        return unnamed if len(unnamed) == 1 else named[:1]
    # Grades of quality are letters too, but never M or X.
    letters = [i for i in table.holding(_is_letter) if {"M", "X"} & {*map(str.upper, table.sample(i))}]
    return [letters[0], *_level_column(table, letters[0])] if len(letters) == 1 else []


def _is_letter(text: str) -> bool:
    return text.upper() in LETTERS


def _level_column(table: InputTable, letters: int) -> list[int]:
    """By its name, or else the next column if its name does not speak against it."""
    columns = table.named("level")
    if "level" not in table.chosen and letters + 1 in table.free:
        name = table.header[letters + 1]
        if (
            not name
            or words_of(name) & _LEVEL_WORDS
            or table.names[letters + 1].startswith(table.names[letters])
        ):
            columns = [*columns, letters + 1]
    return [i for i in columns if table.holds(i, lambda text: is_class(f"C{text}"))][:1]


def read_sizes(
    table: InputTable, columns: list[int], flux: int | None, found: FlareList
) -> list[Size | Unusable]:
    """A column named for classes decides, and so does any column of classes that contradicts the fluxes."""
    if not columns and flux is None:
        raise table.lacks("column of GOES classes", "class")
    classes = _class_cells(table, columns, found)
    fluxes = table.column(flux)
    are_letters = len(columns) == 1 and table.holds(columns[0], _is_letter)
    flux_is_chosen = "flux" in table.chosen and "class" not in table.chosen
    clashes = _clashes(classes, fluxes) if columns and flux is not None else {}
    if flux is not None and 2 * sum(clashes.values()) > len(clashes):
        cause = f"the numbers in {table.title(flux)} do not fit the classes in {table.title(*columns)}"
        if are_letters and not flux_is_chosen:
            raise InputError(
                f"{cause}, so they are not peak fluxes in W/m². Name the peak flux with --column flux=NAME, "
                "or the number that follows the letter with --column level=NAME."
            )
        advice = "" if flux_is_chosen else ", so they are not used. --column flux=NAME overrules this"
        found.table_warnings.append(cause + advice)
        clashes, flux = {}, flux if flux_is_chosen else None
    if flux is not None and (flux_is_chosen or not set(columns) & set(table.named("class"))):
        columns, classes = [], table.column(None)
    is_own = tuple(table.header[: len(OWN_COLUMNS)]) == OWN_COLUMNS
    sizes = list(map(cache(_size_of_class), classes))
    if flux is not None:
        size_of_flux = cache(_size_of_flux)
        for i, size in enumerate(sizes):
            if isinstance(size, Unusable):
                if len(clean(classes[i])) < 2 and clean(fluxes[i]):
                    sizes[i] = size_of_flux(fluxes[i])
            elif is_own and isinstance(finer := size_of_flux(fluxes[i]), tuple) and finer[0] == size[0]:
                sizes[i] = size[0], float(clean(fluxes[i]).replace(",", "."))
    for i in filter(clashes.get, clashes):
        text = f"{classes[i]} {fluxes[i]}".strip()
        if _is_letter(clean(classes[i])):
            sizes[i] = Unusable("flux that is not of the class's letter", text)
        else:
            found.problems.append(Problem(table.lines[i], "flux that is not of the class", text, "rows kept"))
    spread = [str(size[1]) if isinstance(size, tuple) else "" for size in sizes[:: table.step]]
    for other in set(table.named("class") if columns else ()).difference(columns):
        differences = _clashes(table.spread.column(other), spread).values()
        found.compare(table, table.title(*columns), {"class": other}, list(differences))
    found.use(table, **dict(zip(("class", "level"), columns, strict=False)))
    if flux is not None and (is_own or not columns or any(len(clean(text)) < 2 for text in set(classes))):
        found.use(table, flux=flux)
    return sizes


def _class_cells(table: InputTable, columns: list[int], found: FlareList) -> list[str]:
    if len(columns) < 2:
        return table.column(columns[0] if columns else None)
    letters, levels = (map(clean, table.column(i)) for i in columns)
    if table.holds(columns[1], re.compile(r"[1-9]\d\d?(\.0)?").fullmatch):  # as in NGDC's reports
        found.notes.append(f"{table.title(columns[1])} read as tenths, so M and 15 is M1.5")
        return [a + re.sub(r"^(\d+)(\d)(\.0)?$", r"\1.\2", b) for a, b in zip(letters, levels, strict=True)]
    return [letter + level for letter, level in zip(letters, levels, strict=True)]


def _clashes(classes: Sequence[str], fluxes: Sequence[str]) -> dict[int, bool]:
    """For each row that gives both, whether its flux is too far from its class or letter."""

    @cache
    def bounds(cell: str) -> tuple[float, float] | None:
        if _is_letter(letter := clean(cell).upper()):
            return flux_of_class(f"{letter}1") / _FACTOR, flux_of_class(f"{letter}10") * _FACTOR * 2
        size = _size_of_class(cell)
        return None if isinstance(size, Unusable) else (size[1] / _FACTOR, size[1] * _FACTOR)

    rows = enumerate(zip(map(bounds, classes), map(cache(number_or_none), fluxes), strict=True))
    return {i: not near[0] <= flux <= near[1] for i, (near, flux) in rows if near and flux and flux != -9999}


def _size_of_class(cell: str) -> Size | Unusable:
    if not (text := clean(cell)):
        return Unusable("no GOES class")
    try:
        return _size(flux_of_class(text)) or Unusable("unreadable GOES class", text)
    except InputError:
        return Unusable("unreadable GOES class", text)


def _size_of_flux(cell: str) -> Size | Unusable:
    text = clean(cell)
    return _size(number_or_none(text)) or Unusable("unreadable peak flux", text)


def _size(flux: float | None) -> Size | None:
    return (class_of(flux), flux) if flux and 1e-9 <= flux < 1e-2 else None
