"""Indexing the folders of `--from`, and telling the user what they hold."""

from collections.abc import Sequence
from pathlib import Path

from flarepipe._channels import AIA_WAVELENGTHS, SEGMENTS
from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.archive.local.containers import files_below
from flarepipe.archive.local.source import DAMAGED, OTHER_HMI, SHARPS, LocalSource
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.progress import Progress
from flarepipe.store.workdir import Workdir


def index_folders(
    workdir: Workdir, folders: Sequence[Path], wanted: FetchOptions, progress: Progress, nrt: bool
) -> LocalSource:
    source = LocalSource(
        wanted.segment, 60 * wanted.tolerance, progress.warn, nrt=nrt, aia_corrected=wanted.aia_corrected
    )
    files = files_below(map(Path, folders), workdir.raw)
    with progress.task("Indexing files", len(files)) as advance:
        for entry in files:
            source.add(entry)
            advance()
    source.close_index()

    others = f", {counted(source.count(OTHER_HMI), 'other HMI file')}" if source.count(OTHER_HMI) else ""
    aia = sum(map(source.count, AIA_WAVELENGTHS.values()))
    progress.note(
        f"Found {source.count(SHARPS):,} SHARP {wanted.segment} files{others} and {aia:,} AIA files."
    )
    skipped = {
        reason: f"{reason}: {len(entries):,}, such as {entries[0]}."
        for reason, entries in source.skipped.items()
    }
    if lack := _lack(source, wanted, ", ".join(map(str, folders))):
        lines = [f"  {line} {source.cures[reason]}".rstrip() for reason, line in skipped.items()]
        raise InputError("\n".join([lack, "Files skipped:", *lines] if lines else [lack]))
    for reason, line in skipped.items():
        (progress.warn if reason == DAMAGED else progress.note)(f"Files skipped, {line}")
    if source.unnamed:
        progress.warn(
            f"{len(source.unnamed):,} HMI files, such as {source.unnamed[0]}, do not say which segment "
            f"they hold, and are taken for {wanted.segment}."
        )
    return source


def _lack(source: LocalSource, wanted: FetchOptions, where: str) -> str:
    """What keeps the folders from giving any sample, with its cure; empty if nothing does."""
    if not source.count(SHARPS) + source.count(OTHER_HMI):
        other = next(name for name in SEGMENTS if name != wanted.segment)
        series = "hmi.sharp_cea_720s" + (" or hmi.M_720s" if wanted.segment == "magnetogram" else "")
        cure = f"export {series} from JSOC as FITS, or leave out --from to download it"
        if any(reason.endswith(f"segment {other}") for reason in source.skipped):
            cure = f"give --segment {other}"
        return (
            f"There is no hmi.sharp_cea_720s {wanted.segment} file with a full header in {where}, and "
            f"no other HMI file to make a patch of. To go on, {cure}."
        )
    if absent := [name for name, wavelength in wanted.aia.items() if not source.count(wavelength)]:
        present = ",".join(name for name in wanted.channels if name not in absent) or "hmi,pil"
        return f"There is no file of {', '.join(absent)} in {where}. Add some, or give --channels {present}."
    return ""
