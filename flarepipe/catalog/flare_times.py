"""Each row's start, peak and end: which columns hold them, and how times out of order are corrected."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, clean
from flarepipe.catalog.flare_list import FlareList, Problem
from flarepipe.catalog.schema import words_of
from flarepipe.catalog.table import InputTable
from flarepipe.catalog.times import (
    counted_in,
    is_date,
    is_dated_time,
    is_time,
    parse_time,
    read_times,
    split_time,
)

_ROLES = ("start", "peak", "end")
_PEAK_WORDS = {"peak", "tpeak", "peaktime", "max", "tmax", "maximum"}
_OTHER_PEAKS = {"cme", "sep", "proton", "radio", "ratio", "hxr", "euv", "temperature"}
_ZONES = {"local", "jst", "kst", "ist", "cet", "cest", "est", "edt", "cst", "cdt", "mst", "mdt", "pst", "pdt"}
_DAY = timedelta(days=1)
_SLACK = timedelta(minutes=10)  # by which edited times may be out of order on one day
_LONGEST_RISE = timedelta(hours=12)

Times = list[datetime | None]


class TimeColumns(NamedTuple):
    start: int | None
    peak: int
    end: int | None
    is_lone_time: bool = False  # the only time there is was taken for the peak


def time_columns(table: InputTable, has_class: bool) -> TimeColumns:
    start, peak, end, time = (_best(table, role) for role in (*_ROLES, "time"))
    if time is not None and "time" in table.chosen and "peak" not in table.chosen:
        peak = time
    if peak is not None:
        return _with_siblings(table, start, peak, end)
    # Beside a start and an end, as in NCEI's report, a plain time can only be the peak.
    if time is not None and (None not in (start, end) or "xrsbirrad" in table.names):
        return TimeColumns(start, time, end)
    dated = [i for i in table.holding(is_dated_time) if "id" not in words_of(table.header[i])]
    timed = sorted({*dated, *table.holding(lambda text: ":" in text and split_time(text)[0] == "")})
    peaking = [i for i in timed if words_of(table.header[i]) & _PEAK_WORDS]
    peaking = [i for i in peaking if not words_of(table.header[i]) & _OTHER_PEAKS]
    if len(peaking) == 1:
        return _with_siblings(table, start, peaking[0], end)
    if has_class and start is None and end is None:
        if time is not None and set(dated) <= {time}:
            return TimeColumns(None, time, None, is_lone_time=True)
        for columns in (dated, timed):
            if len(columns) == 3 and (order := _by_delay(table, columns)):
                return TimeColumns(order[0], order[1], order[2])
    if not any(table.header):
        raise InputError(
            f"it has no header, and without one it needs three columns of times (start, peak, end), not "
            f"{len(timed)}. Give the number of the peak's column with --column peak=NUMBER."
        )
    raise table.lacks("column of peak times", "peak")


def _best(table: InputTable, role: str) -> int | None:
    columns = table.named(role)
    return next((i for i in columns if len(columns) == 1 or table.holds(i, is_time)), table.first(role))


def _with_siblings(table: InputTable, start: int | None, peak: int, end: int | None) -> TimeColumns:
    """A start or end under no known name may be named like the peak: xrs_tstart beside xrs_tpeak."""

    def sibling(role: str, *words: str) -> int | None:
        names = {re.sub("peak|maximum|max", word, table.names[peak]) for word in words} - {table.names[peak]}
        return (
            None if role in table.chosen else next((i for i in table.free if table.names[i] in names), None)
        )

    return TimeColumns(
        sibling("start", "start", "begin") if start is None else start,
        peak,
        sibling("end", "end", "stop") if end is None else end,
    )


def _by_delay(table: InputTable, columns: list[int]) -> list[int]:
    """The columns from earliest to latest, if they are as close as the times of one flare."""
    table = table.spread
    are_dated = all(table.holds(i, is_dated_time) for i in columns)
    any_day = ["2000-01-01"] * len(table.rows)
    times, _ = read_times([table.column(i) for i in columns], table.lines, any_day)
    delays = []
    for column in times:
        apart = [time - first for time, first in zip(column, times[0], strict=True) if time and first]
        if not are_dated:  # the nearer way round the clock
            apart = [(delay + _DAY / 2) % _DAY - _DAY / 2 for delay in apart]
        delays.append(sorted(apart)[len(apart) // 2] if apart else _DAY)
    order = [i for _, i in sorted(zip(delays, columns, strict=True))]
    is_clear = len(set(delays)) == 3 or (len(set(delays)) == 2 and order == columns)
    return order if is_clear and max(delays) - min(delays) < _LONGEST_RISE else []


def flare_times(
    table: InputTable, columns: TimeColumns, found: FlareList
) -> tuple[Times, list[datetime | Unusable], Times]:
    """Every row's start, peak and end."""
    table.use(peak=columns.peak, start=columns.start, end=columns.end)
    dates = _dates(table, columns)
    cells = [_time_cells(table, role, getattr(columns, role), any(dates)) for role in _ROLES]
    (starts, listed, ends), note = read_times(cells, table.lines, dates)
    units = {counted_in(clean(cell)) for column in (*cells, dates) for cell in column[:20]} - {""}
    found.notes += [*filter(None, [note]), *(f"times read as {unit}" for unit in sorted(units))]
    _check_columns(table, columns, list(zip(starts[:100], listed, ends, strict=False)), found)
    peaks: list[datetime | Unusable] = []
    for i, (start, peak, end) in enumerate(zip(starts, listed, ends, strict=True)):
        if peak is None:
            peaks.append(_why_no_peak(clean(cells[1][i]), clean(dates[i])))
        elif (start or peak) <= peak <= (end or peak):
            peaks.append(peak)
        else:
            peak_has_date = is_dated_time(clean(cells[1][i]))
            starts[i], corrected, ends[i] = _corrected(start, peak, end, peak_has_date, table.lines[i], found)
            peaks.append(corrected)
    return starts, peaks, ends


def _check_columns(
    table: InputTable, columns: TimeColumns, first_rows: Sequence[Sequence[datetime | None]], found: FlareList
) -> None:
    title = table.title(columns.peak)
    if words_of(title) & _ZONES:
        if "peak" not in table.chosen:
            raise InputError(
                f"its column {title} is in a local time. Name one in UTC with --column peak=NAME."
            )
        found.table_warnings.append(f"{title} is read as UTC, although its name suggests a local time")
    swapped = [start <= end < peak for start, peak, end in first_rows if start and peak and end]
    if sum(swapped) > max(2, len(swapped) / 2):
        end_title = table.title(columns.end or 0)
        raise InputError(
            f"most of its flares end before they peak, so {title} and {end_title} seem to have each other's "
            f"names. If so, give --column 'peak={end_title}' --column 'end={title}'."
        )
    late = [peak < start - _SLACK for start, peak, _ in first_rows if start and peak]
    if sum(late) > max(3, 0.8 * len(late)):
        raise InputError(
            f"most of its flares peak before they start, so {table.title(columns.start or 0)} seems to be "
            "the start of something else. Give --column start=NAME, or --column start=none."
        )
    peaks = [peak for _, peak, _ in first_rows if peak]
    if len(peaks) > 5 and not any(peak.hour or peak.minute for peak in peaks):
        found.table_warnings.append(
            f"its peaks are at 00:00, so {title} may hold dates without a time of day"
        )
    if (date := table.first("date")) is not None and table.holds(date, is_date):
        days = map(parse_time, table.column(date)[:100])
        pairs = zip(first_rows, days, strict=False)
        apart = [abs(peak - day) > 2 * _DAY for (_, peak, _), day in pairs if peak and day]
        if 2 * sum(apart) > len(apart):
            found.table_warnings.append(
                f"most rows of {title} disagree with {table.title(date)}, which is not used. "
                "If the wrong column is read, give --column peak=NAME"
            )
    if columns.is_lone_time:
        found.table_warnings.append(
            f"its only time, {title}, is taken for the peak. --column peak=NAME confirms it or names another"
        )


def _time_cells(table: InputTable, role: str, column: int | None, beside_dates: bool) -> list[str]:
    """Spells out HHMMSS, which looks like a count of days, and joins such as peak_date and peak_time."""
    cells = table.column(column)
    if column is None:
        return cells
    if beside_dates and table.holds(column, re.compile(r"\d{5,6}").fullmatch):
        padded = (text.zfill(6) if text.isdecimal() else text for text in map(clean, cells))
        cells = [re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", text) for text in padded]
    own = [i for i in table.named(role) if i != column and table.names[i].endswith("date")]
    if not own or table.holds(column, is_dated_time):
        return cells
    table.use(date=own[0])
    joined = []
    for date, clock in zip(table.column(own[0]), map(clean, cells), strict=True):
        if clock and ":" not in clock:
            clock = f"{clock[:-2] or 0}:{clock[-2:]:0>2}"
        joined.append(f"{split_time(date)[0]} {clock}" if clock else "")
    return joined


def _dates(table: InputTable, times: TimeColumns) -> list[str]:
    """For times of day that carry no date: from the columns of that name, or else the one column of dates."""
    year, month, date = (table.first(role) for role in ("year", "month", "date"))
    undated = [i for i in times[:3] if i is not None and not table.holds(i, is_dated_time)]
    if date is None and times.peak in undated and times.start in (None, *undated):
        dated = table.holding(is_date)
        date = dated[0] if len(dated) == 1 else None
    if date is None:
        return table.column(None)
    if year is not None and month is not None and table.holds(date, re.compile(r"\d\d?(\.0)?").fullmatch):
        table.use(year=year, month=month, date=date)
        fields = zip(*(table.column(i) for i in (year, month, date)), strict=True)
        return ["-".join(clean(cell).removesuffix(".0") for cell in row) for row in fields]
    if undated:
        table.use(date=date)
    cells = table.column(date)
    if any(re.fullmatch(r"\d{6}(\.0)?", text) for text in table.sample(date)):  # YYMMDD, kept as a number
        return [text and text.removesuffix(".0").zfill(6) for text in map(clean, cells)]
    return cells


def _why_no_peak(text: str, date: str) -> Unusable:
    if not text:
        return Unusable("no peak time")
    if len(text) > 6 and text.replace(".", "", 1).isdecimal() and not text.startswith(("19", "20")):
        return Unusable("peak time given as seconds since an unknown date", text)
    return Unusable("unreadable peak time", f"{date} {text}".strip())


def _corrected(
    start: datetime | None,
    peak: datetime,
    end: datetime | None,
    peak_has_date: bool,
    line: int,
    found: FlareList,
) -> tuple[datetime | None, datetime | Unusable, datetime | None]:
    """Lists with one date a row, and tables made from them, give times after midnight the start's date."""

    def report(reason: str, time: datetime) -> None:
        found.problems.append(Problem(line, reason, str(time), "times corrected"))

    listed = start, peak, end
    if start and end and peak <= end < start - _SLACK and peak.date() < start.date():
        report("start after its peak and end, so the start was dropped", start)
        start = None
    if end and end < (start or peak) - _SLACK:
        end += _DAY
    if start and peak < start - _SLACK:
        if not start <= peak + _DAY <= min(start + _LONGEST_RISE, end or datetime.max):
            return None, Unusable("peak before start", str(peak)), None
        if peak_has_date:
            report("peak before its start, so the peak was moved to the next day", peak)
        peak += _DAY
    elif end and peak - end > _LONGEST_RISE:
        report("peak long after its end, so the end was dropped", peak)
    start = start if start and start <= peak else None
    end = end if end and end >= peak else None
    found.corrected += sum(old != new for old, new in zip(listed, (start, peak, end), strict=True))
    return start, peak, end
