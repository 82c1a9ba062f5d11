"""`fetch --check`: one known flare through each route, to learn what the service supports."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.io import fits

from flarepipe._errors import FlarepipeError, InputError
from flarepipe.archive.harp_matching import Target
from flarepipe.archive.jsoc.source import JsocSource
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.fetch.source import ImageRequest, SourceOptions, open_source
from flarepipe.stages.shared.offline import keep_astropy_offline
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.workdir import Workdir

# An hour before the X2.2 flare of 2011-02-15 01:56.
KNOWN = Target(datetime(2011, 2, 15, 0, 56), noaa=11158)

_WANTED = ImageRequest(("aia171", "aia1600", "hmi"), "Br", tolerance=24, max_longitude=60)
_LIMIT_ON_EXPORTS = 300.0  # seconds


@dataclass(frozen=True)
class Finding:
    what: str
    works: bool | None  # None when it was not tried
    detail: str
    essential: bool = False  # to a fetch with the same options


def check_service(options: SourceOptions, progress: Progress) -> list[Finding]:
    """Nothing is kept. Raises ServiceError when JSOC answers no query at all."""
    keep_astropy_offline()
    options.check()
    if options.folders:
        raise InputError("--check tries JSOC, which --from does not use. Drop one of them.")
    findings = []

    def attempt(what: str, trial: Callable[[], tuple[bool, str]], essential: bool = False) -> None:
        with progress.task(f"Trying {what}"):
            try:
                findings.append(Finding(what, *trial(), essential))
            except FlarepipeError as error:
                findings.append(Finding(what, False, str(error).partition(" Nothing stored")[0], essential))

    with tempfile.TemporaryDirectory(prefix="flarepipe-check-") as scratch:
        trials = _Trials(Path(scratch), options, progress)
        with open_source(Workdir(Path(scratch)), replace(options, route="rows"), _WANTED, progress) as source:
            assert isinstance(source, JsocSource)
            place = CutoutFetcher(Path(scratch), source, _WANTED).place(KNOWN)
            detail = ": ".join(place.trouble or [f"NOAA {KNOWN.noaa} is HARP {place.harp}"])
            findings.append(Finding("SHARP queries", not place.trouble, detail, essential=True))
            attempt("lists of times", lambda: _lists(source))
            attempt("response table", lambda: _table(source.response_table()))
            attempt("pointing table", lambda: _table(source.pointing_table([KNOWN.wanted])))
        attempt("route rows", lambda: trials.route("rows"), options.route == "rows")
        if "rows" in trials.routes:
            by_range = trials.routes["rows"] == {"rows"}
            detail = (
                "only the needed rows are read" if by_range else "whole files are read: 5 times the bytes"
            )
            findings.append(Finding("Range requests", by_range, detail))
        attempt("route synoptic", lambda: trials.route("synoptic"), options.route == "synoptic")
        if options.email:
            attempt("route cutout", lambda: trials.route("cutout"), options.route == "cutout")
        else:
            findings.append(Finding("route cutout", None, "needs --email"))
    return findings


class _Trials:
    def __init__(self, scratch: Path, options: SourceOptions, progress: Progress) -> None:
        self.routes: dict[str, set[str]] = {}  # those by which the frames really came
        self._scratch, self._options, self._progress = scratch, options, progress
        self._level1: np.ndarray | None = None

    def route(self, route: str) -> tuple[bool, str]:
        folder, started = Workdir(self._scratch / route), time.monotonic()
        with open_source(folder, replace(self._options, route=route), _WANTED, self._progress) as source:
            assert isinstance(source, JsocSource)
            transport = source.jsoc.transport
            transport.patience = replace(
                transport.patience, export=min(transport.patience.export, _LIMIT_ON_EXPORTS)
            )
            if source.exporter:
                source.exporter.check_address()
            frames = CutoutFetcher(folder.raw, source, _WANTED).observe(KNOWN, last_try=False).frames
        came = {frames[channel].route for channel in _WANTED.aia}
        cost = f"{transport.traffic.requests} requests, {transport.traffic.bytes / 1e6:.1f} MB"
        detail = f"{len(frames)} files, {cost}, {time.monotonic() - started:.0f} s"
        if not came <= {route, "whole"} or (route != "rows" and "whole" in came):
            return False, f"fell back on {', '.join(sorted(came - {route}))}; {detail}"
        self.routes[route] = came
        pixels = fits.getdata(folder.raw / frames["aia171"].path, memmap=False)
        if route == "rows":
            self._level1 = pixels
        elif route == "cutout" and self._level1 is not None:
            same = np.array_equal(pixels, self._level1, equal_nan=True)
            detail += "; the same pixels as rows" if same else "; not exactly the pixels of rows"
        return True, detail


def _lists(source: JsocSource) -> tuple[bool, str]:
    times = [KNOWN.wanted - timedelta(minutes=12 * n) for n in range(1, source.sharps.batch_size + 1)]
    source.sharps.expect(times, satisfied=lambda index, nearby: True)
    if sum(bool(next(source.patches(wanted))[0]) for wanted in times) < 2:
        return False, "too few records came back to tell"
    size = source.sharps.batch_size
    return size > 1, f"{size} flares fit one query" if size > 1 else "each flare needs its own queries"


def _table(rows: list[dict[str, str]]) -> tuple[bool, str]:
    return bool(rows), f"{len(rows)} rows"
