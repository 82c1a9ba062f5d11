"""Times as flare lists and spreadsheets spell them, and the order of day and month in a list."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from flarepipe._errors import InputError

_FIRST_YEAR = 1970  # GOES began in 1975
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_ORDERS = {"mdy": "month/day/year", "dmy": "day/month/year", "ymd": "year/month/day"}

_CLOCK = re.compile(
    r"(?:^|[ T_,]+)(?P<h>\d{1,2}):(?P<m>\d\d)(?::(?P<s>\d\d)(?:[.,]\d+)?)? ?(?P<half>[AP])?(?(half)\.?M\.?)"
    r"[ _]?(?:Z|UTC?|GMT)? ?(?:(?P<sign>[+-])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?)?$",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[T_ ]?(\d\d)(\d\d)(\d\d)?Z?)?")
_NUMERIC = re.compile(r"(\d{1,4})[-/. ] ?(\d{1,2})[-/. ] ?(\d{1,4})\.?")
_NAMED = re.compile(
    r"(?:[a-z]{3,9},? )??(?:(?P<a>\d{1,4})(?:st|nd|rd|th)?[-/. ]*)?(?P<month>[a-z]{3,9})[-/. ]*"
    r"(?(a)|(?P<b>\d{1,2})(?:st|nd|rd|th)?[-/.]?)[, ]*(?P<c>\d{1,4})",
    re.IGNORECASE,
)
_SERIAL = re.compile(r"[2-4]\d{4}(?:[.,]\d+)?")


def split_time(text: str) -> tuple[str, timedelta | None]:
    """The date as written, and the UTC time since its midnight if there is one."""
    if match := _COMPACT.fullmatch(text):
        return "-".join(match.groups()[:3]), _clock(*map(int, match.groups("0")[3:])) if match[4] else None
    if not (match := _CLOCK.search(text)):
        return text, None
    hours = int(match["h"])
    if match["half"]:
        if hours > 12:
            raise ValueError(text)
        hours = hours % 12 + 12 * (match["half"].upper() == "P")
    zone = timedelta(hours=int(match["zh"] or 0), minutes=int(match["zm"] or 0))
    clock = _clock(hours, int(match["m"]), int(match["s"] or 0))
    return text[: match.start()], clock + zone if match["sign"] == "-" else clock - zone


def parse_time(text: str, order: str = "ymd", day: datetime | None = None) -> datetime:
    """UTC, to the second. `day` dates a bare time of day. Raises ValueError unless both parts are known."""
    if day and re.fullmatch(r"\d{1,4}", text):  # HHMM, from which a spreadsheet drops leading zeros
        return day + _clock(*divmod(int(text), 100))
    if is_serial(text):
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    written, clock = split_time(text)
    midnight = _date(written, order) if written else day
    if clock is None or midnight is None:
        raise ValueError(text)
    return midnight + clock


def parse_date(text: str, order: str = "ymd") -> datetime:
    """The midnight that begins the date in `text`."""
    if is_serial(text):
        return parse_time(text).replace(hour=0, minute=0, second=0)
    return _date(split_time(text)[0], order)


def is_serial(text: str) -> bool:
    """Whether this is a spreadsheet's count of days."""
    return _SERIAL.fullmatch(text) is not None


def date_order(cells: Iterable[tuple[int, str]]) -> tuple[str, str]:
    """The one order that fits all of a list's dates, given with their lines, and a note on it if needed."""
    readings: dict[str, dict[str, datetime]] = {order: {} for order in _ORDERS}
    lines: dict[str, int] = {}
    for line, text in cells:
        with suppress(ValueError):
            written = split_time(text)[0]
            match = _NUMERIC.fullmatch(written)
            if match and len(match[1]) <= 2:
                lines.setdefault(written, line)
    for order, dates in readings.items():
        for written in lines:
            with suppress(ValueError):
                dates[written] = _date(written, order)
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
    clock = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    if minutes > 59 or seconds > 60 or clock > timedelta(days=1):
        raise ValueError(clock)
    return clock


def _date(text: str, order: str) -> datetime:
    if match := _NUMERIC.fullmatch(text):
        fields = dict(zip("ymd" if len(match[1]) > 2 else order, map(int, match.groups()), strict=True))
        year, month, day = fields["y"], fields["m"], fields["d"]
    elif match := _NAMED.fullmatch(text):
        (month,) = (n for n, name in enumerate(_MONTHS, 1) if name.startswith(match["month"].lower()))
        day, year = int(match["a"] or match["b"]), int(match["c"])
        if day > 31:
            day, year = year, day
    else:
        raise ValueError(text)
    if not _FIRST_YEAR <= full_year(year) <= (datetime.now(UTC).year + 1 if year < 100 else 2999):
        raise ValueError(text)
    return datetime(full_year(year), month, day)
