"""Each row's start, peak and end: read, checked against each other, and put in order."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from functools import partial

from flarepipe._errors import InputError
from flarepipe.catalog.cells import Unusable, clean
from flarepipe.catalog.table import Column, InputTable, most, thinned
from flarepipe.catalog.time_columns import LONGEST_RISE, ROLES, row_dates, time_cells, time_columns
from flarepipe.catalog.times import ONE_DAY, counted_in, is_date, is_dated_time, parse_time, read_times

_LOCAL_TIME = re.compile(r"\b(local|lt|beijing|msk|[jki]st|ces?t|[ecmp][sd]t)\b|(utc?|gmt) ?[+-] ?0?[1-9]")
_SLACK = timedelta(minutes=10)  # by which edited times may be out of order on one day
_SLOW_RISE = timedelta(hours=4)  # few flares take longer

Times = Sequence[datetime | None]


def flare_times(table: InputTable, has_class: bool) -> tuple[Times, list[datetime | Unusable], Times, int]:
    """Every row's start, peak and end, and how many of those times were corrected."""
    columns = time_columns(table, has_class)
    table.use(peak=columns[1], start=columns[0], end=columns[2])
    dates = row_dates(table, *columns)
    cells = [time_cells(table, role, one, any(dates)) for role, one in zip(ROLES, columns, strict=True)]
    (starts, listed, ends), note = read_times(cells, table.lines, dates)
    units = {counted_in(clean(cell)) for column in (*cells, dates) for cell in column[:20]} - {""}
    table.notes.extend([*filter(None, [note]), *(f"times read as {unit}" for unit in sorted(units))])
    _check_columns(table, columns, list(zip(starts[:100], listed, ends, strict=False)))
    peaks: list[datetime | Unusable] = []
    corrected, report = 0, partial(table.report, outcome="times corrected")
    has_peaks_date = any(role == "date" and one in table.named("peak") for role, one in table.used)
    start_shares_it = has_peaks_date and not any(map(is_dated_time, thinned(cells[0])))
    for i, (start, peak, end) in enumerate(zip(starts, listed, ends, strict=True)):
        if start_shares_it and start and peak and start > peak + LONGEST_RISE:
            start = starts[i] = start - ONE_DAY
        if peak is None:
            peaks.append(_why_no_peak(clean(cells[1][i]), clean(dates[i])))
        elif (start or peak) <= peak <= (end or peak):
            peaks.append(peak)
        elif ordered := _in_order(start, peak, end, cells[1][i], partial(report, i)):
            corrected += sum(old != new for old, new in zip((start, peak, end), ordered, strict=True))
            starts[i], peak, ends[i] = ordered
            peaks.append(peak)
        else:
            peaks.append(Unusable("peak before start", str(peak)))
    return starts, peaks, ends, corrected


def _check_columns(table: InputTable, columns: Sequence[Column], first_rows: Sequence[Times]) -> None:
    starts, peaks, ends = columns
    table.warn_of_namesakes("peak", peaks)
    if _LOCAL_TIME.search(" ".join([peaks.title.lower(), *peaks.words])):
        if "peak" not in table.chosen:
            raise InputError(
                f"its column {peaks} is in a local time. Name one in UTC with --column peak=NAME."
            )
        table.warnings.append(f"{peaks} is read as UTC, although its name suggests a local time")
    swapped = [start < end < peak for start, peak, end in first_rows if start and peak and end]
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
        pairs = zip(first_rows, map(parse_time, dates.cells()), strict=False)
        if most([abs(peak - day) > 2 * ONE_DAY for (_, peak, _), day in pairs if peak and day]):
            table.warnings.append(
                f"most rows of {peaks} disagree with {dates}, which is not used. "
                "If the wrong column is read, give --column peak=NAME"
            )


def _why_no_peak(text: str, date: str) -> Unusable:
    if not text:
        return Unusable("no peak time")
    if len(text) > 6 and text.replace(".", "", 1).isdecimal() and not text.startswith(("19", "20")):
        return Unusable("peak time given as seconds since an unknown date", text)
    return Unusable("unreadable peak time", f"{date} {text}".strip())


def _in_order(
    start: datetime | None, peak: datetime, end: datetime | None, peak_cell: str, report: Callable[..., None]
) -> tuple[datetime | None, datetime, datetime | None] | None:
    """None if the times cannot be put in order."""
    # Lists with one date a row, and tables made from them, give times after midnight the start's date.
    if start and end and peak <= end < start - _SLACK and peak.date() < start.date():
        report("start after its peak and end, so the start was dropped", str(start))
        start = None
    if end and end < (start or peak) - _SLACK:
        end += ONE_DAY
    if start and peak < start - _SLACK:
        if not start <= peak + ONE_DAY <= min(start + LONGEST_RISE, end or datetime.max):
            return None
        if is_dated_time(clean(peak_cell)):
            report("peak before its start, so the peak was moved to the next day", str(peak))
        peak += ONE_DAY
    elif end and peak - end > LONGEST_RISE:
        report("peak long after its end, so the end was dropped", str(peak))
    return start if start and start <= peak else None, peak, end if end and end >= peak else None
