"""Opening the source of images: the user's folders if any are given, else JSOC."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from flarepipe._channels import AIA_WAVELENGTHS, SEGMENTS
from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.archive.local.containers import files_below
from flarepipe.archive.local.source import DAMAGED, OTHER_HMI, SHARPS, LocalSource
from flarepipe.stages.fetch.calibration_tables import add_rows, download_tables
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
        yield _index_folders(workdir, options, progress, nrt)
        return

    # Imported late: drms loads pandas, which local files have no use for.
    from flarepipe.archive.jsoc.client import Jsoc
    from flarepipe.archive.jsoc.source import JsocSource
    from flarepipe.archive.transport import Patience, Transport

    pace = _PACE if options.jsoc_url is None or "stanford.edu" in options.jsoc_url else 0
    with (
        Transport("JSOC", Patience(outage=60 * options.wait), pace=pace, listener=progress) as transport,
        closing(QueryCache(workdir.cache / "jsoc.sqlite")) as cache,
    ):
        yield JsocSource(
            Jsoc(transport, cache, options.jsoc_url),
            segment=options.segment if options.channels else None,
            wavelengths=list(options.aia.values()),
            tolerance=60 * options.tolerance,
            route=options.route,
            email=options.email,
            nrt=nrt,
        )


def store_tables(
    workdir: Workdir, source: OpenSource, options: FetchOptions, times: Sequence[datetime], progress: Progress
) -> None:
    """Keep the source's calibration tables for AIA frames near these times."""
    if not (options.aia and times):
        return
    if isinstance(source, LocalSource):
        add_rows(workdir.response_table, source.response)
    else:
        download_tables(workdir, source, times, options.tolerance, progress)


def _index_folders(workdir: Workdir, options: FetchOptions, progress: Progress, nrt: bool) -> LocalSource:
    segment = options.segment if options.channels else ""  # every segment has the keywords
    source = LocalSource(
        segment, 60 * options.tolerance, progress.warn, nrt=nrt, aia_corrected=options.aia_corrected
    )
    files = files_below(map(Path, options.folders), workdir.raw)
    with progress.task("Indexing files", len(files)) as advance:
        for file in files:
            source.add(file)
            advance()
    source.close_index()

    others = f", {counted(source.count(OTHER_HMI), 'other HMI file')}" if source.count(OTHER_HMI) else ""
    aia = sum(map(source.count, AIA_WAVELENGTHS.values()))
    sharps = counted(source.count(SHARPS), f"SHARP {segment} file" if segment else "SHARP file")
    progress.note(f"Found {sharps}{others} and {counted(aia, 'AIA file')}.")
    skipped = {
        reason: f"{reason}: {files.count:,}, such as {'; '.join(files.examples.values())}."
        for reason, files in source.skipped.items()
    }
    if lack := _lack(source, options):
        lines = [f"  {line} {source.skipped[reason].cure}".rstrip() for reason, line in skipped.items()]
        raise InputError("\n".join([lack, "Files skipped:", *lines] if lines else [lack]))
    for reason, line in skipped.items():
        tell = progress.warn if reason == DAMAGED else progress.note
        tell(f"Files skipped, {line}")
    if source.unnamed and segment:
        progress.warn(
            f"{len(source.unnamed):,} HMI files, such as {source.unnamed[0]}, do not say which segment "
            f"they hold, and are taken for {options.segment}."
        )
    return source


def _lack(source: LocalSource, options: FetchOptions) -> str:
    """What keeps the folders from giving any sample, with its cure; empty if nothing does."""
    where = ", ".join(options.folders)
    if not source.count(SHARPS) + source.count(OTHER_HMI):
        other = next(name for name in SEGMENTS if name != options.segment)
        series = "hmi.sharp_cea_720s" + (" or hmi.M_720s" if options.segment == "magnetogram" else "")
        cure = f"export {series} from JSOC as FITS, or leave out --from to download it"
        if any(reason.endswith(f"segment {other}") for reason in source.skipped):
            cure = f"give --segment {other}"
        return (
            f"There is no hmi.sharp_cea_720s {options.segment} file with a full header in {where}, and "
            f"no other HMI file to make a patch of. To go on, {cure}."
        )
    if absent := [name for name, wavelength in options.aia.items() if not source.count(wavelength)]:
        present = ",".join(name for name in options.channels if name not in absent) or "hmi,pil"
        return f"There is no file of {', '.join(absent)} in {where}. Add some, or give --channels {present}."
    return ""
