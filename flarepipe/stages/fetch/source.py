"""Opening the source of images: the user's folders if any are given, else JSOC."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flarepipe.archive.local.source import LocalSource
from flarepipe.imaging.geometry import patch_position
from flarepipe.stages.fetch._folders import index_folders
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.query_cache import QueryCache
from flarepipe.store.workdir import Workdir

if TYPE_CHECKING:
    from flarepipe.archive.jsoc.source import JsocSource

_PACE = 0.1  # seconds between requests to the real JSOC, which has blocked heavy users

ImageRequest = FetchOptions  # TRANSITIONAL


@dataclass(frozen=True)
class SourceOptions:  # TRANSITIONAL
    folders: Sequence[Path] = ()
    jsoc_url: str | None = None
    route: str = "rows"
    email: str | None = None

    def check(self) -> None:
        FetchOptions(**vars(self))


def open_source(workdir: Workdir, options: Any, *rest: Any, **named: Any) -> Any:  # TRANSITIONAL
    if isinstance(rest[0], FetchOptions):
        source = {name: getattr(options, name) for name in ("folders", "jsoc_url", "route", "email")}
        options, rest = replace(rest[0], **source), rest[1:]
    return _open_source(workdir, options, *rest, **named)


@contextmanager
def _open_source(
    workdir: Workdir, options: FetchOptions, progress: Progress, nrt: bool = False
) -> Iterator["LocalSource | JsocSource"]:
    if options.folders:
        yield index_folders(workdir, [Path(folder) for folder in options.folders], options, progress, nrt)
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
            segment=options.segment,
            wavelengths=list(options.aia.values()),
            tolerance=60 * options.tolerance,
            route=options.route,
            email=options.email,
            nrt=nrt,
        )
