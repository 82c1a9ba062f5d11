"""NOAA region numbers: how lists write them, and which columns hold them."""

import re
from bisect import bisect
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache
from itertools import pairwise
from typing import Any

from flarepipe.catalog.cells import Unusable, clean
from flarepipe.catalog.positions import from_compass, region_in_position
from flarepipe.catalog.table import Column, ColumnReader, InputTable, most, thinned, titles

_REGION = re.compile(
    r"(?:NOAA)?[ _-]?(?:AR)?[ _#-]?(\d{1,5}|\d{1,2}[,.' ]\d{3})(?:[.,]0{1,2}|\.0{4,})?", re.IGNORECASE
)
_SCIENTIFIC = re.compile(r"(\d)[.,](\d+)E\+?0?([34])", re.IGNORECASE)
_REGION_10000 = datetime(2002, 6, 14)

# A year, and about the number that NOAA gave then. The last entry only continues the usual rate.
_NUMBERING = (
    *((1972.0, 0), (1977.7, 890), (1980.3, 2370), (1982.4, 3760), (1984.3, 4470), (1987.0, 4760)),
    *((1989.2, 5400), (1991.4, 6660), (1992.8, 7320), (1996.6, 7990), (1997.8, 8100), (2000.5, 9080)),
    *((2002.5, 10000), (2003.8, 10490), (2006.9, 10930), (2010.0, 11040), (2011.1, 11160), (2014.8, 12190)),
    *((2017.7, 12670), (2020.4, 12760), (2021.8, 12890), (2023.0, 13180), (2026.1, 14370), (3000.0, 258000)),
)
_NUMBERS_APART = 200  # from that curve
_REGION_WORDS = {"noaa", "ar", "region", "reg", "nar"}
_NEVER_WORDS = {"harp", "harpnum", "sharp", "tarp", "area", "prev", "previous", "next", "nearest", "count"}
_OTHER_WORDS = {"id", "index", "event", "bin", "row", "unnamed", "duration", "dur", "speed", "rotation"}

_Sample = Sequence[tuple[int | Unusable, datetime]]  # numbers as written, with the peaks of their rows


def parse_region(text: str, when: datetime) -> int | None:
    """The full NOAA number, or None where the text gives none. Raises ValueError if it is unreadable."""
    number = _number(clean(text))
    if isinstance(number, Unusable):
        raise ValueError(text)
    return _in_full(number, when)


def region_readers(table: InputTable, peaks: dict[int, datetime]) -> list[ColumnReader]:
    """Columns named for regions, then numbers that follow a position, or else a column told by its cells."""
    is_chosen, spread = "region" in table.chosen, thinned(list(peaks.items()))

    def reader(column: Column, text_of: Callable[[str], str] = str) -> ColumnReader:
        cells, number_of = column.cells(), cache(lambda cell: _number(text_of(clean(cell))))
        return {"region": column}, lambda i, peak: _in_full(number_of(cells[i]), peak)

    def sample(column: Column) -> _Sample:
        cells = column.cells()
        return [(number, peak) for i, peak in spread if (number := _number(clean(cells[i])))]

    positions = [one for one in table.chosen.get("region", table.columns) if one.holds(from_compass)]
    beside = [column for column in positions if any(map(region_in_position, column.sample))]
    columns = [column for column in table.named("region") if column not in positions]
    for column in columns:
        if "noaa" not in column.name and _are_other_numbers(sample(column)):
            table.warnings.append(
                f"the numbers in {column} are taken for NOAA's, but do not fit the flares' dates. "
                "If they are HARP numbers or your own, give --column region=NAME or --column region=none"
            )
    if not (columns or beside or is_chosen):
        numeric = table.holding(lambda text: not isinstance(_number(text), Unusable))
        likely = [column for column in numeric if _may_be_regions(column.words, sample(column))]
        columns = [column for column in likely if len(likely) == 1 or column.words & _REGION_WORDS]
        if likely and not columns:
            table.warnings.append(
                f"{titles(likely)} may each hold the region, so none is used. "
                "Name the right one with --column region=NAME"
            )
    return [*map(reader, columns), *(reader(column, region_in_position) for column in beside)]


def _number(text: str) -> int | Unusable | None:
    """As written, in any of a spreadsheet's styles. Lists write 0, -1 or 99999 for none."""
    if text.removesuffix(".0") in ("", "-1", "99999", "[]"):
        return None
    if match := _REGION.fullmatch(text.strip("[]'")):
        return int("".join(filter(str.isdecimal, match[1]))) or None
    match = _SCIENTIFIC.fullmatch(text)
    if match and len(digits := match[1] + match[2]) > int(match[3]):  # else it was rounded
        return int(digits[: int(match[3]) + 1]) or None
    return Unusable("unreadable region", text)


def _in_full(number: Any, when: datetime) -> Any:
    """Many lists keep only four digits. What is no number stays as it is."""
    if type(number) is not int or number >= 10000 or when < _REGION_10000:
        return number
    return number if when.year == _REGION_10000.year and number > 9000 else number + 10000


def _are_other_numbers(sample: _Sample) -> bool:
    """Most are short, and are not the last digits of a number that NOAA was giving at the time."""
    odd = [number < 10000 and not _is_timely(number, peak) for number, peak in sample if type(number) is int]
    return sum(odd) > 2 and most(odd)


def _may_be_regions(words: set[str], sample: _Sample) -> bool:
    """Nearly all are numbers that NOAA was giving at the time, and they are no year or count of rows."""
    is_named = bool(words & _REGION_WORDS)
    if words & _NEVER_WORDS or (words & _OTHER_WORDS and not is_named):
        return False
    numbers = [(_in_full(number, peak), peak) for number, peak in sample if type(number) is int]
    timely = [number for number, peak in numbers if number % 10000 != peak.year and _is_timely(number, peak)]
    if len(timely) <= 0.8 * len(sample):
        return False
    by_chance = len(timely) == 1 and bool(words)  # one number, under a name for something else
    return is_named or not (by_chance or _counts_rows(timely))


def _counts_rows(numbers: Sequence[int]) -> bool:
    """They only rise or only fall: a few in equal steps, or many in any steps."""
    steps = {b - a for a, b in pairwise(numbers)}
    return len(numbers) > (2 if len(steps) == 1 else 8) and (min(steps) > 0 or max(steps) < 0)


def _is_timely(number: int, when: datetime) -> bool:
    year = when.year + when.month / 12
    place = min(max(bisect(_NUMBERING, (year,)), 1), len(_NUMBERING) - 1)
    (year0, number0), (year1, number1) = _NUMBERING[place - 1 : place + 1]
    expected = number0 + (number1 - number0) * (year - year0) / (year1 - year0)
    return abs(_in_full(number, when) - expected) <= _NUMBERS_APART * max(1, year - _NUMBERING[-2][0])
