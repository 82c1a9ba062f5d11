"""Indexing the folders of `--from`, and telling the user what they hold."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from flarepipe._channels import AIA_WAVELENGTHS, SEGMENTS
from flarepipe._errors import InputError
from flarepipe.archive.local.source import LocalSource, files_below
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.workdir import Workdir

if TYPE_CHECKING:
    from flarepipe.stages.fetch.source import ImageRequest


def index_folders(
    workdir: Workdir, folders: Sequence[Path], wanted: "ImageRequest", progress: Progress, nrt: bool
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
