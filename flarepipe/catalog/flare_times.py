"""Each row's start, peak and end: which columns hold them, and how times out of order are corrected."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial

from flarepipe._errors import InputError
from flarepipe.catalog import times
from flarepipe.catalog.cells import clean
from flarepipe.catalog.problems import Unusable
from flarepipe.catalog.table import Column, InputTable, most, thinned
from flarepipe.catalog.times import is_date, is_dated_time, is_time, read_times, split_time

_ROLES = ("start", "peak", "end")  # the order of every three columns or times here
_PEAK_WORDS = {"peak", "tpeak", "peaktime", "max", "tmax", "maximum"}
_OTHER_PEAKS = {"cme", "sep", "proton", "radio", "ratio", "hxr", "euv", "temperature"}
_LOCAL_TIME = re.compile(r"\b(local|lt|beijing|msk|[jki]st|ces?t|[ecmp][sd]t)\b|(utc?|gmt) ?[+-] ?0?[1-9]")
_DAY = timedelta(days=1)
_SLACK = timedelta(minutes=10)  # by which edited times may be out of order on one day
_LONGEST_RISE = timedelta(hours=12)
_SLOW_RISE = timedelta(hours=4)  # few flares take longer

Times = Sequence[datetime | None]


def flare_times(table: InputTable, has_class: bool) -> tuple[Times, list[datetime | Unusable], Times, int]:
    """Every row's start, peak and end, and how many of those times were corrected."""
    columns = _time_columns(table, has_class)
    table.use(peak=columns[1], start=columns[0], end=columns[2])
    dates = _dates(table, *columns)
    cells = [_cells(table, role, column, any(dates)) for role, column in zip(_ROLES, columns, strict=True)]
    (starts, listed, ends), note = read_times(cells, table.lines, dates)
    units = {times.counted_in(clean(cell)) for column in (*cells, dates) for cell in column[:20]} - {""}
    table.notes.extend([*filter(None, [note]), *(f"times read as {unit}" for unit in sorted(units))])
    _check_columns(table, columns, list(zip(starts[:100], listed, ends, strict=False)))
    peaks: list[datetime | Unusable] = []
    corrected = 0
    has_peaks_date = any(role == "date" and one in table.named("peak") for role, one in table.used)
    start_shares_it = has_peaks_date and not any(map(is_dated_time, thinned(cells[0])))
    for i, (start, peak, end) in enumerate(zip(starts, listed, ends, strict=True)):
        if start_shares_it and start and peak and start > peak + _LONGEST_RISE:
            start = starts[i] = start - _DAY
        if peak is None:
            peaks.append(_why_no_peak(clean(cells[1][i]), clean(dates[i])))
        elif (start or peak) <= peak <= (end or peak):
            peaks.append(peak)
        elif ordered := _in_order(
            start, peak, end, is_dated_time(clean(cells[1][i])), partial(table.report, i)
        ):
            corrected += sum(old != new for old, new in zip((start, peak, end), ordered, strict=True))
            starts[i], peak, ends[i] = ordered
            peaks.append(peak)
        else:
            peaks.append(Unusable("peak before start", str(peak)))
    return starts, peaks, ends, corrected


def _time_columns(table: InputTable, has_class: bool) -> list[Column]:
    start, peak, end, time = (_best(table, role) for role in (*_ROLES, "time"))
    if time and "time" in table.chosen and "peak" not in table.chosen:
        peak = time
    is_count = peak.holds(re.compile(r"\d{1,4}").fullmatch) and time.holds(_is_time_of_day)  # and no HHMM
    if peak and (start or end or "peak" in table.chosen or not is_count):
        return _with_siblings(table, start, peak, end)
    # Beside a start and an end, as in NCEI's report, a plain time can only be the peak.
    if time and ((start and end) or "xrsbirrad" in table.names):
        return [start, time, end]
    dated = [column for column in table.holding(is_dated_time) if "id" not in column.words]
    timed = [column for column in table.free if column in dated or column.holds(_is_time_of_day)]
    peaking = [column for column in timed if column.words & _PEAK_WORDS and not column.words & _OTHER_PEAKS]
    if len(peaking) == 1:
        return _with_siblings(table, start, peaking[0], end)
    if has_class and not (start or end):
        if time and set(dated) <= {time}:
            cure = "--column peak=NAME confirms it or names another"
            table.warnings.append(f"its only time, {time}, is taken for the peak. {cure}")
            return [start, time, end]
        for columns in (dated, timed):
            if len(columns) == 3 and (ordered := _by_delay(table, columns)):
                return ordered
    if not any(table.header):
        raise InputError(
            f"it has no header, and without one it needs three columns of times (start, peak, end), not "
            f"{len(timed)}. Give the number of the peak's column with --column peak=NUMBER."
        )
    raise table.lacks("column of peak times", "peak")


def _is_time_of_day(text: str) -> bool:
    return ":" in text and split_time(text)[0] == ""


def _best(table: InputTable, role: str) -> Column:
    columns = table.named(role)
    return next((one for one in columns if len(columns) == 1 or one.holds(is_time)), table.first(role))


def _with_siblings(table: InputTable, start: Column, peak: Column, end: Column) -> list[Column]:
    """A start or end under no known name may be named like the peak: xrs_tstart beside xrs_tpeak."""

    def sibling(role: str, synonym: str) -> Column:
        names = {re.sub("peak|maximum|max", word, peak.name) for word in (role, synonym)} - {peak.name}
        return next(
            (one for one in table.free if one.name in names and role not in table.chosen), table.absent
        )

    return [start or sibling("start", "begin"), peak, end or sibling("end", "stop")]


def _by_delay(table: InputTable, columns: list[Column]) -> list[Column]:
    """The columns from earliest to latest, if they are as close as the times of one flare."""
    lines, are_dated = thinned(table.lines), all(column.holds(is_dated_time) for column in columns)
    read, _ = read_times([column.spread for column in columns], lines, ["2000-01-01"] * len(lines))
    delays = {}
    for column, own in zip(columns, read, strict=True):
        apart = [time - first for time, first in zip(own, read[0], strict=True) if time and first]
        if not are_dated:  # the nearer way round the clock
            apart = [(delay + _DAY / 2) % _DAY - _DAY / 2 for delay in apart]
        delays[column] = sorted(apart)[len(apart) // 2] if apart else _DAY
    ordered, distinct = sorted(columns, key=delays.__getitem__), set(delays.values())
    is_clear = len(distinct) == 3 or (len(distinct) == 2 and ordered == columns)
    return ordered if is_clear and max(distinct) - min(distinct) < _LONGEST_RISE else []


def _check_columns(table: InputTable, columns: Sequence[Column], first_rows: Sequence[Times]) -> None:
    starts, peaks, ends = columns
    table.warn_of_namesakes("peak", peaks)
    if _LOCAL_TIME.search(" ".join([peaks.title.lower(), *peaks.words])):
        if "peak" not in table.chosen:
            raise InputError(
                f"its column {peaks} is in a local time. Name one in UTC with --column peak=NAME."
            )
        table.warnings.append(f"{peaks} is read as UTC, although its name suggests a local time")
    swapped = [start <= end < peak for start, peak, end in first_rows if start and peak and end]
    if sum(swapped) > 2 and most(swapped):
        raise InputError(
            f"most of its flares end before they peak, so {peaks} and {ends} seem to have each other's "
            f"names. If so, give --column 'peak={ends}' --column 'end={peaks}'."
        )
    rises = [peak - start for start, peak, _ in first_rows if start and peak]
    if sum(rise < -_SLACK for rise in rises) > max(3, 0.8 * len(rises)):
        raise InputError(
            f"most of its flares peak before they start, so {starts} seems to be the start of something "
            "else. Give --column start=NAME, or --column start=none."
        )
    if len(rises) > 3 and most([rise > _SLOW_RISE for rise in rises]):
        table.warnings.append(
            f"most rows take hours from {starts} to {peaks}, so those may be the times of other events, "
            "such as protons. If so, give --column peak=NAME --column start=none"
        )
    hours = [peak.hour for _, peak, _ in first_rows if peak]
    if len(hours) > 5 and not any(hours):
        table.warnings.append(
            f"its peaks are before 01:00, so {peaks} may hold dates without a time of day, or hours alone"
        )
    if (dates := table.first("date")).holds(is_date):
        pairs = zip(first_rows, map(times.parse_time, dates.cells()), strict=False)
        if most([abs(peak - day) > 2 * _DAY for (_, peak, _), day in pairs if peak and day]):
            table.warnings.append(
                f"most rows of {peaks} disagree with {dates}, which is not used. "
                "If the wrong column is read, give --column peak=NAME"
            )


def _cells(table: InputTable, role: str, column: Column, beside_dates: bool) -> list[str]:
    """Spells out HHMMSS, which looks like a count of days, and joins such as peak_date and peak_time."""
    cells = column.cells()
    if beside_dates and column.holds(re.compile(r"\d{5,6}").fullmatch):
        padded = (text.zfill(6) if text.isdecimal() else text for text in map(clean, cells))
        cells = [re.sub(r"^(\d\d)(\d\d)(\d\d)$", r"\1:\2:\3", text) for text in padded]
    own = [other for other in table.named(role) if other != column and other.name.endswith("date")]
    if not own or column.holds(is_dated_time):
        return cells
    table.use(date=own[0])
    joined = []
    for date, clock in zip(own[0].cells(), map(clean, cells), strict=True):
        if clock and ":" not in clock:
            clock = f"{clock[:-2] or 0}:{clock[-2:]:0>2}"
        joined.append(f"{split_time(date)[0]} {clock}" if clock else "")
    return joined


def _dates(table: InputTable, start: Column, peak: Column, end: Column) -> list[str]:
    """For times of day that carry no date: from the columns of that name, or else the one column of dates."""
    year, month, date = map(table.first, ("year", "month", "date"))
    if not (date or start.holds(is_dated_time) or peak.holds(is_dated_time)):
        dated = table.holding(is_date)
        date = dated[0] if len(dated) == 1 else date
    if year and month and date.holds(re.compile(r"\d\d?(\.0)?").fullmatch):
        table.use(year=year, month=month, date=date)
        fields = zip(year.cells(), month.cells(), date.cells(), strict=True)
        return ["-".join(clean(cell).removesuffix(".0") for cell in row) for row in fields]
    if date and not all(column.holds(is_dated_time) for column in (start, peak, end) if column):
        table.use(date=date)
    if any(re.fullmatch(r"\d{6}(\.0)?", text) for text in date.sample):  # YYMMDD, kept as a number
        return [text and text.removesuffix(".0").zfill(6) for text in map(clean, date.cells())]
    return date.cells()


def _why_no_peak(text: str, date: str) -> Unusable:
    if not text:
        return Unusable("no peak time")
    if len(text) > 6 and text.replace(".", "", 1).isdecimal() and not text.startswith(("19", "20")):
        return Unusable("peak time given as seconds since an unknown date", text)
    return Unusable("unreadable peak time", f"{date} {text}".strip())


def _in_order(
    start: datetime | None, peak: datetime, end: datetime | None, is_dated: bool, report: Callable[..., None]
) -> tuple[datetime | None, datetime, datetime | None] | None:
    """Lists with one date a row, and tables made from them, give times after midnight the start's date.

    `is_dated` says that the peak has a date of its own. None if the times cannot be put in order.
    """
    if start and end and peak <= end < start - _SLACK and peak.date() < start.date():
        report("start after its peak and end, so the start was dropped", str(start), "times corrected")
        start = None
    if end and end < (start or peak) - _SLACK:
        end += _DAY
    if start and peak < start - _SLACK:
        if not start <= peak + _DAY <= min(start + _LONGEST_RISE, end or datetime.max):
            return None
        if is_dated:
            report(
                "peak before its start, so the peak was moved to the next day", str(peak), "times corrected"
            )
        peak += _DAY
    elif end and peak - end > _LONGEST_RISE:
        report("peak long after its end, so the end was dropped", str(peak), "times corrected")
    return start if start and start <= peak else None, peak, end if end and end >= peak else None
