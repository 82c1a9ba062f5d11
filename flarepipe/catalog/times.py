"""Times as flare lists and spreadsheets spell them, and the order of day and month in a list."""

import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import repeat
from operator import itemgetter
from typing import NamedTuple

from flarepipe._errors import InputError
from flarepipe.catalog.cells import clean, number

_FIRST_YEAR = 1970  # GOES began in 1975
_NEXT_YEAR = datetime.now(UTC).year + 1
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:end]: n for n, name in enumerate(_MONTHS, 1) for end in range(3, 10)}
_GROUPS = {"mdy": (3, 1, 2), "dmy": (3, 2, 1), "ymd": (1, 2, 3)}  # of the year, month and day
_ORDERS = {"mdy": "month/day/year", "dmy": "day/month/year", "ymd": "year/month/day"}

_CLOCK = re.compile(
    r"(?:^|,? at |[ T_,]+)(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)?"
    r" ?(?P<half>[AP])?(?(half)\.?M\.?)"
    r"[ _]?(?:Z|UTC?|GMT)? ?(?:(?P<sign>[+-])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?)?$",
    re.IGNORECASE,
)
_ISO_LINES = re.compile(
    r"(?:(?:(?:19[7-9]|20\d)\d-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d+)?Z?)?)?(?:\n|\Z))*+"
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?Z?)?")
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})\.?")
_SHORT_FIRST = re.compile(rf"(?!\d{{3}}){_NUMERIC.pattern}")
_NAMED = re.compile(
    r"(?:[a-z]{3,9},? )??(?:(?P<a>\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?(?P<month>[a-z]{3,9})[-/. ]*"
    r"(?(a)|(?P<b>\d{1,2})(?:st|nd|rd|th)?[-/.]?)[, ]*(?P<c>\d{1,4})",
    re.IGNORECASE,
)
_HHMM = re.compile(r"(\d{1,4})(?:\.0)?")  # a spreadsheet drops its leading zeros
# Times written as one number: its form, a time and the number then, its unit in seconds, and what it is.
_COUNTS = (
    (
        re.compile(r"[2-4]\d{4}(?:[.,]\d+)?"),
        datetime(1899, 12, 30),
        0,
        86400,
        "a spreadsheet's days since 1899-12-30",
    ),
    (re.compile(r"[56]\d{4}\.\d{3,}"), datetime(1858, 11, 17), 0, 86400, "modified Julian dates"),
    (re.compile(r"24[4-6]\d{4}\.\d+"), datetime(2000, 1, 1, 12), 2451545, 86400, "Julian dates"),
    (re.compile(r"(?:1\d|[3-9])\d{11}(?:\.0)?"), datetime(1970, 1, 1), 0, 0.001, "milliseconds since 1970"),
)
_LONGEST = 60  # characters


def split_time(text: str) -> tuple[str, timedelta | None]:
    """The date as written, if any, and the UTC time since its midnight. Raises ValueError at 25:00."""
    if len(text) > _LONGEST:
        return text, None
    if match := _CLOCK.search(text):
        hours = int(match["h"])
        if match["half"]:
            if hours > 12:
                raise ValueError(text)
            hours = hours % 12 + 12 * (match["half"].upper() == "P")
        clock = _clock(hours, int(match["m"]), int(match["s"] or 0))
        if match["sign"]:
            zone = timedelta(hours=int(match["zh"]), minutes=int(match["zm"] or 0))
            clock += zone if match["sign"] == "-" else -zone
        return text[: match.start()], clock
    if match := _COMPACT.fullmatch(text):
        return "-".join(match.groups()[:3]), _clock(*map(int, match.groups("0")[3:])) if match[4] else None
    if match := _HHMM.fullmatch(text):
        return "", _clock(*divmod(int(match[1]), 100))
    for form, epoch, count, unit, _ in _COUNTS:
        if form.fullmatch(text):
            time = epoch + timedelta(seconds=round((number(text) - count) * unit))
            return f"{time:%Y-%m-%d}", _clock(time.hour, time.minute, time.second)
    return text, None


def iso_times(columns: Sequence[Sequence[str]]) -> list[list[datetime | None]] | None:
    """The commonest case, which is several times quicker: every cell is empty, or plain ISO 8601."""
    if not all(_ISO_LINES.fullmatch("\n".join(cells)) for cells in columns):
        return None
    try:
        return [[datetime.fromisoformat(cell[:19]) if cell else None for cell in cells] for cells in columns]
    except ValueError:
        return None


class SplitTimes(NamedTuple):
    dates: list[str]
    clocks: list[timedelta | None]


def split_times(columns: Iterable[Sequence[str]]) -> list[SplitTimes]:
    """`split_time` of every cell. A list has few different dates and times of day; each is read once."""

    @cache
    def whole(cell: str) -> tuple[str, timedelta | None]:
        try:
            return split_time(clean(cell))
        except ValueError:
            return cell, None

    @cache
    def clock_of(text: str) -> timedelta | None:
        written, clock = whole(text)
        return clock if ":" in text and not written else None

    date_of = cache(lambda text: clean(text).removesuffix(" at").rstrip(" ,_T"))
    found = []
    for cells in columns:
        between = " " if " " in next(filter(None, cells), "").strip() else "T"
        parts = list(map(str.rpartition, cells, repeat(between)))
        clocks = list(map(clock_of, map(itemgetter(2), parts)))
        dates = list(map(date_of, map(itemgetter(0), parts)))
        for i in [i for i, clock in enumerate(clocks) if clock is None and cells[i]]:
            dates[i], clocks[i] = whole(cells[i])
        found.append(SplitTimes(dates, clocks))
    return found


def is_time(text: str) -> bool:
    try:
        return split_time(text)[1] is not None
    except ValueError:
        return False


def is_dated_time(text: str) -> bool:
    """A whole number of five digits may be a date, but is more often a region."""
    return is_time(text) and bool(split_time(text)[0]) and re.fullmatch(r"\d{5}([.,]0+)?", text) is None


def is_date(text: str) -> bool:
    """A date that is spelt out, with no time of day but the midnight that a spreadsheet adds."""
    return any(_readings([text.removesuffix(" 00:00:00")], order) for order in _ORDERS)


def counted_in(text: str) -> str:
    """What a time that is one number counts, or nothing."""
    return next(
        (what for form, *_, what in _COUNTS if form.fullmatch(text) and not _COMPACT.fullmatch(text)), ""
    )


def midnights(first_lines: Mapping[str, int]) -> tuple[dict[str, datetime], str]:
    """Those of a list's dates that can be read, in the one order that fits them all, and a note on it."""
    order, note = _date_order(
        {written: line for written, line in first_lines.items() if _SHORT_FIRST.fullmatch(written)}
    )
    return _readings(first_lines, order), note


def _readings(dates: Iterable[str], order: str) -> dict[str, datetime]:
    readings = {}
    for written in dates:
        try:
            readings[written] = _date(written, order)
        except ValueError:
            continue
    return readings


def _date_order(lines: Mapping[str, int]) -> tuple[str, str]:
    readings = {order: _readings(lines, order) for order in _ORDERS}
    # Spreadsheets put a two-digit year last. It may come first only if that gives a tighter list.
    if not all(_tighter(readings["ymd"], readings[order]) for order in ("mdy", "dmy")):
        del readings["ymd"]
    readable = [written for written in lines if any(written in dates for dates in readings.values())]
    if not readable:
        return "ymd", ""
    cure = "Save the list with dates as YYYY-MM-DD."
    fitting = [order for order, dates in readings.items() if len(dates) == len(readable)]
    if not fitting:
        best = max(readings, key=lambda order: len(readings[order]))
        odd = next(written for written in readable if written not in readings[best])
        raise InputError(
            f"the order of day and month is ambiguous: most dates are {_ORDERS[best]}, "
            f"but {odd!r} in line {lines[odd]} is not. {cure}"
        )
    for written in readable:
        if len(meanings := sorted({f"{readings[order][written]:%Y-%m-%d}" for order in fitting})) > 1:
            raise InputError(
                f"the order of day and month is ambiguous: {written!r} in line {lines[written]} may be "
                f"{' or '.join(meanings)}, and no other date settles it. {cure}"
            )
    order, example = fitting[0], readable[-1]
    return order, f"dates read as {_ORDERS[order]}, so {example} is {readings[order][example]:%Y-%m-%d}"


def full_year(year: int) -> int:
    return year if year >= 100 else _FIRST_YEAR + (year - _FIRST_YEAR) % 100


def _tighter(one: dict[str, datetime], other: dict[str, datetime]) -> bool:
    if len(one) != len(other) or not one:
        return len(one) > len(other)
    return max(one.values()) - min(one.values()) < max(other.values()) - min(other.values())


def _clock(hours: int, minutes: int, seconds: int = 0) -> timedelta:
    total = 3600 * hours + 60 * minutes + seconds
    if minutes > 59 or seconds > 60 or total > 86400:
        raise ValueError(total)
    return timedelta(0, total)


def _date(text: str, order: str) -> datetime:
    if match := _NUMERIC.fullmatch(text):
        if len(match[1]) > 2:
            order = "ymd"
        year, month, day = map(int, match.group(*_GROUPS[order]))
    elif match := _NAMED.fullmatch(text):
        month = _MONTH_NUMBERS.get(match["month"].lower(), 0)
        day, year = int(match["a"] or match["b"]), int(match["c"])
        if day > 31:
            day, year = year, day
    else:
        raise ValueError(text)
    year, latest = (full_year(year), _NEXT_YEAR) if year < 100 else (year, 2999)
    if not _FIRST_YEAR <= year <= latest:
        raise ValueError(text)
    return datetime(year, month, day)
