"""What is wanted of each region, and opening the source that has it."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flarepipe._channels import AIA_WAVELENGTHS
from flarepipe._errors import InputError
from flarepipe.archive._local import LocalSource, files_below
from flarepipe.imaging._geometry import patch_position
from flarepipe.stages._progress import Progress
from flarepipe.store._query_cache import QueryCache
from flarepipe.store._workdir import Workdir

if TYPE_CHECKING:
    from flarepipe.archive._jsoc_source import JsocSource

ROUTES = ("rows", "cutout", "synoptic")
SEGMENTS = ("Br", "magnetogram")
MAX_TOLERANCE = 1440.0  # minutes

_PACE = 0.1  # seconds between requests to the real JSOC, which has blocked heavy users


@dataclass(frozen=True)
class SourceOptions:
    """Where images come from: the `folders` if there are any, else JSOC."""

    folders: Sequence[Path] = ()
    jsoc_url: str | None = None
    route: str = "rows"
    email: str | None = None

    def check(self) -> None:
        if self.route not in ROUTES:
            raise InputError(f"Unknown route {self.route!r}. Give --route one of: {', '.join(ROUTES)}.")
        if self.folders and (self.jsoc_url or self.route != "rows"):
            raise InputError("--from reads local files, while --jsoc-url and --route are for JSOC. Drop one.")
        if self.route == "cutout" and not self.email:
            raise InputError(
                "--route cutout needs an address that is registered with JSOC. "
                "Give --email, or use --route rows, which needs none."
            )
        if self.jsoc_url is not None:
            from flarepipe.archive._jsoc import base_url

            base_url(self.jsoc_url)


@dataclass(frozen=True)
class Wanted:
    """What is wanted of each region."""

    channels: tuple[str, ...]
    segment: str
    tolerance: float  # minutes
    max_longitude: float

    @property
    def aia(self) -> dict[str, int]:
        return {name: AIA_WAVELENGTHS[name] for name in self.channels if name in AIA_WAVELENGTHS}

    def check(self) -> None:
        if self.segment not in SEGMENTS:
            raise InputError(
                f"Unknown segment {self.segment!r}. Give --segment one of: {', '.join(SEGMENTS)}."
            )
        if not 0 < self.tolerance <= MAX_TOLERANCE:
            raise InputError(
                f"--tolerance is {self.tolerance:g}. Give minutes above 0, up to {MAX_TOLERANCE:g}."
            )
        if not 0 <= self.max_longitude <= 180:
            raise InputError(f"--max-longitude is {self.max_longitude:g}. Give degrees from 0 to 180.")


@contextmanager
def open_source(
    workdir: Workdir, options: SourceOptions, wanted: Wanted, progress: Progress, nrt: bool = False
) -> Iterator["LocalSource | JsocSource"]:
    if options.folders:
        yield _index(workdir, options.folders, wanted, progress, nrt)
        return

    # Imported late: drms loads pandas, which local files have no use for.
    from flarepipe.archive._http import Transport
    from flarepipe.archive._jsoc import Jsoc
    from flarepipe.archive._jsoc_source import JsocSource

    is_stanford = "stanford.edu" in (options.jsoc_url or "stanford.edu")
    with (
        Transport("JSOC", pace=_PACE if is_stanford else 0, note=progress.note) as transport,
        closing(QueryCache(workdir.cache / "jsoc.sqlite")) as cache,
    ):
        yield JsocSource(
            Jsoc(transport, options.jsoc_url),
            cache,
            patch_position,
            progress.warn,
            segment=wanted.segment,
            wavelengths=list(wanted.aia.values()),
            tolerance=60 * wanted.tolerance,
            route=options.route,
            email=options.email,
            nrt=nrt,
        )


def _index(
    workdir: Workdir, folders: Sequence[Path], wanted: Wanted, progress: Progress, nrt: bool
) -> LocalSource:
    source = LocalSource(wanted.segment, 60 * wanted.tolerance, nrt)
    files = files_below(map(Path, folders), workdir.raw)
    with progress.task("Indexing files", len(files)) as advance:
        for path in files:
            source.add(path)
            advance()
    source.close_index()
    aia = sum(map(source.count, AIA_WAVELENGTHS.values()))
    progress.note(f"Found {source.count():,} SHARP {wanted.segment} files and {aia:,} AIA files.")
    for reason, paths in source.skipped.items():
        say = progress.warn if reason.startswith("damaged") else progress.note
        say(f"Files skipped, {reason}: {len(paths):,}, such as {paths[0]}.")
    if source.unnamed:
        progress.warn(
            f"{len(source.unnamed):,} SHARP files, such as {source.unnamed[0]}, do not say which segment "
            f"they hold, and are taken for {wanted.segment}."
        )
    where = ", ".join(map(str, folders))
    if not source.count():
        other = next(name for name in SEGMENTS if name != wanted.segment)
        cure = f"give --segment {other}" if f"SHARP segment {other}" in source.skipped else "check --from"
        raise InputError(
            f"There is no hmi.sharp_cea_720s {wanted.segment} file with a full header in {where}. "
            f"Add some, or {cure}."
        )
    if absent := [name for name, wavelength in wanted.aia.items() if not source.count(wavelength)]:
        present = ",".join(name for name in wanted.channels if name not in absent) or "hmi,pil"
        raise InputError(
            f"There is no file of {', '.join(absent)} in {where}. Add some, or give --channels {present}."
        )
    return source
