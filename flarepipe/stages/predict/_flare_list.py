"""The flare list from which `predict` takes a region's history, and its position where JSOC has no number."""

from datetime import datetime
from pathlib import Path

from flarepipe._errors import ServiceError
from flarepipe.catalog.coverage import CoveredList, seconds
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.progress import Progress
from flarepipe.store.flare_lists import read_kept
from flarepipe.store.workdir import Workdir


def flare_list(
    workdir: Workdir,
    options: FetchOptions,
    start: datetime,
    end: datetime,
    progress: Progress,
    download: bool,
) -> CoveredList:
    """The user's lists; else the folder's, if it covers these times or nothing may be downloaded."""
    if not options.catalogs:
        kept = read_kept(workdir) or CoveredList([], [])
        if not download or kept.covers(seconds([start]), seconds([end]))[0]:
            return kept.between(start, end)
    try:
        return load_covered(
            workdir,
            [Path(path) for path in options.catalogs],
            start,
            end,
            progress,
            source=options.flare_list,
            url=options.flare_list_url,
            wait=options.wait,
        )
    except ServiceError as error:
        raise ServiceError(
            f"{error} The forecast needs the flares of {start:%Y-%m-%d} to {end:%Y-%m-%d}; "
            "--catalog takes them from a file."
        ) from error
