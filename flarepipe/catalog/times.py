"""Times as people, spreadsheets and JSOC spell them. Every time comes out as UTC without a zone."""

import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache, lru_cache
from itertools import chain

from flarepipe._errors import InputError
from flarepipe.catalog.cells import clean, number

ONE_DAY = timedelta(days=1)
_FIRST_YEAR = 1970  # GOES began in 1975
_NEXT_YEAR = datetime.now(UTC).year + 1
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_MONTH_NUMBERS = {name[:end]: n for n, name in enumerate(_MONTHS, 1) for end in range(3, 10)}
_MDY, _DMY, _YMD = "month/day/year", "day/month/year", "year/month/day"
_GROUPS = {_MDY: (3, 1, 2), _DMY: (3, 2, 1), _YMD: (1, 2, 3)}  # of the year, month and day

_JSOC = re.compile(r"(\d{4})[.-](\d\d)[.-](\d\d)[T_ ]([\d:.]+)(?:_TAI|_UTC?)?")
_CLOCK = re.compile(
    r"[T_,]?(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d*)?)? ?(?P<half>[AP])?(?(half)\.?M\.?)"
    r"[ _]?(?:Z|UTC?|GMT|TAI)? ?(?:(?P<sign>[+-])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?Z?|\.0)?")
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})\.?")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})")
_SIX_DIGITS = re.compile(r"(\d\d)(\d\d)(\d\d)")
_YEAR_IN_DOUBT = re.compile(r"\d\d?[-/. ][-/. \d]+|\d{6}")
_NO_FULL_YEAR = re.compile(r"(\d\d?[-/. ]*){3}")
_NAMED = re.compile(
    r"(?:[a-z]{3,9},? )??(?:(?P<a>\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?(?P<month>[a-z]{3,9})[-/. ]*"
    r"(?(a)|(?P<b>\d{1,2})(?:st|nd|rd|th)?[-/.]?)[, ]*(?P<c>\d{1,4})",
    re.IGNORECASE,
)
_HHMM = re.compile(r"(\d{1,4})(?:\.0)?")  # a spreadsheet drops its leading zeros
# Times written as one number: its form, a time and the number then, and its unit in seconds.
_COUNTS = {
    "a spreadsheet's days since 1899-12-30": (r"[2-4]\d{4}(?:[.,]\d+)?", datetime(1899, 12, 30), 0, 86400),
    "modified Julian dates": (r"[56]\d{4}\.\d{3,}", datetime(1858, 11, 17), 0, 86400),
    "Julian dates": (r"24[4-6]\d{4}\.\d+", datetime(2000, 1, 1, 12), 2451545, 86400),
    "milliseconds since 1970": (r"(?:1\d|[3-9])\d{11}(?:\.0)?", datetime(1970, 1, 1), 0, 0.001),
}


def parse_time(text: str) -> datetime | None:
    """One time or date, in any spelling that leaves no doubt of the day and month; otherwise None."""
    text = text.strip()
    jsoc = _JSOC.fullmatch(text)
    with suppress(ValueError, OverflowError):
        time = datetime.fromisoformat("{}-{}-{}T{}".format(*jsoc.groups()) if jsoc else text)
        if text.endswith("_TAI"):
            return utc_of_tai(time)
        return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    if _NO_FULL_YEAR.fullmatch(split_time(text)[0]):  # only the other dates of a table can settle such a one
        return None
    try:
        [[whole]], _ = read_times([[text]], [1])
    except InputError:
        return None
    fraction = re.search(r":\d\d:\d\d(\.\d+)", text)
    return whole + timedelta(seconds=float(fraction[1])) if whole and fraction else whole


def tai_of_utc(utc: datetime) -> datetime:
    dates, offsets = _leap_seconds()
    return utc + timedelta(seconds=offsets[max(bisect_right(dates, utc) - 1, 0)])


def utc_of_tai(tai: datetime) -> datetime:
    nearly = tai - (tai_of_utc(tai) - tai)  # on the right side of a leap second
    return tai - (tai_of_utc(nearly) - nearly)


@cache
def _leap_seconds() -> tuple[list[datetime], list[float]]:
    import erfa  # late, because it loads numpy

    table = erfa.leap_seconds.get()
    return [datetime(year, month, 1) for year, month, _ in table], table["tai_utc"].tolist()


@lru_cache(maxsize=4096)
def split_time(cell: str) -> tuple[str, timedelta | None]:
    [date], [clock] = _split_times([cell])
    return date, clock


def _split_times(cells: Sequence[str]) -> tuple[list[str], list[timedelta | None]]:
    """Each date as written, if any, and the time since its midnight, to the whole second.

    The date stays text, because the order of day and month depends on the other rows.
    """
    dates, clocks = [], []
    for cell in cells:
        colon = cell.find(":")
        cut = colon - 2 if colon > 1 else 0  # where the hour begins
        clock = _clock(cell[cut:])
        if clock is None:
            date, clock = _without_clock(cell)
        else:
            date = _date_text(cell[:cut])
            if "TAI" in cell and (day := _date(date, _YMD)):
                clock = utc_of_tai(day + clock) - day
        dates.append(date)
        clocks.append(clock)
    return dates, clocks


# A table has few different dates and times of day, so each is read once.
@lru_cache(maxsize=2**16)
def _date_text(text: str) -> str:
    date = clean(text).removesuffix(" at").rstrip(" ,_T")
    match = _COMPACT.fullmatch(date)
    return "-".join(match.groups()[:3]) if match and not match[4] else date


@lru_cache(maxsize=2**17)
def _clock(text: str) -> timedelta | None:
    match = _CLOCK.fullmatch(text) or (":" in text and _CLOCK.fullmatch(clean(text)))
    if not match or (match["half"] and int(match["h"]) > 12):
        return None
    hours = int(match["h"])
    if match["half"]:
        hours = hours % 12 + (12 if match["half"].upper() == "P" else 0)
    clock = _since_midnight(hours, int(match["m"]), int(match["s"] or 0))
    if clock is None or not match["sign"]:
        return clock
    zone = timedelta(hours=int(match["zh"]), minutes=int(match["zm"] or 0))
    return clock + zone if match["sign"] == "-" else clock - zone


@lru_cache(maxsize=2**16)
def _without_clock(cell: str) -> tuple[str, timedelta | None]:
    """A cell with no time of day that is written with a colon."""
    text = clean(cell)
    if ":" in text and ":" not in cell:  # it was the wide colon of an East Asian keyboard
        return split_time(text)
    if match := _HHMM.fullmatch(text):
        clock = _since_midnight(*divmod(int(match[1]), 100))
        return text if clock is None else "", clock
    if match := _COMPACT.fullmatch(text):
        clock = _since_midnight(*map(int, match.groups("0")[3:])) if match[4] else None
        return "-".join(match.groups()[:3]), clock
    if what := counted_in(text):
        _, epoch, count, unit = _COUNTS[what]
        time = epoch + timedelta(seconds=round((number(text) - count) * unit))
        return f"{time:%Y-%m-%d}", _since_midnight(time.hour, time.minute, time.second)
    return text, None


def _since_midnight(hours: int, minutes: int, seconds: int = 0) -> timedelta | None:
    total = 3600 * hours + 60 * minutes + seconds
    return timedelta(0, total) if minutes < 60 and seconds <= 60 and total <= 86400 else None


def counted_in(text: str) -> str:
    """What a time that is one number counts, or nothing."""
    if not text[:5].isdecimal() or _COMPACT.fullmatch(text):
        return ""
    return next((what for what, (form, *_) in _COUNTS.items() if re.fullmatch(form, text)), "")


def is_time(text: str) -> bool:
    return split_time(text)[1] is not None


def is_dated_time(text: str) -> bool:
    """A whole number of five digits may be a date, but is more often a region."""
    date, clock = split_time(text)
    return clock is not None and date != "" and re.fullmatch(r"\d{5}([.,]0+)?", text) is None


def is_date(text: str) -> bool:
    """A date that is spelt out, with no time of day but the midnight that a spreadsheet adds."""
    text = _date_text(text.removesuffix(" 00:00:00"))
    return not text.isdecimal() and any(_date(text, order) for order in _GROUPS)


def has_date(text: str) -> bool:
    return is_date(text) or is_dated_time(text)


def read_times(
    columns: Sequence[Sequence[str]], lines: Sequence[int], dates: Sequence[str] | None = None
) -> tuple[list[list[datetime | None]], str]:
    """The times in some columns of a table, and a note on the one order of day and month that fits them all.

    A time of day alone takes its row's cell of `dates`, or else the date in the first column.
    Without `dates`, a date alone is its midnight.
    """
    split = [_split_times(cells) for cells in columns]
    row_dates = split[0][0]
    undated_cells = sum(written.count("") for written, _ in split) - sum(cells.count("") for cells in columns)
    if dates and undated_cells:
        row_dates = [own or first for own, first in zip(_split_times(dates)[0], row_dates, strict=True)]
    texts = [row_dates, *(written for written, _ in split)]
    distinct = dict.fromkeys(chain(*texts))

    def line_of(date: str) -> int:
        return min(lines[written.index(date)] for written in texts if date in written)

    order, note = _date_order(list(filter(_YEAR_IN_DOUBT.fullmatch, distinct)), line_of)
    days = {text: _date(text, order) for text in distinct}
    times = []
    for written, clocks in split:
        if dates is None:
            clocks = [clock or timedelta() for clock in clocks]
        own_days = [days[date or row_date] for date, row_date in zip(written, row_dates, strict=True)]
        pairs = zip(own_days, clocks, strict=True)
        times.append([day + clock if day and clock is not None else None for day, clock in pairs])
    return times, note


def _date_order(texts: Sequence[str], line_of: Callable[[str], int]) -> tuple[str, str]:
    """The one order of year, month and day that reads all these dates, and a note on it."""
    readings = {order: {text: day for text in texts if (day := _date(text, order))} for order in _GROUPS}
    year_first = _plausibility(readings[_YMD])
    year_last = max(_plausibility(readings[_MDY]), _plausibility(readings[_DMY]))
    if all(map(str.isdecimal, texts)) and year_first >= year_last:
        readings = {_YMD: readings[_YMD]}  # NOAA's YYMMDD
    elif year_first <= year_last:
        del readings[_YMD]  # spreadsheets put a year of two digits last
    readable = [text for text in texts if any(text in dates for dates in readings.values())]
    if not readable:
        return _YMD, ""
    cure = "Save the table with dates as YYYY-MM-DD."
    fitting = [order for order, dates in readings.items() if len(dates) == len(readable)]
    if not fitting:
        best = max(readings, key=lambda order: len(readings[order]))
        odd = next(text for text in readable if text not in readings[best])
        raise InputError(
            f"the order of day and month is ambiguous: most dates are {best}, "
            f"but {odd!r} in line {line_of(odd)} is not. {cure}"
        )
    for text in readable:
        meanings = sorted({readings[order][text].date() for order in fitting})
        if len(meanings) > 1:
            raise InputError(
                f"the order of day and month is ambiguous: {text!r} in line {line_of(text)} may be "
                f"{' or '.join(map(str, meanings))}, and no other date settles it. {cure}"
            )
    order, example = fitting[0], readable[-1]
    return order, f"dates read as {order}, so {example} is {readings[order][example]:%Y-%m-%d}"


def _plausibility(dates: dict[str, datetime]) -> tuple[int, timedelta]:
    """The likelier reading gives more dates, or as many within a shorter period."""
    return len(dates), min(dates.values()) - max(dates.values()) if dates else timedelta()


def full_year(year: int) -> int:
    return year if year >= 100 else _FIRST_YEAR + (year - _FIRST_YEAR) % 100


def _date(text: str, order: str) -> datetime | None:
    if match := _NUMERIC.fullmatch(text) or _SIX_DIGITS.fullmatch(text):
        year, month, day = map(int, match.group(*_GROUPS[_YMD if len(match[1]) > 2 else order]))
    elif match := _NAMED.fullmatch(text):
        month = _MONTH_NUMBERS.get(match["month"].lower(), 0)
        day, year = int(match["a"] or match["b"]), int(match["c"])
        if day > 31:
            day, year = year, day
    elif (match := _DAY_OF_YEAR.fullmatch(text)) and (new_year := _date(f"{match[1]}-1-1", order)):
        date = new_year + (int(match[2]) - 1) * ONE_DAY
        return date if date.year == new_year.year else None
    else:
        return None
    year, latest = (full_year(year), _NEXT_YEAR) if year < 100 else (year, 2999)
    try:
        return datetime(year, month, day) if _FIRST_YEAR <= year <= latest else None
    except ValueError:
        return None
