"""The flares that a command works on: read or downloaded, merged, and cut to a window."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, TextIO

from flarepipe._errors import InputError
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.duplicates import merge_duplicates
from flarepipe.catalog.entries import FlareList
from flarepipe.catalog.flare import Flare, FluxScale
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
    workdir: Workdir | None,
    catalogs: Sequence[Path],
    start: datetime | None,
    end: datetime | None,
    progress: Progress,
    **options: Any,
) -> list[Flare]:
    """The flares of `load_covered`."""
    return list(load_covered(workdir, catalogs, start, end, progress, **options).flares)


def load_covered(
    workdir: Workdir | None,
    catalogs: Sequence[Path],
    start: datetime | None,
    end: datetime | None,
    progress: Progress,
    *,
    source: str = "hek",
    url: str | None = None,
    flux_scale: str | None = None,
    wait: float = 60,
    before: timedelta = timedelta(0),
    after: timedelta = timedelta(0),
) -> CoveredList:
    """The flares of `catalogs`, or else of `source`, by peak time and each with a name of its own.

    A download with no `start` begins with SDO's data. With no `end` it runs to today, or with
    neither to the end of the paper's years. It is cached in `workdir`, and waits `wait` minutes
    for a service that stops answering. `flux_scale` converts every class to that scale.
    The list reaches `before` and `after` past the dates, for history and for labels.
    """
    if source not in SOURCES:
        raise InputError(f"Unknown flare list {source!r}. Choose one of: {', '.join(SOURCES)}.")
    scale = parse_flux_scale(flux_scale) if flux_scale else None
    if catalogs:
        lists = _read(catalogs, progress)
        whole = CoveredList.inferred(_joined(lists, progress, scale))
    else:
        # Imported late, so that reading files does not wait for the HTTP stack.
        from flarepipe.stages.shared._flare_list_download import Download, utc_now

        now = utc_now()
        start, end = start or PAPER_START, min(end or (now if start else PAPER_END), now)
        if start > end:
            raise InputError(
                f"No flare list covers {start:%Y-%m-%d} to {end:%Y-%m-%d}. "
                "Give a --start that is before both --end and today."
            )
        download = Download(workdir, _moved(start, -before), min(_moved(end, after), now), progress)
        (download.from_hek if source == "hek" else download.from_ncei)(url)
        lists = download.lists
        whole = CoveredList(_joined(lists, progress, scale), download.spans)
    start, end = start or datetime.min, end or datetime.max
    _describe(whole.between(start, end).flares, lists, len(whole.flares), progress)
    return whole.between(_moved(start, -before), _moved(end, after))


def _moved(time: datetime, by: timedelta) -> datetime:
    return time + max(datetime.min - time, min(by, datetime.max - time))


def print_catalog(paths: Sequence[Path], file: TextIO, progress: Progress, flux_scale: str | None) -> None:
    """Write every flare of the lists as CSV."""
    flares = load_covered(None, paths, None, None, progress, flux_scale=flux_scale).flares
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


def _joined(lists: Mapping[str, FlareList], progress: Progress, scale: FluxScale | None) -> list[Flare]:
    for name, found in lists.items():
        if counts := found.problem_counts(skipped=True):
            progress.warn(f"{name}: rows skipped: {counts}.")
        if counts := found.problem_counts(skipped=False):
            progress.warn(f"{name}: cells taken as unknown: {counts}.")
    listed = [flare for found in lists.values() for flare in found.flares]
    merged = merge_duplicates(listed)
    if scale:
        # Rounding may give two classes of one peak the same name.
        merged = merge_duplicates(on_scale(flare, scale) for flare in merged)
    return merged


def _describe(
    flares: Sequence[Flare], lists: Mapping[str, FlareList], merged: int, progress: Progress
) -> None:
    """`flares` are those within the dates, of the `merged` that `lists` hold without repeats."""
    letters = Counter(flare.goes_class[0] for flare in flares)
    scales = Counter(flare.flux_scale for flare in flares)
    parts = [counted(len(flares), "flare")]
    if flares:
        parts[0] += f" ({', '.join(f'{letters[c]:,} {c}' for c in 'ABCMX' if letters[c])})"
    if len(scales) == 1:
        parts[0] += f" on the {flares[0].flux_scale} flux scale"
    if repeats := sum(len(found.flares) for found in lists.values()) - merged:
        parts.append(f"{counted(repeats, 'duplicate')} merged")
    if outside := merged - len(flares):
        parts.append(f"{outside:,} outside the dates asked for")
    progress.note("; ".join(parts) + ".")
    if len(scales) > 1:
        progress.warn(
            f"Two flux scales are mixed: {scales['operational']:,} classes are operational and "
            f"{scales['science']:,} are science quality. An operational M1.0 is a science M1.4. "
            "Give --flux-scale operational or --flux-scale science to convert them to one."
        )
