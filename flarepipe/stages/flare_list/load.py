"""The flares that a command works on: read or downloaded, merged, and cut to a window."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

from flarepipe._errors import InputError, check_choice
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare, parse_flux_scale
from flarepipe.catalog.flare_list import FlareList
from flarepipe.catalog.read import read_flare_list
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.catalog.times import is_date, parse_time
from flarepipe.stages.flare_list.joined import JoinedLists
from flarepipe.stages.progress import Progress
from flarepipe.store.workdir import Workdir

SOURCES = ("hek", "ncei")
PAPER_START = datetime(2010, 5, 1)  # when SDO's science data begin
PAPER_END = datetime(2018, 12, 31, 23, 59, 59)

_FEW_FLARES = 25  # with none above B may be a true list of some quiet weeks, to which more will be added


def parse_window(start: str | None, end: str | None) -> tuple[datetime | None, datetime | None]:
    """The first and last peak time wanted, both included; None is open. A bare end date includes its day."""
    first = _parse_bound(start, "--start") if start else None
    last = _parse_bound(end, "--end") if end else None
    if end and last and ":" not in end and is_date(end):
        last += timedelta(days=1, seconds=-1)
    if first and last and first > last:
        raise InputError(f"--start {start} is after --end {end}. Swap them.")
    return first, last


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
    choices: ColumnChoices | None = None,
    for_labels: bool = False,
) -> CoveredList:
    """The flares of `catalogs`, or else of `source`, by peak time and each with a name of its own.

    A download with no `start` begins with SDO's data. With no `end` it runs to today, or with
    neither to the end of the paper's years. It is cached in `workdir`, and waits `wait` minutes
    for a service that stops answering. `flux_scale` converts every class to that scale.
    The list reaches `before` and `after` past the dates, for history and for labels.
    """
    check_choice(source, SOURCES, "flare list", "--flare-list")
    scale = parse_flux_scale(flux_scale) if flux_scale else None
    if catalogs:
        lists = {str(path): read_flare_list(Path(path), choices) for path in catalogs}
        joined = JoinedLists.of(lists, scale, progress)
        if for_labels:
            _check_for_labels(joined.flares, progress)
        whole = joined.covered()
    else:
        # Imported late, so that reading files does not wait for the HTTP stack.
        from flarepipe.stages.flare_list._download import Download, utc_now

        now = utc_now()
        default_end = now if start else PAPER_END
        start, end = start or PAPER_START, min(end or default_end, now)
        if start > end:
            raise InputError(
                f"No flare list covers {start:%Y-%m-%d} to {end:%Y-%m-%d}. "
                "Give a --start that is before both --end and today."
            )
        download = Download(workdir, _moved(start, -before), min(_moved(end, after), now), wait, progress)
        (download.from_hek if source == "hek" else download.from_ncei)(url)
        joined = JoinedLists.of({source.upper(): FlareList.joined(download.lists)}, scale, progress)
        whole = download.covered(joined.flares, needs_the_end=source == "hek" and not after)
    start, end = start or datetime.min, end or datetime.max
    joined.describe(whole.between(start, end).flares, progress)
    return whole.between(_moved(start, -before), _moved(end, after))


def _check_for_labels(flares: Sequence[Flare], progress: Progress) -> None:
    if not flares or any(flare.goes_class[0] in "CMX" for flare in flares):
        return
    message = (
        "The flare list has no flare above class B, so it cannot label the chance of a flare. Give "
        "a list of every class, or name the right column with --column class=NAME or flux=NAME."
    )
    if len(flares) > _FEW_FLARES:
        raise InputError(message)
    progress.warn(message)


def _moved(time: datetime, by: timedelta) -> datetime:
    return time + max(datetime.min - time, min(by, datetime.max - time))


def _parse_bound(text: str, flag: str) -> datetime:
    moment = parse_time(text)
    if moment is None:
        raise InputError(
            f"{flag} {text} is not a date. Write it as 2011-02-15, or as 2011-02-15T01:56 in UTC."
        )
    return moment
