"""Reads a flare list from a file, a folder, a tar or bytes, and checks it against what the Sun does."""

import re
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

from flarepipe._errors import InputError
from flarepipe.catalog.columns import FLARE_LIST
from flarepipe.catalog.duplicates import join_lists
from flarepipe.catalog.entries import read_entries, require_flares
from flarepipe.catalog.files import FileContent, read_files
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.formats.read import tables_in
from flarepipe.catalog.noaa_reports import read_edited_events, read_report
from flarepipe.catalog.positions import move_east
from flarepipe.catalog.schema import ColumnChoices, Schema
from flarepipe.catalog.table import OtherTableError, find_header

_FEWEST = 4  # cases from which a list can be judged


def read_flare_list(source: Path | bytes, choices: ColumnChoices | None = None, name: str = "") -> FlareList:
    """A list that the user gave."""
    found = parse_flare_list(source, name or str(source), choices=choices)
    if not found.flares:
        found.table_warnings.append("it holds no flare")
    return found


def parse_flare_list(
    source: Path | bytes, name: str, need_flares: bool = True, choices: ColumnChoices | None = None
) -> FlareList:
    """Raises InputError unless the list is understood. `need_flares` also refuses one of bad rows only."""
    schema = FLARE_LIST.choosing(choices or ColumnChoices())
    files, warnings = read_files(source, f"the flare list {name}", partial(_parse, schema, need_flares))
    for file, part in files.items():
        part.periods = part.periods or [[flare.peak_time for flare in part.flares]]
        part.problems = [replace(problem, file=file) for problem in part.problems] if file else part.problems
    found = FlareList.joined(list(files.values()))
    if len(files) > 1:
        rows = len(found.flares)
        found.flares = join_lists(part.flares for part in files.values())
        found.repeats += rows - len(found.flares)
        found.kind = f"{len(files):,} files ({found.kind})"
    found.table_warnings += warnings + _unlike_the_sun(found)
    return found


def _parse(schema: Schema, need_flares: bool, content: FileContent) -> FlareList:
    found = read_report(content) or _tables(content, schema)
    if need_flares:
        require_flares(found)
    # NOAA's reports, which have no columns to guess, give regions even if no flare of the day has one.
    if not found.columns or any(flare.noaa for flare in found.flares):
        found.regions_until = max((flare.peak_time for flare in found.flares), default=None)
    if found.kind == "HEK export" and re.search(rb'"overmax" ?: ?"?true', content.data):
        found.table_warnings.append("this is one page of a longer HEK reply, so later flares are missing")
    return found


def _tables(content: FileContent, schema: Schema) -> FlareList:
    """All those of a file's sheets or tables that are flare lists."""
    lists, errors = [], {}
    for name, rows in tables_in(content, schema).items():
        try:
            header, body = find_header(rows, schema)
            is_swpcs = "particulars1" in map(str.lower, header)
            lists.append(read_edited_events(header, body) if is_swpcs else read_entries(schema, header, body))
        except InputError as error:
            errors[name] = error
    faulty = {name: error for name, error in errors.items() if not isinstance(error, OtherTableError)}
    if errors and not (lists or faulty) and "HARPNUM" in content.opening[:200].upper():
        raise InputError(
            "it is a table of HARPs, with no flare classes or times. "
            "Give a flare list, or name its columns with --column ROLE=NAME."
        )
    if errors and not lists:
        raise next(iter((faulty or errors).values()))
    found = FlareList.joined(lists or [FlareList("list of events")])
    for name, fault in faulty.items():
        found.table_warnings.append(f"{name} is left out: {str(fault).rstrip('.')}")
    if others := [name for name in errors if name not in faulty]:
        found.notes.append(f"no flare list in {', '.join(others[:5])}")
    return found


def _unlike_the_sun(found: FlareList) -> list[str]:
    """Signs, in the list as a whole, that a column was misread or that flares are missing."""
    warnings = []
    letters = Counter(flare.goes_class[0] for flare in found.flares)
    if found.columns and letters["X"] >= max(letters["C"] + 1, _FEWEST):
        warnings.append(
            f"it has {letters['X']:,} X flares and {letters['C']:,} C flares, but the Sun makes a hundred "
            "times as many C as X. Either it lists only large flares, and cannot label a quiet day, "
            "or its sizes are not peak fluxes; name the right column with --column class=NAME or flux=NAME"
        )
    if found.columns and letters.keys() <= {"A", "B"} and len(found.flares) >= _FEWEST:
        warnings.append(
            "it has no flare above class B. If its sizes are not peak fluxes in W/m², name the right column "
            "with --column class=NAME or flux=NAME"
        )
    places = [(f.noaa, f.peak_time, f.lon) for f in found.flares[:2000] if f.noaa and f.lon is not None]
    if move_east(places, share=0.8):
        warnings.append(
            "its regions move east from day to day, so its longitudes seem to count east as positive. "
            "Change their sign, or name another column with --column position=NAME"
        )
    return warnings
