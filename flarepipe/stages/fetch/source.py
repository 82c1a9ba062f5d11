"""What is wanted of each region, and opening the source that has it."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from flarepipe._channels import AIA_WAVELENGTHS, SEGMENTS
from flarepipe._errors import InputError
from flarepipe.archive.local.source import LocalSource
from flarepipe.imaging.geometry import patch_position
from flarepipe.stages.fetch._folders import index_folders
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.query_cache import QueryCache
from flarepipe.store.workdir import Workdir

if TYPE_CHECKING:
    from flarepipe.archive.jsoc.source import JsocSource

ROUTES = ("rows", "cutout", "synoptic")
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
            from flarepipe.archive.jsoc.client import base_url

            base_url(self.jsoc_url)


@dataclass(frozen=True)
class ImageRequest:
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
    workdir: Workdir, options: SourceOptions, wanted: ImageRequest, progress: Progress, nrt: bool = False
) -> Iterator["LocalSource | JsocSource"]:
    if options.folders:
        yield index_folders(workdir, options.folders, wanted, progress, nrt)
        return

    # Imported late: drms loads pandas, which local files have no use for.
    from flarepipe.archive.jsoc.client import Jsoc
    from flarepipe.archive.jsoc.source import JsocSource
    from flarepipe.archive.transport import Transport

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
