"""Each row's start, peak and end: which columns hold them, and how times that are out of order are mended."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from operator import itemgetter

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Bad, clean
from flarepipe.catalog.columns import words_of
from flarepipe.catalog.findings import FlareList
from flarepipe.catalog.table import Table
from flarepipe.catalog.times import (
    SplitTimes,
    counted_in,
    is_date,
    is_dated_time,
    is_time,
    iso_times,
    midnights,
    split_times,
)

_ROLES = ("start", "peak", "end")
_OTHER_PEAKS = {"cme", "sep", "proton", "radio", "ratio", "hxr", "euv", "temperature"}
_ZONES = {"local", "jst", "kst", "ist", "cet", "cest", "est", "edt", "cst", "cdt", "mst", "mdt", "pst", "pdt"}
_DAY = timedelta(days=1)
_SLACK = timedelta(minutes=10)  # by which edited times may be out of order on one day
_LONGEST_RISE = timedelta(hours=12)


@dataclass(frozen=True)
class TimeColumns:
    start: int | None
    peak: int
    end: int | None
    note: str = ""  # how they were found, where no name says so
    guessed: bool = False  # the only time there is was taken for the peak


def time_columns(table: Table, has_class: bool) -> TimeColumns:
    start, peak, end, time = (_best(table, role) for role in (*_ROLES, "time"))
    if peak is not None:
        return TimeColumns(start, peak, end)
    # Beside a start and an end, as in NCEI's report, a plain time can only be the peak.
    if time is not None and (None not in (start, end) or "xrsbirrad" in table.names):
        return TimeColumns(start, time, end)
    dated = [i for i in table.holding(is_dated_time) if "id" not in words_of(table.header[i])]
    peaking = [i for i in dated if words_of(table.header[i]) & {"peak", "max", "maximum"}]
    if len(peaking) == 1 and not words_of(table.header[peaking[0]]) & _OTHER_PEAKS:
        return TimeColumns(start, peaking[0], end, f"{table.title(*peaking)} read as peak")
    if has_class and start is None and end is None:
        if time is not None and set(dated) <= {time}:
            return TimeColumns(None, time, None, guessed=True)
        if len(dated) == 3 and len(order := _by_delay(table, dated)) == 3:
            note = ", ".join(
                f"{table.title(i)} read as {role}" for i, role in zip(order, _ROLES, strict=True)
            )
            return TimeColumns(order[0], order[1], order[2], note)
    if not any(table.header):
        raise InputError(
            f"it has no header, and without one it needs three columns of times (start, peak, end), not "
            f"{len(dated)}. Add a first line that names the columns peak_time, goes_class and noaa."
        )
    raise InputError(
        f"it has no column of peak times (its columns: {table.listing()}), and images are timed from the "
        "peak. Export it again with event_peaktime, or name the peak's column peak_time."
    )


def _best(table: Table, role: str) -> int | None:
    columns = table.named(role)
    return next(
        (i for i in columns if len(columns) == 1 or table.holds(i, is_time)), next(iter(columns), None)
    )


def _by_delay(table: Table, columns: list[int]) -> list[int]:
    """The columns from earliest to latest, if they are as close as the times of one flare."""
    table = table.spread
    parts = split_times(map(table.column, columns))
    days, _ = midnights(_first_lines(table, parts))
    times = zip(*(_dated(column, days, column.dates) for column in parts), strict=True)
    rows = [[time - row[0] for time in row if time and row[0]] for row in times if all(row)]
    if not rows:
        return []
    delays = [sorted(column)[len(rows) // 2] for column in zip(*rows, strict=True)]
    close = len(set(delays)) == 3 and max(delays) - min(delays) < _LONGEST_RISE
    return [i for _, i in sorted(zip(delays, columns, strict=True))] if close else []


def read_times(
    table: Table, columns: TimeColumns, found: FlareList
) -> tuple[list[datetime | None], list[datetime | Bad], list[datetime | None]]:
    """Every row's start, peak and end."""
    if words_of(table.header[columns.peak]) & _ZONES:
        raise InputError(f"its column {table.title(columns.peak)} is in a local time. Give the times in UTC.")
    found.notes += filter(None, [columns.note])
    date_cells = _dates(table, columns)
    cells = [_time_cells(table, role, getattr(columns, role), any(date_cells)) for role in _ROLES]
    starts, listed, ends = iso_times(cells) or _spelt_times(table, cells, date_cells, found)
    known = [peak for peak in listed[:100] if peak]
    if len(known) > 5 and not any(peak.hour or peak.minute for peak in known):
        found.cautions.append(
            f"its peaks are at 00:00, so {table.title(columns.peak)} may hold dates without a time of day"
        )
    first = [times for times in zip(starts[:100], listed, ends, strict=False) if all(times)]
    if sum(start <= end < peak for start, peak, end in first) > max(2, len(first) / 2):  # type: ignore[operator]
        raise InputError(
            f"most of its flares end before they peak, so {table.title(columns.peak, columns.end or 0)} "
            "seem to have each other's names. Correct the header."
        )
    peaks: list[datetime | Bad] = []
    for i, (start, peak, end) in enumerate(zip(starts, listed, ends, strict=True)):
        if peak is None:
            peaks.append(_why_no_peak(clean(cells[1][i]), clean(date_cells[i])))
        elif (start or peak) <= peak <= (end or peak):
            peaks.append(peak)
        else:
            has_date = is_dated_time(clean(cells[1][i]))
            starts[i], mended, ends[i] = _mended(start, peak, end, has_date, table.lines[i], found)
            peaks.append(mended)
    return starts, peaks, ends


def _spelt_times(
    table: Table, cells: list[list[str]], date_cells: list[str], found: FlareList
) -> list[list[datetime | None]]:
    *parts, dates = split_times([*cells, date_cells])
    days, note = midnights(_first_lines(table, [*parts, dates]))
    counts = {counted_in(clean(cell)) for column in (*cells, date_cells) for cell in column[:20]} - {""}
    found.notes += filter(None, [note, *(f"times read as {what}" for what in sorted(counts))])
    row_dates = _either(dates.dates, parts[0].dates)
    return [_dated(column, days, row_dates) for column in parts]


def _time_cells(table: Table, role: str, column: int | None, beside_dates: bool) -> list[str]:
    """Spells out HHMMSS, which looks like a count of days, and joins such as peak_date and peak_time."""
    cells = table.column(column)
    if beside_dates and column is not None and table.holds(column, re.compile(r"\d{5,6}").fullmatch):
        cells = [
            "{}:{}:{}".format(*re.findall("..", text.zfill(6)))
            if text.isdecimal() and len(text) < 7
            else text
            for text in map(clean, cells)
        ]
    own = [i for i in table.named(role) if i != column and table.names[i].endswith("date")]
    if column is None or not own or table.holds(column, is_dated_time):
        return cells
    (dates,) = split_times([table.column(own[0])])
    clocks = (cell if ":" in cell else f"{cell[:-2] or 0}:{cell[-2:]:0>2}" for cell in map(clean, cells))
    return [
        f"{date} {clock}" if clean(cell) else ""
        for date, clock, cell in zip(dates.dates, clocks, cells, strict=True)
    ]


def _dates(table: Table, times: TimeColumns) -> list[str]:
    """From the columns of that name, or else, where no time has a date, from the one column of dates."""
    columns = [table.first(role) for role in ("year", "month", "date")]
    timed = (i for i in (times.start, times.peak) if i is not None)
    if columns[2] is None and not any(table.holds(i, is_dated_time) for i in timed):
        dated = table.holding(is_date)
        return table.column(dated[0] if len(dated) == 1 else None)
    if None in columns or table.names[columns[2] or 0] != "day":
        return table.column(columns[2])
    return ["-".join(map(clean, fields)) for fields in zip(*map(table.column, columns), strict=True)]


def _first_lines(table: Table, columns: list[SplitTimes]) -> dict[str, int]:
    """Each date as written, with the first line that holds it in its column."""
    lines: dict[str, int] = {}
    for dates, _ in reversed(columns):
        lines.update(zip(reversed(dates), reversed(table.lines), strict=True))
    return dict(sorted(lines.items(), key=itemgetter(1)))


def _dated(times: SplitTimes, days: dict[str, datetime], row_dates: list[str]) -> list[datetime | None]:
    """A time of day with no date of its own takes its row's."""
    dates = _either(times.dates, row_dates)
    return [
        None if day is None or clock is None else day + clock
        for day, clock in zip(map(days.get, dates), times.clocks, strict=True)
    ]


def _either(first: list[str], second: list[str]) -> list[str]:
    return first if all(first) else [a or b for a, b in zip(first, second, strict=True)]


def _why_no_peak(text: str, date: str) -> Bad:
    if not text:
        return Bad("no peak time")
    if len(text) > 6 and text.replace(".", "", 1).isdecimal() and not text.startswith(("19", "20")):
        return Bad("peak time given as seconds since an unknown date", text)
    return Bad("unreadable peak time", f"{date} {text}".strip())


def _mended(
    start: datetime | None,
    peak: datetime,
    end: datetime | None,
    peak_has_date: bool,
    line: int,
    found: FlareList,
) -> tuple[datetime | None, datetime | Bad, datetime | None]:
    """Lists with one date a row, and tables made from them, give times after midnight the start's date."""
    times = start, peak, end
    if start and end and peak <= end < start - _SLACK and peak.date() < start.date():
        found.doubt(line, "start after its peak and end, so the start was dropped", f"{start}")
        start = None
    if end and end < (start or peak) - _SLACK:
        end += _DAY
    if start and peak < start - _SLACK:
        if not start <= peak + _DAY <= min(start + _LONGEST_RISE, end or datetime.max):
            return None, Bad("peak before start", f"{peak}"), None
        if peak_has_date:
            found.doubt(line, "peak before its start, so the peak was moved to the next day", f"{peak}")
        peak += _DAY
    elif end and peak - end > _LONGEST_RISE:
        found.doubt(line, "peak long after its end, so the end was dropped", f"{peak}")
    mended = start if start and start <= peak else None, peak, end if end and end >= peak else None
    found.mended += sum(old != new for old, new in zip(times, mended, strict=True))
    return mended
