"""JSOC as a source of images: its series, the three routes to AIA, and what each falls back on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby, islice

from flarepipe._errors import SampleError
from flarepipe.archive.calibration_tables import POINTING_KEYS, RESPONSE_KEYS, Rows, tidy_rows
from flarepipe.archive.fits import BoxFinder, Cutout
from flarepipe.archive.harp_matching import match_harp, patches_of
from flarepipe.archive.jsoc import _synoptic
from flarepipe.archive.jsoc._download import Downloader, costing_one_frame
from flarepipe.archive.jsoc._exports import Exporter, MisplacedError
from flarepipe.archive.jsoc._series import AiaSeries, SharpSeries
from flarepipe.archive.jsoc.client import EUV_SERIES, SHARP_SERIES, UV_SERIES, Jsoc, QueryError
from flarepipe.archive.records import OFFLINE, SYNOPTIC, FrameError, Nearby, Record, Target, preferred
from flarepipe.archive.source import Source
from flarepipe.archive.transport import NotFoundError, RequestError

_LEVEL1_TRIES = 3  # files of one channel that may fail before the synoptic archive is asked
_LOOK_BACK = (3 * 3600.0, 24 * 3600.0, 3 * 86400.0)  # seconds, for the newest patch
_STILL_ON_DISK = timedelta(minutes=30)  # the patches of one time appear over 20 minutes
_LATEST_TRIES = 15  # times, 12 minutes apart


class JsocSource(Source):
    def __init__(
        self,
        jsoc: Jsoc,
        *,
        segment: str | None,
        wavelengths: Sequence[int],
        tolerance: float,
        route: str,
        email: str | None = None,
        nrt: bool = False,
    ) -> None:
        """`tolerance` is in seconds. With no `segment`, a SHARP's record is all that is wanted of it."""
        self.jsoc, self.route = jsoc, route
        self.sharps = SharpSeries(jsoc, f"{SHARP_SERIES}_nrt" if nrt else SHARP_SERIES, segment, tolerance)
        self._downloader = Downloader(jsoc.transport)
        self.exporter = Exporter(jsoc, self._downloader, email) if route == "cutout" and email else None
        self._wavelengths, self._tolerance, self._nrt = tuple(wavelengths), tolerance, nrt
        self._listener = jsoc.transport.listener
        self._synoptic = _synoptic.SynopticArchive(jsoc, self._downloader, tolerance, nrt)
        self._level1: list[AiaSeries] = []
        for name, is_uv in (EUV_SERIES, False), (UV_SERIES, True):
            band = [wavelength for wavelength in wavelengths if (wavelength >= 1600) == is_uv]
            if band and route != "synoptic":
                self._level1.append(AiaSeries(jsoc, name, band, tolerance))

    def expect_patches(self, targets: Sequence[Target]) -> None:
        def satisfied(target: Target, nearby: Nearby) -> bool:
            found = {record.harp for record in nearby.flawless(target)}
            if target.is_any:
                return bool(found) and found == {record.harp for record in nearby.records}
            return match_harp(target, nearby.records) in found

        self.sharps.expect(targets, satisfied)

    def patches(self, wanted: datetime) -> Iterator[Nearby]:
        return self.sharps.widening(wanted)

    def patches_of(self, target: Target) -> tuple[int, Iterator[Record]]:
        return patches_of(target, self.patches(target.wanted))

    def expect_aia(self, targets: Sequence[Target]) -> None:
        def satisfied(series: AiaSeries, target: Target, nearby: Nearby) -> bool:
            found = {record.header.get("WAVELNTH") for record in nearby.flawless(target)}
            return found.issuperset(series.wavelengths)

        for series in self._level1:
            series.expect(targets, partial(satisfied, series))

    def aia(self, target: Target, wavelength: int) -> Iterator[Record]:
        series = next((series for series in self._level1 if wavelength in series.wavelengths), None)
        if series is None:
            yield from self._synoptic.candidates(target, wavelength)
            return
        widening = (nearby.having("WAVELNTH", wavelength) for nearby in series.widening(target.wanted))
        failure = None
        try:
            yield from islice(preferred(widening, target, f"AIA {wavelength} image"), _LEVEL1_TRIES)
        except SampleError as error:
            # Level 1 appears days late, and its files can be on tape. An eclipse spoils synoptic images too.
            if error.reason != OFFLINE and not self._nrt:
                raise
            failure = error
        try:
            for record in self._synoptic.candidates(target, wavelength):
                yield replace(record, stand_in=SYNOPTIC)
        except SampleError as error:
            raise failure or error from None

    def latest(self, now: datetime) -> datetime:
        """The newest time for which every current patch and each AIA channel has an image within tolerance.

        Where AIA is lacking for hours, it is the newest time of any patch. Raises SampleError.
        """
        for back in _LOOK_BACK:
            found = self.sharps.nearby(now - timedelta(seconds=back / 2), back / 2).records
            if usable := sorted((one for one in found if one.usable), key=lambda one: one.time):
                break
        else:
            detail = f"{self.sharps.name} has no usable patch of the last {back / 3600:g} h"
            raise SampleError("no SHARP near the time", detail)
        newest = {record.harp: record.time for record in usable}
        times = sorted({record.time for record in usable}, reverse=True)
        slowest = min(time for time in newest.values() if times[0] - time < _STILL_ON_DISK)
        complete = (time for time in times if (time - slowest).total_seconds() <= self._tolerance)
        return next(filter(self._has_aia, islice(complete, _LATEST_TRIES)), times[0])

    def label(self, record: Record) -> str:
        if record.harp is not None:
            return "nrt" if self._nrt else "jsoc"
        return "synoptic" if record.series == _synoptic.SERIES else "level1"

    def expect_reads(self, records: Sequence[Record]) -> None:
        if self.exporter:
            self.exporter.expect(records)

    def read(self, record: Record, find_box: BoxFinder | None = None) -> Cutout:
        try:
            with costing_one_frame():
                try:
                    return self._read(record, find_box)
                except NotFoundError:
                    if record.series == _synoptic.SERIES:
                        raise
                    self.jsoc.storage.wait_for(record.series, record.time, download=True)
                    return self._read(record, find_box)
        except FrameError as error:
            self._listener.log(f"Passed over: {error}")
            self.jsoc.cache.expire(record.query)  # the file may have moved
            raise

    def response_table(self) -> Rows:
        try:
            rows = self.jsoc.query("aia.response[][!1=1!]", RESPONSE_KEYS)  # every version
        except QueryError:
            rows = self.jsoc.query("aia.response[]", RESPONSE_KEYS)
        return tidy_rows(rows, RESPONSE_KEYS)

    def pointing_table(self, times: Sequence[datetime]) -> Rows:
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
            return all(next(self.aia(Target(time), wavelength), None) for wavelength in self._wavelengths)
        except SampleError:
            return False

    def _read(self, record: Record, find_box: BoxFinder | None) -> Cutout:
        probe = partial(self.jsoc.storage.works, record.series, record.time, download=True)
        if find_box is None:
            return self._downloader.image(record.location, record.header, None, "whole", probe)
        if record.series == _synoptic.SERIES:
            image = self._downloader.image(record.location, record.header, find_box, "synoptic")
            if self.route != "synoptic":
                self._listener.warn(
                    "Where JSOC has no level-1 AIA file online, the synoptic image stands in, whose pixels "
                    "are 4 times coarser. A rerun replaces it once the level-1 file is there."
                )
            return image
        if self.exporter:
            try:
                return self.exporter.read(record, find_box)
            except MisplacedError:
                self._listener.warn("Some exports lack the pixels asked for, so those are read by rows.")
        return self._downloader.rows(record.location, record.header, find_box, probe)
