"""The flares that a command works on: read or downloaded, merged, and cut to a window."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TextIO

from flarepipe._errors import InputError
from flarepipe.catalog.duplicates import merge_duplicates
from flarepipe.catalog.entries import FlareList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.read import read_flare_list
from flarepipe.catalog.scales import on_scale, parse_flux_scale
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.shared.text import counted, parse_utc
from flarepipe.store.csv import write_csv
from flarepipe.store.workdir import Workdir

SOURCES = ("hek", "ncei")
PAPER_START = datetime(2010, 5, 1)  # when SDO's science data begin
PAPER_END = datetime(2018, 12, 31, 23, 59, 59)


def parse_window(start: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
    """The first and last peak time wanted, both included; None is open. A bare end date includes its day."""
    first = _parse_bound(start, "--start") if start else None
    last = _parse_bound(end, "--end") if end else None
    if end and last and re.fullmatch(r"\d{4}-?\d\d-?\d\d", end.strip()):
        last += timedelta(days=1, seconds=-1)
    if first and last and first > last:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")
    return first, last


def load_flares(
    workdir: Workdir,
    catalogs: Sequence[Path],
    start: datetime | None,
    end: datetime | None,
    progress: Progress,
    *,
    source: str = "hek",
    url: str | None = None,
    flux_scale: str | None = None,
) -> list[Flare]:
    """The flares of `catalogs`, or else of `source`, by peak time and each with a name of its own.

    A download with no `start` begins with SDO's data. With no `end` it runs to today, or with
    neither to the end of the paper's years. `flux_scale` converts every class to that scale.
    """
    if source not in SOURCES:
        raise InputError(f"Unknown flare list {source!r}. Choose one of: {', '.join(SOURCES)}.")
    if flux_scale:
        parse_flux_scale(flux_scale)
    if catalogs:
        return _joined(_read(catalogs, progress), start, end, progress, flux_scale)

    # Imported late, so that reading files does not wait for the HTTP stack.
    from flarepipe.stages.shared._flare_list_download import hek_lists, ncei_lists, utc_now

    now = utc_now()
    start, end = start or PAPER_START, min(end or (now if start else PAPER_END), now)
    if start > end:
        raise InputError(
            f"No flare list covers {start:%Y-%m-%d} to {end:%Y-%m-%d}. "
            "Give a --start that is before both --end and today."
        )
    lists = (hek_lists if source == "hek" else ncei_lists)(workdir, start, end, progress, url)
    return _joined(lists, start, end, progress, flux_scale)


def print_catalog(paths: Sequence[Path], file: TextIO, progress: Progress, flux_scale: str | None) -> None:
    """Write every flare of the lists as CSV."""
    flares = _joined(_read(paths, progress), None, None, progress, flux_scale)
    write_csv(
        file,
        ("peak_time", "goes_class", "flux", "noaa", "lon", "lat"),
        (
            (f.peak_time, f.goes_class, f"{f.flux:.6g}", f.noaa, _degrees(f.lon), _degrees(f.lat))
            for f in flares
        ),
    )


def _degrees(angle: float | None) -> str | None:
    return None if angle is None else f"{angle + 0.0:g}"


def _parse_bound(text: str, flag: str) -> datetime:
    moment = parse_utc(text)
    if moment is None:
        raise InputError(
            f"{flag} {text} is not a date. Write it as 2011-02-15, or as 2011-02-15T01:56 in UTC."
        )
    return moment


def _read(paths: Sequence[Path], progress: Progress) -> dict[str, FlareList]:
    lists = {str(path): read_flare_list(Path(path)) for path in paths}
    for name, found in lists.items():
        progress.note(
            "; ".join([f"{name}: {found.kind} with {counted(len(found.flares), 'flare')}", *found.notes])
            + "."
        )
    return lists


def _joined(
    lists: Mapping[str, FlareList],
    start: datetime | None,
    end: datetime | None,
    progress: Progress,
    flux_scale: str | None,
) -> list[Flare]:
    for name, found in lists.items():
        if counts := found.problem_counts(skipped=True):
            progress.warn(f"{name}: rows skipped: {counts}.")
        if counts := found.problem_counts(skipped=False):
            progress.warn(f"{name}: cells taken as unknown: {counts}.")
    listed = [flare for found in lists.values() for flare in found.flares]
    merged = merge_duplicates(listed)
    if flux_scale:
        scale = parse_flux_scale(flux_scale)
        # Rounding may give two classes of one peak the same name.
        merged = merge_duplicates(on_scale(flare, scale) for flare in merged)
    flares = [
        flare for flare in merged if (start or datetime.min) <= flare.peak_time <= (end or datetime.max)
    ]

    letters = Counter(flare.goes_class[0] for flare in flares)
    scales = Counter(flare.flux_scale for flare in flares)
    parts = [counted(len(flares), "flare")]
    if flares:
        parts[0] += f" ({', '.join(f'{letters[c]:,} {c}' for c in 'ABCMX' if letters[c])})"
    if len(scales) == 1:
        parts[0] += f" on the {flares[0].flux_scale} flux scale"
    if repeats := len(listed) - len(merged):
        parts.append(f"{counted(repeats, 'duplicate')} merged")
    if outside := len(merged) - len(flares):
        parts.append(f"{outside:,} outside the dates asked for")
    progress.note("; ".join(parts) + ".")
    if len(scales) > 1:
        progress.warn(
            f"Two flux scales are mixed: {scales['operational']:,} classes are operational and "
            f"{scales['science']:,} are science quality. An operational M1.0 is a science M1.4. "
            "Give --flux-scale operational or --flux-scale science to convert them to one."
        )
    return flares
