"""Which columns of a flare list hold the start, peak and end, and the dates of those times."""

import re
from datetime import timedelta

from flarepipe._errors import InputError
from flarepipe.catalog.cells import clean
from flarepipe.catalog.table import Column, InputTable, thinned
from flarepipe.catalog.times import ONE_DAY, is_date, is_dated_time, is_time, read_times, split_time

ROLES = ("start", "peak", "end")  # the order of every three columns or times
LONGEST_RISE = timedelta(hours=12)  # from a flare's start to its peak
_PEAK_WORDS = {"peak", "tpeak", "peaktime", "max", "tmax", "maximum"}
_OTHER_PEAKS = {"cme", "sep", "proton", "radio", "ratio", "hxr", "euv", "temperature"}


def time_columns(table: InputTable, has_class: bool) -> list[Column]:
    start, peak, end, time = (_best(table, role) for role in (*ROLES, "time"))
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
        found = (column for column in table.free if column.name in names and role not in table.chosen)
        return next(found, table.absent)

    return [start or sibling("start", "begin"), peak, end or sibling("end", "stop")]


def _by_delay(table: InputTable, columns: list[Column]) -> list[Column]:
    """The columns from earliest to latest, if they are as close as the times of one flare."""
    lines, are_dated = thinned(table.lines), all(column.holds(is_dated_time) for column in columns)
    read, _ = read_times([column.spread for column in columns], lines, ["2000-01-01"] * len(lines))
    delays = {}
    for column, own in zip(columns, read, strict=True):
        apart = [time - first for time, first in zip(own, read[0], strict=True) if time and first]
        if not are_dated:  # the nearer way round the clock
            apart = [(delay + ONE_DAY / 2) % ONE_DAY - ONE_DAY / 2 for delay in apart]
        delays[column] = sorted(apart)[len(apart) // 2] if apart else ONE_DAY
    ordered, distinct = sorted(columns, key=delays.__getitem__), set(delays.values())
    is_clear = len(distinct) == 3 or (len(distinct) == 2 and ordered == columns)
    return ordered if is_clear and max(distinct) - min(distinct) < LONGEST_RISE else []


def time_cells(table: InputTable, role: str, column: Column, beside_dates: bool) -> list[str]:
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


def row_dates(table: InputTable, start: Column, peak: Column, end: Column) -> list[str]:
    """For times of day that carry no date: from the columns of that name, or else the one column of dates."""
    date = table.first("date")
    if not (date or start.holds(is_dated_time) or peak.holds(is_dated_time)):
        dated = table.holding(is_date)
        date = dated[0] if len(dated) == 1 else date
    if whole := table.joined_dates(date):
        table.use(year=table.first("year"), month=table.first("month"), date=date)
        return whole
    if date and not all(column.holds(is_dated_time) for column in (start, peak, end) if column):
        table.use(date=date)
    if any(re.fullmatch(r"\d{6}(\.0)?", text) for text in date.sample):  # YYMMDD, kept as a number
        return [text and text.removesuffix(".0").zfill(6) for text in map(clean, date.cells())]
    return date.cells()
