"""The records of one JSOC series around given times, asked for in batches and cached."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache, partial

from flarepipe._errors import ServiceError
from flarepipe._text import utc_now
from flarepipe.archive.jsoc.client import FILE, UV_SERIES, Jsoc, QueryError, Row
from flarepipe.archive.keywords import AIA_KEYS, SHARP_KEYS, kept, observed_at, slot_of
from flarepipe.archive.records import Nearby, Record, Target, TransientError
from flarepipe.archive.transport import RequestError
from flarepipe.catalog.times import tai_of_utc

_MOST_WINDOWS = 40  # in one query; 1,200 of the 8,192 characters allowed
_MOST_RECORDS = 3000  # JSOC cuts a reply off, without saying so, at about 15,000
_FAILURES_IN_A_ROW = 8
_GOOD_BEFORE_GROWTH = 4  # full batches in a row, for each time that the batch has had to shrink
_WINDOWS_IN_MEMORY = 512
_SETTLED_AFTER = timedelta(days=90)  # definitive SHARPs appear about a month late
_SHARP_SLOT = timedelta(minutes=12)
_FIRST_LIGHT = datetime(2010, 3, 24)  # HMI's; flare lists go back to 1975
_SLOT_EPOCH = datetime(1993, 1, 1)


def is_settled(time: datetime) -> bool:
    """Whether the archive is unlikely to gain images of this time."""
    return utc_now() - time > _SETTLED_AFTER


@dataclass(frozen=True, order=True)
class TimeRange:
    """T_REC from `start`, on the series' own time scale, for so many minutes; 0 is one slot."""

    start: datetime
    minutes: int = 0

    @property
    def end(self) -> datetime:
        return self.start + timedelta(minutes=self.minutes)


class Series:
    """A subclass says how its series spells a query, and which windows lie around a time."""

    keys: Sequence[str]
    first_reach: float  # seconds
    slack: timedelta  # by which JSOC's rounding to slots may move a window's ends
    records_a_minute: float

    def __init__(self, jsoc: Jsoc, name: str, segment: str | None, tolerance: float) -> None:
        """With no `segment`, JSOC is asked for keywords alone."""
        self.name = name
        self.batch_size = _MOST_WINDOWS  # falls while JSOC does not answer lists that long
        self._jsoc, self._segment = jsoc, segment
        self._reaches = [min(self.first_reach, tolerance)]
        while self._reaches[-1] < tolerance:
            wider = 8 * self._reaches[-1]
            self._reaches.append(wider if 2 * wider < tolerance else tolerance)
        self._answered = False
        self._failures = self._setbacks = self._good_batches = 0
        self._records_in = lru_cache(_WINDOWS_IN_MEMORY)(self._read_window)
        self.nearby = lru_cache(16)(self._nearby)  # every patch of one time asks for the same

    def spell(self, windows: Sequence[TimeRange]) -> str:
        raise NotImplementedError

    def around(self, wanted: datetime, reach: float) -> list[TimeRange]:
        """Windows that hold every record whose T_OBS is within `reach` seconds."""
        raise NotImplementedError

    def widening(self, wanted: datetime) -> Iterator[Nearby]:
        return (self.nearby(wanted, reach) for reach in self._reaches)

    def expect(self, targets: Sequence[Target], satisfied: Callable[[Target, Nearby], bool]) -> None:
        """Load the records near many targets together, in reaches that widen until each is satisfied."""
        for reach in self._reaches:
            failed = self._load(window for target in targets for window in self.around(target.wanted, reach))
            targets = [
                target
                for target in targets
                if failed.keys().isdisjoint(self.around(target.wanted, reach))  # `widening` tries those again
                and not satisfied(target, self.nearby(target.wanted, reach))
            ]

    def _nearby(self, wanted: datetime, reach: float) -> Nearby:
        records = (record for window in self.around(wanted, reach) for record in self._records_in(window))
        distinct = {(record.harp, record.header.get("WAVELNTH"), record.time): record for record in records}
        return Nearby(distinct.values(), wanted, reach)

    def _key(self, window: TimeRange) -> str:
        return f"{self._jsoc.url} {self.spell([window])}{{{self._segment or ''}}}"

    def _cached(self, window: TimeRange) -> list[Row] | None:
        """A reply that lacks one of our keys was to another question."""
        rows = self._jsoc.cache.get(self._key(window))
        return None if rows and not rows[0].keys() >= set(self.keys) else rows

    def _read_window(self, window: TimeRange) -> list[Record]:
        if failed := self._load([window]):
            raise TransientError("query failed", str(failed[window]))
        return self._records(self._cached(window) or [], self._key(window))

    def _records(self, rows: Iterable[Row], key: str = "") -> list[Record]:
        records = []
        for row in rows:
            header = kept(row)
            time = observed_at(header)
            if time is None or ("HARPNUM" in self.keys) != ("HARPNUM" in header):
                continue
            if "HARPNUM" in header:
                # CRPIX is the middle of a patch, so its size is known before its file is read.
                header |= {f"NAXIS{n}": round(2 * header.get(f"CRPIX{n}", 1) - 1) for n in (1, 2)}
                header["SEGMENT"] = self._segment
            records.append(Record(header, time, self._location(row), self.name, key))
        return records

    def _location(self, row: Row) -> str:
        if self._segment is None:  # no file is needed, so the record's own name will do
            return f"{self.name}[{row['HARPNUM']}][{row['T_REC']}]"
        return self._jsoc.file_url(row.get(FILE, ""))

    def _any_offline(self, rows: list[Row]) -> bool:
        return any(record.offline for record in self._records(row for row in rows if not self._location(row)))

    def _load(self, windows: Iterable[TimeRange]) -> dict[TimeRange, RequestError]:
        """Ask for the windows not yet known, and return those that failed."""
        todo = [window for window in sorted(set(windows)) if self._cached(window) is None]
        failed = {}
        while todo:
            batch = self._next_batch(todo)
            try:
                self._store(self._ask_with_storage_up(batch))
                self._grow(len(batch))
            except RequestError as error:
                if len(batch) > 1:
                    self._setbacks += 1
                    self._resize(max(1, len(batch) // 4), str(error))
                    continue
                failed[batch[0]] = error
                self._failures += 1
                if self._failures >= _FAILURES_IN_A_ROW:
                    raise ServiceError(
                        f"JSOC is down or has changed: every query of {self.name} fails. {error} "
                        "Nothing stored is lost; the same command resumes where this one stopped."
                    ) from None
            del todo[: len(batch)]
        return failed

    def _grow(self, answered: int) -> None:
        """Ever more rarely, so that a server which never takes long lists costs few failures."""
        if answered == self.batch_size < _MOST_WINDOWS:
            self._good_batches += 1
            if self._good_batches >= _GOOD_BEFORE_GROWTH * self._setbacks:
                self._resize(min(2 * answered, _MOST_WINDOWS), "JSOC answers well.")

    def _resize(self, size: int, cause: str) -> None:
        self.batch_size, self._good_batches = size, 0
        self._jsoc.transport.listener.log(f"{cause} Lists for {self.name} now hold up to {size} times.")

    def _next_batch(self, todo: list[TimeRange]) -> list[TimeRange]:
        # The first query is a plain one, so that a dead server is not taken for one that dislikes lists.
        size = self.batch_size if self._answered else 1
        expected = self.records_a_minute * max(1, *(window.minutes for window in todo[:size]))
        return todo[: max(1, min(size, int(_MOST_RECORDS / expected)))]

    def _ask_with_storage_up(self, batch: list[TimeRange]) -> dict[TimeRange, list[Row]]:
        """A reply without any file stands only if it comes again after storage has been seen to work."""
        found = self._ask(batch)
        for window, rows in found.items():
            if any(map(self._location, rows)):
                self._jsoc.storage.saw_online(self.name, window.start + (window.end - window.start) / 2)
                return found
        if any(map(self._any_offline, found.values())):
            self._jsoc.storage.wait_for(self.name, batch[0].start, download=False)
            return self._ask(batch)
        return found

    def _ask(self, batch: list[TimeRange]) -> dict[TimeRange, list[Row]]:
        options = {"attempts": 3, "divisible": True} if len(batch) > 1 else {}
        try:
            rows = self._jsoc.query(self.spell(batch), self.keys, self._segment, **options)
        except QueryError as error:
            if not self._answered or len(batch) > 1:
                raise
            # Such a query has worked, so the database itself may be down.
            self._jsoc.transport.wait_until(partial(self._jsoc.answers, self.name), str(error).rstrip("."))
            rows = self._jsoc.query(self.spell(batch), self.keys, self._segment)
        self._answered, self._failures = True, 0
        timed = sorted((time, n) for n, row in enumerate(rows) if (time := slot_of(row)))
        found = {}
        for window in batch:
            first = bisect_left(timed, (window.start - self.slack,))
            last = bisect_left(timed, (window.end + self.slack,))
            found[window] = [rows[n] for _, n in timed[first:last]]
        empty = [window for window in batch if not found[window]]
        if len(batch) > 1 and empty and self._ask(empty[-1:])[empty[-1]]:
            raise QueryError("JSOC answered only a part of a list of times.")
        return found

    def _store(self, found: dict[TimeRange, list[Row]]) -> None:
        replies = {}
        for window, rows in found.items():
            is_final = is_settled(window.end) and not self._any_offline(rows)
            replies[self._key(window)] = rows, is_final
        self._jsoc.cache.put(replies)


class SharpSeries(Series):
    keys = SHARP_KEYS
    first_reach = 375.0
    slack = timedelta(seconds=1)
    records_a_minute = 2.0

    def spell(self, windows: Sequence[TimeRange]) -> str:
        spans = []
        for window in windows:
            length = f"/{window.minutes}m" if window.minutes else ""
            spans.append(f"{window.start:%Y.%m.%d_%H:%M:%S}_TAI{length}")
        return f"{self.name}[][{','.join(spans)}]"

    def around(self, wanted: datetime, reach: float) -> list[TimeRange]:
        if wanted < _FIRST_LIGHT:
            return []
        middle = (tai_of_utc(wanted) - _SLOT_EPOCH) / _SHARP_SLOT
        half = timedelta(seconds=reach + 15) / _SHARP_SLOT  # T_OBS is some seconds from T_REC
        first, stop = math.ceil(middle - half), math.floor(middle + half) + 1
        if reach <= self.first_reach:
            return [TimeRange(_SLOT_EPOCH + slot * _SHARP_SLOT) for slot in range(first, stop)]
        starts = range(first, stop, 60)
        return [TimeRange(_SLOT_EPOCH + slot * _SHARP_SLOT, 12 * min(60, stop - slot)) for slot in starts]


class AiaSeries(Series):
    keys = AIA_KEYS
    first_reach = 17.0
    slack = timedelta(seconds=12)

    def __init__(self, jsoc: Jsoc, name: str, wavelengths: Sequence[int], tolerance: float) -> None:
        super().__init__(jsoc, name, "image", tolerance)
        self._slot = 24 if name == UV_SERIES else 12  # seconds
        self.wavelengths = tuple(wavelengths)
        self._filter = f"[{wavelengths[0]}]" if len(wavelengths) == 1 else ""  # several come as all seven
        self.records_a_minute = 5.0 if self._filter else 35.0

    def spell(self, windows: Sequence[TimeRange]) -> str:
        spans = (f"{window.start:%Y-%m-%dT%H:%M:%S}Z/{window.minutes}m" for window in windows)
        return f"{self.name}[{','.join(spans)}]{self._filter}"

    def around(self, wanted: datetime, reach: float) -> list[TimeRange]:
        # T_REC is T_OBS floored to a slot. JSOC moves a window's start to its slot, and cuts the duration
        # down to whole slots, so the window gets a slot more at each end and a duration that needs no cut.
        start = (wanted - timedelta(seconds=reach + self._slot)).replace(microsecond=0)
        unit = math.lcm(self._slot, 60) // 60
        minutes = unit * math.ceil((2 * (reach + self._slot) + 1) / (60 * unit))
        hours = range(0, minutes, 60)
        return [TimeRange(start + timedelta(minutes=at), min(60, minutes - at)) for at in hours]
