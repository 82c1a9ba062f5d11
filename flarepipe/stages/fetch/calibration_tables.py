"""Keeping the calibration tables that the fetched frames need."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from flarepipe._errors import ServiceError
from flarepipe.stages.progress import Progress
from flarepipe.store.calibration import read_table, write_table
from flarepipe.store.manifest import Frame
from flarepipe.store.workdir import Workdir

if TYPE_CHECKING:  # it loads drms and pandas, which `status` does not need
    from flarepipe.archive.jsoc.source import JsocSource

_ROW_KEYS = ("VER_NUM", "WAVE_STR", "T_START", "DATE")  # tell the rows of either table apart


def download_tables(
    workdir: Workdir, source: "JsocSource", times: Sequence[datetime], tolerance: float, progress: Progress
) -> None:
    """Bring the tables up to what frames within `tolerance` minutes of `times` need, or else warn."""

    def lacking(table: str, cause: object = "JSOC has no rows for these times.") -> None:
        progress.warn(
            f"AIA's {table} table cannot be had, so its correction is lacking until a rerun gets it. "
            + str(cause).partition(" Nothing stored")[0]
        )

    try:
        if not _Epochs(workdir.response_table).hold(max(times)):
            rows = source.response_table()
            add_rows(workdir.response_table, rows)
            if not rows:
                lacking("response")
    except ServiceError as error:
        lacking("response", error)
        if type(error) is ServiceError:  # JSOC is down, and asking on would only delay that news
            return
    if source.route == "synoptic":  # level 1.5 needs no pointing
        return

    # A row holds for three hours, so moments at most two hours apart meet every row within the tolerance.
    reach, steps = timedelta(minutes=tolerance), math.ceil(tolerance / 120)
    moments = {time + reach * n / steps for time in times for n in range(-steps, steps + 1)}
    known = _Epochs(workdir.pointing_table)
    try:
        for _, group in groupby(sorted(t for t in moments if not known.hold(t)), key=lambda t: t.year):
            year = list(group)
            rows = [row for row in source.pointing_table(year) if _holds_any(row, year)]
            add_rows(workdir.pointing_table, rows)
            if not rows:
                lacking("pointing")
    except ServiceError as error:
        lacking("pointing", error)


def add_rows(path: Path, rows: list[dict[str, str]]) -> None:
    old = read_table(path) or []
    distinct = {tuple(row.get(key, "") for key in _ROW_KEYS): row for row in [*old, *rows]}
    merged = [distinct[key] for key in sorted(distinct)]
    if merged != old:
        write_table(path, merged)


def uncorrected(workdir: Workdir, frames: Iterable[tuple[str, Frame]]) -> int:
    """How many AIA frames from JSOC, given with their channels, lack a row of a table that they need."""
    response, pointing = _Epochs(workdir.response_table), _Epochs(workdir.pointing_table)
    return sum(
        not (response.hold(frame.time) and (frame.route == "synoptic" or pointing.hold(frame.time)))
        for channel, frame in frames
        if channel != "hmi" and frame.route != "local"
    )


class _Epochs:
    """The times that a table's rows cover."""

    def __init__(self, path: Path) -> None:
        self._spans = sorted(map(_span, read_table(path) or ()))

    def hold(self, time: datetime) -> bool:
        index = bisect_right(self._spans, (time, datetime.max))
        return index > 0 and time < self._spans[index - 1][1]


def _span(row: dict[str, str]) -> tuple[datetime, datetime]:
    start, stop = (datetime.fromisoformat(row[key]).replace(tzinfo=None) for key in ("T_START", "T_STOP"))
    return start, stop


def _holds_any(row: dict[str, str], times: list[datetime]) -> bool:
    start, stop = _span(row)
    index = bisect_right(times, stop)
    return index > 0 and times[index - 1] >= start
