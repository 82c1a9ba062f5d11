"""`fetch --check`: one known flare through each route, to learn what JSOC supports and how fast it is."""

import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from flarepipe._errors import FlarepipeError, InputError
from flarepipe.archive.jsoc.source import JsocSource
from flarepipe.archive.records import Target
from flarepipe.stages.fetch._cost import Speed
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import open_source
from flarepipe.stages.progress import Progress
from flarepipe.store.query_cache import QueryCache
from flarepipe.store.raw import read_image
from flarepipe.store.workdir import Workdir

# An hour before the X2.2 flare of 2011-02-15 01:56.
KNOWN = Target(datetime(2011, 2, 15, 0, 56), noaa=11158)

_LIMIT_ON_EXPORTS = 300.0  # seconds
_TIMED_BYTES = 2**21  # about as many as the rows of a large patch


@dataclass(frozen=True)
class CheckResult:
    what: str
    works: bool | None  # None when it was not tried
    detail: str
    essential: bool = False  # to a fetch with the same options


def check_service(workdir: Workdir, options: FetchOptions, progress: Progress) -> list[CheckResult]:
    """Only the measured speed is kept. Raises ServiceError when JSOC answers no query at all."""
    if options.folders:
        raise InputError("--check tries JSOC, which --from does not use. Drop one of them.")
    results = []

    def attempt(what: str, trial: Callable[[], tuple[bool, str]], essential: bool = False) -> None:
        with progress.task(f"Trying {what}"):
            try:
                works, detail = trial()
            except FlarepipeError as error:
                works, detail = False, str(error).partition(" Nothing stored")[0]
        results.append(CheckResult(what, works, detail, essential))

    with tempfile.TemporaryDirectory(prefix="flarepipe-check-") as scratch:
        trials = _Trials(Path(scratch), options, progress)
        with trials.opened("rows") as (source, fetcher):
            results.append(CheckResult("SHARP queries", *trials.query(fetcher), essential=True))
            attempt("lists of times", lambda: trials.lists(source))
            attempt("response table", lambda: _table(source.response_table()))
            attempt("pointing table", lambda: _table(source.pointing_table([KNOWN.wanted])))
        attempt("route rows", lambda: trials.route("rows"), options.route == "rows")
        if "rows" in trials.routes:
            by_range = trials.routes["rows"] == {"rows"}
            detail = "only the needed rows are read" if by_range else "whole files: 5 times the bytes"
            results.append(CheckResult("Range requests", by_range, detail))
        attempt("route synoptic", lambda: trials.route("synoptic"), options.route == "synoptic")
        if options.email:
            attempt("route cutout", lambda: trials.route("cutout"), options.route == "cutout")
        else:
            results.append(CheckResult("route cutout", None, "needs --email"))
    if trials.speed:
        with closing(QueryCache(workdir.cache / "jsoc.sqlite")) as cache:
            trials.speed.save(cache, source.jsoc.url)
    return results


class _Trials:
    def __init__(self, scratch: Path, options: FetchOptions, progress: Progress) -> None:
        self.routes: dict[str, set[str]] = {}  # those by which the frames really came
        self.speed: Speed | None = None
        self._scratch, self._progress = scratch, progress
        self._options = FetchOptions(
            channels=("aia171", "aia1600", "hmi"), jsoc_url=options.jsoc_url, email=options.email, wait=0
        )
        self._query = 0.0  # seconds for each time asked for
        self._level1: np.ndarray | None = None

    @contextmanager
    def opened(self, route: str) -> Iterator[tuple[JsocSource, CutoutFetcher]]:
        """With nothing cached or stored."""
        folder = Workdir(Path(tempfile.mkdtemp(dir=self._scratch)))
        with open_source(folder, replace(self._options, route=route), self._progress) as source:
            assert isinstance(source, JsocSource)
            transport = source.jsoc.transport
            export = min(transport.patience.export, _LIMIT_ON_EXPORTS)
            transport.patience = replace(transport.patience, export=export)
            yield source, CutoutFetcher(folder.raw, source, self._options)

    def query(self, fetcher: CutoutFetcher) -> tuple[bool, str]:
        started = time.monotonic()
        place = fetcher.place(KNOWN)
        self._query = time.monotonic() - started
        if place.error:
            return False, str(place.error)
        return True, f"NOAA {KNOWN.noaa} is HARP {place.harp}; a query takes {self._query:.2f} s"

    def lists(self, source: JsocSource) -> tuple[bool, str]:
        times = [KNOWN.wanted - timedelta(minutes=12 * n) for n in range(1, source.sharps.batch_size + 1)]
        started = time.monotonic()
        source.sharps.expect([Target(wanted) for wanted in times], satisfied=lambda target, nearby: True)
        taken = time.monotonic() - started
        if sum(bool(next(source.patches(wanted)).records) for wanted in times) < 2:
            return False, "too few records came back to tell"
        self._query, size = taken / len(times), source.sharps.batch_size
        detail = f"{size} flares fit one query" if size > 2 else "each flare needs its own queries"
        return size > 2, f"{detail}; {len(times)} take {taken:.2f} s"

    def route(self, route: str) -> tuple[bool, str]:
        started = time.monotonic()
        with self.opened(route) as (source, fetcher):
            if source.exporter:
                source.exporter.check_address()
            frames = fetcher.observe(KNOWN, last_try=False).frames
            traffic, taken = source.jsoc.transport.traffic, time.monotonic() - started
            came = {frames[channel].route for channel in self._options.aia}
            cost = f"{traffic.requests} requests, {traffic.bytes / 1e6:.1f} MB"
            detail = f"{len(frames)} files, {cost}, {taken:.0f} s"
            if not came <= {route, "whole"} or (route != "rows" and "whole" in came):
                return False, f"fell back on {', '.join(sorted(came - {route}))}; {detail}"
            if self.speed is None:
                self.speed = self._timed_download(source)
                detail += f"; throughput {self.speed.rate / 1e6:.2f} MB/s"
        self.routes[route] = came
        pixels = read_image(fetcher.raw / frames["aia171"].path)[0]
        if route == "rows":
            self._level1 = pixels
        elif route == "cutout":
            self.speed = replace(self.speed, export=taken / len(self._options.aia))  # one for each series
            if self._level1 is not None:
                same = np.array_equal(pixels, self._level1, equal_nan=True)
                detail += "; the same pixels as rows" if same else "; not exactly the pixels of rows"
        return True, detail

    def _timed_download(self, source: JsocSource) -> Speed:
        transport, url = source.jsoc.transport, next(source.aia(KNOWN, 171)).location

        def timed(wanted: int) -> tuple[int, float]:
            transport.pause(transport.pace)  # which is no part of the time
            started = time.monotonic()
            size = transport.get(url, lambda reply: len(reply.body), span=(0, wanted))
            return max(size, 1), max(time.monotonic() - started, 1e-3)

        size, seconds = timed(_TIMED_BYTES)
        if size > _TIMED_BYTES:  # Range is ignored
            return Speed(self._query, request=transport.pace, rate=size / seconds, whole_file=size)
        request = min(timed(1)[1], 0.9 * seconds)
        return Speed(self._query, max(request, transport.pace), size / (seconds - request), whole_file=0)


def _table(rows: list[dict[str, str]]) -> tuple[bool, str]:
    return bool(rows), f"{len(rows)} rows"
