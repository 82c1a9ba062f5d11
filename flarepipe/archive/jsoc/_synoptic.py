"""JSOC's synoptic archive: 1024x1024 level-1.5 AIA images at addresses that follow from the time."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from flarepipe._errors import SampleError
from flarepipe.archive.fits import decode
from flarepipe.archive.jsoc._download import Downloader, costing_one_frame
from flarepipe.archive.jsoc._series import is_settled
from flarepipe.archive.keywords import Header, observed_at
from flarepipe.archive.records import NEIGHBOUR, PassingError, Record, preferred, why_none
from flarepipe.archive.source import Cache
from flarepipe.archive.transport import NotFoundError

SERIES = "synoptic"

_MOST_FLAWED = 4  # images downloaded in search of a flawless one
_MOST_FAILURES = 2


class SynopticArchive:
    """Nothing can be queried here, so an image is judged after its download, and the verdict is cached."""

    def __init__(self, url: str, downloader: Downloader, cache: Cache, tolerance: float, nrt: bool) -> None:
        self._url, self._downloader, self._cache = url, downloader, cache
        self._tolerance, self._nrt = tolerance, nrt
        self._failed_once: set[str] = set()

    def candidates(self, wanted: datetime, wavelength: int, latest: datetime) -> Iterator[Record]:
        what = f"AIA {wavelength} synoptic image"
        others: list[Record] = []
        given = missed = False
        failures: list[SampleError] = []
        for slot, url in self._addresses(wanted, wavelength):
            if slot >= latest:
                continue
            try:
                record = self._look_at(url, slot, wavelength)
            except SampleError as error:
                # Going on at the first failure would let a passing fault choose the frame.
                failures.append(error)
                first = isinstance(error, PassingError) and url not in self._failed_once
                if first or len(failures) > _MOST_FAILURES:
                    self._failed_once.add(url)
                    raise
                missed = True
                continue
            missed |= record is None
            if record is None or record.distance(wanted) > self._tolerance or record.time > latest:
                continue
            if missed:
                record = record.standing_in(NEIGHBOUR)
            if not record.defect and not record.flawed:
                given = True
                yield record
                continue
            others.append(record)
            if sum(not record.defect for record in others) >= _MOST_FLAWED:
                break
        if any(not record.defect for record in others):
            for record in preferred([(others, self._tolerance)], wanted, what):
                yield record.standing_in(NEIGHBOUR) if missed else record  # the missed one may be flawless
        elif not given:
            raise failures[0] if failures else why_none((others, self._tolerance), wanted, what)

    def _addresses(self, wanted: datetime, wavelength: int) -> Iterator[tuple[datetime, str]]:
        """Nearest first. The near-real-time tree has an image every 3 minutes, and the other every 2."""
        trees = [("nrt/", 3, "%H%M%S")] * self._nrt + [("", 2, "%H%M")]
        hour = wanted.replace(minute=0, second=0, microsecond=0)
        for tree, step, clock in trees:
            count = int(self._tolerance / 60 + 60) // step + 1
            slots = (hour + timedelta(minutes=step * n) for n in range(-count, count + 1))
            for distance, slot in sorted((abs((slot - wanted).total_seconds()), slot) for slot in slots):
                if distance <= self._tolerance + 24:  # an image is taken within 24 s of its slot
                    name = f"AIA{slot:%Y%m%d}_{slot.strftime(clock)}_{wavelength:04d}.fits"
                    yield slot, f"{self._url}{tree}{slot:%Y/%m/%d/H%H}00/{name}"

    def _look_at(self, url: str, slot: datetime, wavelength: int) -> Record | None:
        header = self._cache.get(url)
        if header is None:
            with costing_one_frame():
                header = self._download_header(url)
            # A gap may be a passing fault of the server, so it is asked for again by the next run.
            self._cache.put({url: (header, bool(header) and is_settled(slot))})
        time = observed_at(header)
        if time is None or header.get("WAVELNTH") != wavelength:
            return None
        return Record(header | {"LVL_NUM": 1.5}, time, url, SERIES, url)

    def _download_header(self, url: str) -> Header:
        try:
            header = self._downloader.whole(url, lambda content: decode(content, {}, None, SERIES).header)
        except NotFoundError:
            return {}
        header.pop("BLANK", None)
        return header
