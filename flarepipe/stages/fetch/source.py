"""Opening the source of images: the user's folders if any are given, else JSOC."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from flarepipe.archive.local.source import LocalSource
from flarepipe.imaging.geometry import patch_position
from flarepipe.stages.fetch._folders import index_folders
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.progress import Progress
from flarepipe.store.query_cache import QueryCache
from flarepipe.store.workdir import Workdir

if TYPE_CHECKING:
    from flarepipe.archive.jsoc.source import JsocSource

OpenSource: TypeAlias = "LocalSource | JsocSource"

_PACE = 0.1  # seconds between requests to the real JSOC, which has blocked heavy users


@contextmanager
def open_source(
    workdir: Workdir, options: FetchOptions, progress: Progress, nrt: bool = False
) -> Iterator[OpenSource]:
    if options.folders:
        yield index_folders(workdir, [Path(folder) for folder in options.folders], options, progress, nrt)
        return

    # Imported late: drms loads pandas, which local files have no use for.
    from flarepipe.archive.jsoc.client import Jsoc
    from flarepipe.archive.jsoc.source import JsocSource
    from flarepipe.archive.transport import Patience, Transport

    is_stanford = "stanford.edu" in (options.jsoc_url or "stanford.edu")
    with (
        Transport(
            "JSOC", Patience(outage=60 * options.wait), pace=_PACE if is_stanford else 0, listener=progress
        ) as transport,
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
