"""JSOC as a source of images: its series, the three routes to AIA, and what each falls back on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby, islice

from flarepipe._errors import SampleError
from flarepipe.archive._calibration_tables import POINTING_KEYS, RESPONSE_KEYS, tidy_rows
from flarepipe.archive.fits import BoxFinder, Image
from flarepipe.archive.harp_matching import Locator, Target, match_harp, of_harp
from flarepipe.archive.jsoc import _synoptic
from flarepipe.archive.jsoc._download import Downloader, costing_one_frame
from flarepipe.archive.jsoc._exports import Exporter, MisplacedError
from flarepipe.archive.jsoc._series import AiaSeries, SharpSeries
from flarepipe.archive.jsoc._storage import Storage
from flarepipe.archive.jsoc.client import EUV_SERIES, SHARP_SERIES, UV_SERIES, Jsoc, QueryError
from flarepipe.archive.jsoc.speed import Speed
from flarepipe.archive.records import OFFLINE, SYNOPTIC, FrameError, Nearby, Record, clean_within, preferred
from flarepipe.archive.source import Cache, Source, Table
from flarepipe.archive.transport import NotFoundError, RequestError

_LEVEL1_TRIES = 3  # files of one channel that may fail before the synoptic archive is asked
_LOOK_BACK = (3 * 3600.0, 24 * 3600.0, 3 * 86400.0)  # seconds, for the newest patch
_STILL_ON_DISK = timedelta(minutes=30)  # the patches of one time appear over 20 minutes
_LATEST_TRIES = 15  # times, 12 minutes apart


class JsocSource(Source):
    def __init__(
        self,
        jsoc: Jsoc,
        cache: Cache,
        locate: Locator,
        warn: Callable[[str], None],
        *,
        segment: str,
        wavelengths: Sequence[int],
        tolerance: float,
        route: str,
        email: str | None = None,
        nrt: bool = False,
    ) -> None:
        """`tolerance` is in seconds."""
        self.jsoc = jsoc
        self.route = route
        self._storage = Storage(jsoc, warn)
        self.sharps = SharpSeries(jsoc, cache, self._storage, SHARP_SERIES + "_nrt" * nrt, segment, tolerance)
        self.downloader = Downloader(jsoc.transport)
        self.exporter = Exporter(jsoc, self.downloader, email) if route == "cutout" and email else None
        self._cache, self._locate, self._warn, self._nrt = cache, locate, warn, nrt
        self._wavelengths, self._tolerance = tuple(wavelengths), tolerance
        self._speed = Speed.load(cache, jsoc.url)
        self._synoptic = _synoptic.SynopticArchive(jsoc.synoptic_url, self.downloader, cache, tolerance, nrt)
        bands = {
            EUV_SERIES: [w for w in wavelengths if w < 1600],
            UV_SERIES: [w for w in wavelengths if w >= 1600],
        }
        self._level1 = [
            AiaSeries(jsoc, cache, self._storage, name, band, tolerance)
            for name, band in bands.items()
            if band and route != "synoptic"
        ]

    def expect_patches(self, targets: Sequence[Target]) -> None:
        def satisfied(index: int, nearby: Nearby) -> bool:
            target = targets[index]
            own = nearby if target.is_any else of_harp(nearby, match_harp(target, nearby, self._locate))
            return bool(clean_within(own, target.wanted))

        self.sharps.expect([target.wanted for target in targets], satisfied)

    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        return self.sharps.widening(wanted)

    def expect_aia(self, times: Sequence[datetime]) -> None:
        def satisfied(series: AiaSeries, index: int, nearby: Nearby) -> bool:
            found = {record.header.get("WAVELNTH") for record in clean_within(nearby, times[index])}
            return found.issuperset(series.wavelengths)

        for series in self._level1:
            series.expect(times, partial(satisfied, series))

    def aia(self, wanted: datetime, wavelength: int, latest: datetime = datetime.max) -> Iterator[Record]:
        series = next((series for series in self._level1 if wavelength in series.wavelengths), None)
        if series is None:
            yield from self._synoptic.candidates(wanted, wavelength, latest)
            return
        widening = (
            ([r for r in records if r.header.get("WAVELNTH") == wavelength and r.time <= latest], reach)
            for records, reach in series.widening(wanted)
        )
        failure = None
        try:
            yield from islice(preferred(widening, wanted, f"AIA {wavelength} image"), _LEVEL1_TRIES)
        except SampleError as error:
            # Level 1 appears days late, and its files can be on tape. An eclipse spoils synoptic images too.
            if error.reason != OFFLINE and not self._nrt:
                raise
            failure = error
        try:
            for record in self._synoptic.candidates(wanted, wavelength, latest):
                yield replace(record, stand_in=SYNOPTIC)
        except SampleError as error:
            raise failure or error from None

    def latest(self, now: datetime) -> datetime:
        """The newest time for which every current patch and each AIA channel has an image within tolerance.

        Where AIA is lacking for hours, it is the newest time of any patch. Raises SampleError.
        """
        for back in _LOOK_BACK:
            found = self.sharps.nearby(now - timedelta(seconds=back / 2), back / 2)[0]
            if usable := sorted((r for r in found if r.location and not r.defect), key=lambda r: r.time):
                break
        else:
            raise SampleError(
                "no SHARP near the time",
                f"{self.sharps.name} has no usable patch of the last {back / 3600:g} h",
            )
        newest = {record.harp: record.time for record in usable}
        times = sorted({record.time for record in usable}, reverse=True)
        slowest = min(time for time in newest.values() if times[0] - time < _STILL_ON_DISK)
        complete = (time for time in times if (time - slowest).total_seconds() <= self._tolerance)
        return next(filter(self._has_aia, islice(complete, _LATEST_TRIES)), times[0])

    def seconds_for(self, samples: int, requests: int, size: int) -> float | None:
        """How long a fetch of so many requests and bytes takes; None until `--check` has timed JSOC."""
        if (speed := self._speed) is None:
            return None
        if self.route == "rows":
            size = max(size, samples * len(self._wavelengths) * speed.whole_file)
        each_series = speed.query + speed.export * (self.route == "cutout")
        each_request = max(speed.request, self.jsoc.transport.pace)
        return samples * len(self._level1) * each_series + requests * each_request + size / speed.rate

    def label(self, record: Record) -> str:
        if record.harp is not None:
            return "nrt" if self._nrt else "jsoc"
        return "synoptic" if record.series == _synoptic.SERIES else "level1"

    def expect_reads(self, records: Sequence[Record]) -> None:
        if self.exporter:
            self.exporter.expect(records)

    def read(self, record: Record, find_box: BoxFinder | None = None) -> Image:
        try:
            with costing_one_frame():
                try:
                    return self._read(record, find_box)
                except NotFoundError:
                    if record.series == _synoptic.SERIES:
                        raise
                    self._storage.wait_for(record.series, record.time, download=True)
                    return self._read(record, find_box)
        except FrameError as error:
            self.jsoc.transport.listener.log(f"Passed over: {error}")
            self._cache.expire(record.query)  # the file may have moved
            raise

    def response_table(self) -> Table:
        try:
            rows = self.jsoc.query("aia.response[][!1=1!]", RESPONSE_KEYS)  # every version
        except QueryError:
            rows = self.jsoc.query("aia.response[]", RESPONSE_KEYS)
        return tidy_rows(rows, RESPONSE_KEYS)

    def pointing_table(self, times: Sequence[datetime]) -> Table:
        """The rows that span sorted times; by months if JSOC fails to send them at once."""
        start = times[0] - timedelta(hours=12)  # rows are keyed by their start
        span = f"{start:%Y-%m-%dT%H:%M:%S}Z-{times[-1]:%Y-%m-%dT%H:%M:%S}Z"
        months = [list(month) for _, month in groupby(times, key=lambda time: (time.year, time.month))]
        try:
            rows = self.jsoc.query(f"aia.master_pointing3h[{span}]", POINTING_KEYS, divisible=len(months) > 1)
            return tidy_rows(rows, POINTING_KEYS)
        except RequestError:
            if len(months) == 1:
                raise
            return [row for month in months for row in self.pointing_table(month)]

    def _has_aia(self, time: datetime) -> bool:
        try:
            return all(next(self.aia(time, wavelength), None) for wavelength in self._wavelengths)
        except SampleError:
            return False

    def _read(self, record: Record, find_box: BoxFinder | None) -> Image:
        probe = partial(self._storage.works, record.series, record.time, download=True)
        if find_box is None:
            return self.downloader.image(record.location, record.header, None, "whole", probe)
        if record.series == _synoptic.SERIES:
            image = self.downloader.image(record.location, record.header, find_box, "synoptic")
            if self.route != "synoptic":
                self._warn(
                    "Where JSOC has no level-1 AIA file online, the synoptic image stands in, whose pixels "
                    "are 4 times coarser. A rerun replaces it once the level-1 file is there."
                )
            return image
        if self.exporter:
            try:
                return self.exporter.read(record, find_box)
            except MisplacedError:
                self._warn("Some exports do not hold the pixels asked for; those frames are read by rows.")
        return self.downloader.rows(record.location, record.header, find_box, probe)
