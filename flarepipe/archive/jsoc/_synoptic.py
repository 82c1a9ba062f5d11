"""JSOC's synoptic archive: 1024x1024 level-1.5 AIA images at addresses that follow from the time."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from flarepipe._errors import SampleError
from flarepipe.archive.fits import decode
from flarepipe.archive.jsoc._download import Downloader, costing_one_frame
from flarepipe.archive.jsoc._series import is_settled
from flarepipe.archive.jsoc.client import Jsoc
from flarepipe.archive.keywords import Header, observed_at
from flarepipe.archive.records import Nearby, Record, Target, TransientError
from flarepipe.archive.transport import NotFoundError

SERIES = "synoptic"

_MOST_FLAWED = 4  # images downloaded in search of a flawless one
_MOST_FAILURES = 2


class SynopticArchive:
    """Nothing can be queried here, so an image is judged after its download, and the verdict is cached."""

    def __init__(self, jsoc: Jsoc, downloader: Downloader, tolerance: float, nrt: bool) -> None:
        self._url, self._downloader, self._cache = jsoc.synoptic_url, downloader, jsoc.cache
        self._tolerance, self._nrt = tolerance, nrt
        self._failed_once: set[str] = set()

    def candidates(self, target: Target, wavelength: int) -> Iterator[Record]:
        """The flawless images as they are found, and then the flawed ones."""
        others: list[Record] = []
        failures: list[SampleError] = []
        given = missed = False
        for slot, url in self._addresses(target.wanted, wavelength):
            if slot >= target.latest:
                continue
            try:
                record = self._look_at(url, slot, wavelength)
            except SampleError as error:
                # Going on at the first failure would let a transient fault choose the frame.
                is_first = isinstance(error, TransientError) and url not in self._failed_once
                failures.append(error)
                if is_first or len(failures) > _MOST_FAILURES:
                    self._failed_once.add(url)
                    raise
                record = None
            if record is None:
                missed = True  # it may have been the best, so whatever follows is a stand-in
            elif record.distance(target.wanted) > self._tolerance or record.time > target.latest:
                continue
            elif record.usable and not record.flawed:
                given = True
                yield record.standing_in() if missed else record
            else:
                others.append(record)
                if sum(other.usable for other in others) >= _MOST_FLAWED:
                    break
        nearby = Nearby(others, target.wanted, self._tolerance)
        for record in nearby.ranked(target):
            given = True
            yield record.standing_in() if missed else record
        if not given:
            raise failures[0] if failures else nearby.why_none(target, f"AIA {wavelength} synoptic image")

    def _addresses(self, wanted: datetime, wavelength: int) -> Iterator[tuple[datetime, str]]:
        """Nearest first. The near-real-time tree has an image every 3 minutes, and the other every 2."""
        trees = [("nrt/", 3, "%H%M%S"), ("", 2, "%H%M")] if self._nrt else [("", 2, "%H%M")]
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
