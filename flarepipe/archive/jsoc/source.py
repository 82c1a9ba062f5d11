"""JSOC as a source of images: its series, the three routes to AIA, and what each falls back on."""

from collections.abc import Callable, Iterator, Sequence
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
from flarepipe.archive.jsoc.client import Jsoc, QueryError
from flarepipe.archive.records import OFFLINE, FrameError, Nearby, Record, clean_within, preferred
from flarepipe.archive.source import Cache, Source, Table
from flarepipe.archive.transport import RequestError

_LEVEL1_TRIES = 3  # files of one channel that may fail before the synoptic archive is asked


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
        self.sharps = SharpSeries(jsoc, cache, "hmi.sharp_cea_720s" + "_nrt" * nrt, segment, tolerance)
        self.downloader = Downloader(jsoc.transport)
        self.exporter = Exporter(jsoc, self.downloader, email) if route == "cutout" and email else None
        self._cache, self._locate, self._warn, self._nrt = cache, locate, warn, nrt
        self._synoptic = _synoptic.SynopticArchive(jsoc.synoptic_url, self.downloader, cache, tolerance, nrt)
        bands = {
            "aia.lev1_euv_12s": [w for w in wavelengths if w < 1600],
            "aia.lev1_uv_24s": [w for w in wavelengths if w >= 1600],
        }
        self._level1 = [
            AiaSeries(jsoc, cache, name, band, tolerance)
            for name, band in bands.items()
            if band and route != "synoptic"
        ]
        # A rerun may have only bad files left to ask for, and must not conclude that JSOC is down.
        self._good_file_key, self._has_read = f"{jsoc.url} a file that came", False
        if good_file := cache.get(self._good_file_key):
            jsoc.transport.vouch_for(good_file)

    def expect_patches(self, targets: Sequence[Target]) -> None:
        def satisfied(index: int, nearby: Nearby) -> bool:
            own = of_harp(nearby, match_harp(targets[index], nearby, self._locate))
            return bool(clean_within(own, targets[index].wanted))

        self.sharps.expect([target.wanted for target in targets], satisfied)

    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        return self.sharps.widening(wanted)

    def expect_aia(self, times: Sequence[datetime]) -> None:
        def satisfied(series: AiaSeries, index: int, nearby: Nearby) -> bool:
            found = {record.header.get("WAVELNTH") for record in clean_within(nearby, times[index])}
            return found.issuperset(series.wavelengths)

        for series in self._level1:
            series.expect(times, partial(satisfied, series))

    def aia(self, wanted: datetime, wavelength: int) -> Iterator[Record]:
        series = next((series for series in self._level1 if wavelength in series.wavelengths), None)
        if series is None:
            yield from self._synoptic.candidates(wanted, wavelength)
            return
        widening = (
            ([record for record in records if record.header.get("WAVELNTH") == wavelength], reach)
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
            yield from self._synoptic.candidates(wanted, wavelength)
        except SampleError as error:
            raise failure or error from None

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
                image = self._read(record, find_box)
        except FrameError:
            self._cache.expire(record.query)  # the file may have moved
            raise
        if record.harp is not None and not self._has_read:
            self._cache.put({self._good_file_key: (record.location, True)})
            self._has_read = True
        return image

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
        try:
            return tidy_rows(self.jsoc.query(f"aia.master_pointing3h[{span}]", POINTING_KEYS), POINTING_KEYS)
        except RequestError:
            months = [list(month) for _, month in groupby(times, key=lambda time: (time.year, time.month))]
            if len(months) == 1:
                raise
            return [row for month in months for row in self.pointing_table(month)]

    def _read(self, record: Record, find_box: BoxFinder | None) -> Image:
        if find_box is None:
            return self.downloader.image(record.location, record.header, None, "whole")
        if record.series == _synoptic.SERIES:
            image = self.downloader.image(record.location, record.header, find_box, "synoptic")
            if self.route != "synoptic":
                self._warn(
                    "Where JSOC has no level-1 AIA file online, the synoptic image is used, whose pixels "
                    "are 4 times coarser. Such frames are recorded with the route `synoptic`."
                )
            return image
        if self.exporter:
            try:
                return self.exporter.read(record, find_box)
            except MisplacedError:
                self._warn("Some exports do not hold the pixels asked for; those frames are read by rows.")
        return self.downloader.rows(record.location, record.header, find_box)
