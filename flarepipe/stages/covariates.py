"""The plain numbers that go beside the images, and what the user should know of them."""

from collections.abc import Sequence
from datetime import datetime
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.archive.keywords import SHARP_PARAMETERS
from flarepipe.catalog import history, spots
from flarepipe.catalog.coverage import DAY, CoveredList, Regions, Span, seconds
from flarepipe.catalog.labels import Labels, disk_labels, label
from flarepipe.catalog.region_list import RegionList
from flarepipe.catalog.selection import is_strong
from flarepipe.stages.progress import Progress
from flarepipe.store.tensors import CovariateTable, Tensors

NAMES = {"history": history.NAMES, "sharp": SHARP_PARAMETERS, "spots": spots.NAMES}

_MANY_REGIONS = 20  # too many for none to have flared
_CURES = {  # for tensors that lack a kind of covariates, by their source
    ("history", "preprocess"): "Run `fetch` and `preprocess` again, with a flare list that covers the days "
    "before the samples; no image is downloaded twice",
    ("sharp", "preprocess"): "Run `fetch` and `preprocess` again, which adds the keywords that JSOC or your "
    "files' headers have; no image is downloaded twice",
    ("spots", "preprocess"): "Run `fetch` with --regions, then `preprocess`; no image is downloaded twice",
    ("history", "import"): "Run `import` again with --catalog, on samples with a time and a NOAA number",
    ("spots", "import"): "Run `import` again with --regions, on samples with a time and a NOAA number",
}


def named(kinds: dict[str, np.ndarray]) -> dict[str, CovariateTable]:
    return {kind: CovariateTable(NAMES[kind], values) for kind, values in kinds.items()}


def history_of(
    listed: CoveredList | None, times: ArrayLike | Sequence[datetime], regions: Regions, progress: Progress
) -> np.ndarray:
    """`history.history`, with a warning of whatever is missing from it."""
    if listed is None:
        return np.full((len(regions), len(history.NAMES)), np.nan)
    values = history.history(listed, times, regions)
    uncovered = np.isnan(values).all(axis=1)
    if uncovered.any():
        progress.warn(
            f"The flare list does not cover the {history.DAYS_BEFORE} days before {uncovered.sum():,} of "
            f"{counted(len(values), 'sample')}, so their history is missing. "
            f"It covers {describe(listed.spans)}. Give --catalog a list that holds those days."
        )
    if not uncovered.all():
        _warn_of_the_list(listed, seconds(times)[~uncovered], list(compress(regions, ~uncovered)), progress)
    return values


def warn_of_lag(listed: CoveredList, time: int, progress: Progress) -> None:
    """Say what history takes as quiet before `time`, in `seconds`, and warn if a late list is likely."""
    end = listed.spans[-1][1]
    late = time - seconds([end])[0]
    gap = (
        f"The flare list ends at {end:%Y-%m-%d %H:%M}, {late / 3600:.0f} h before the last forecast. "
        "History takes those hours as quiet."
    )
    advice = "If flares are missing, the forecast is too low. Try later, or give --catalog a newer list."
    if late >= 3600 and late > 2 * listed.mean_wait:
        progress.warn(f"{gap} {advice}")
    elif listed.flares and (silent := time - listed.peaks[-1]) > max(8 * listed.mean_wait, DAY):
        # Events of other types show that SWPC's feed is alive, but not that its X-ray reports are.
        progress.warn(f"The list has no flare in its last {silent / 3600:.0f} h, which is unusual. {advice}")
    elif late >= 3600:
        progress.note(gap)


def _warn_of_the_list(listed: CoveredList, times: np.ndarray, regions: Regions, progress: Progress) -> None:
    warn_of_lag(listed, times.max(), progress)
    flaring = {flare.noaa for flare in listed.flares if flare.noaa}
    numbers = {noaa for row in regions for noaa in row if noaa}
    if not flaring:
        progress.warn("The flare list names no NOAA region, so history is that of the whole Sun alone.")
    elif unknown := sum(not any(row) for row in regions):
        progress.note(
            f"History is the whole Sun's alone for {counted(unknown, 'sample')} with no NOAA number."
        )
    if flaring and len(numbers) >= _MANY_REGIONS and not numbers & flaring:
        progress.warn(
            f"None of the samples' {len(numbers):,} regions has a flare in the list. "
            "Check that they are NOAA numbers, and not those of HARPs."
        )
    if listed.flares and all(map(is_strong, listed.flares)):
        progress.warn(
            "The flare list holds only M and X flares, so a time with smaller ones looks quiet. "
            "Give --catalog a list of every class."
        )


def spots_of(
    listed: RegionList | None, times: ArrayLike | Sequence[datetime], regions: Regions, progress: Progress
) -> np.ndarray:
    """`spots.spots`, with a warning of the times that the list does not cover."""
    values = spots.spots(listed or RegionList({}), times, regions)
    moments = np.asarray(times, dtype="datetime64[s]").tolist()
    if listed and (uncovered := [time for time in moments if listed.report_day(time) is None]):
        progress.warn(
            f"The region list has no report for {len(uncovered):,} of {counted(len(moments), 'sample')}, "
            f"the first on {min(uncovered):%Y-%m-%d}, so their spots are missing. "
            "Give --regions a list that holds those days."
        )
    return values


def covariates_of(
    tensors: Tensors, kinds: tuple[str, ...], progress: Progress, otherwise: str
) -> dict[str, np.ndarray]:
    """These kinds, which the file must hold. `otherwise` is the cure where it cannot be made to."""
    for kind in kinds:
        if kind not in tensors.covariates:
            cure = _CURES.get((kind, tensors.provenance.source), "Make the samples with `fetch`")
            raise InputError(f"{tensors.path} holds no {kind} covariates. {cure}. Or {otherwise}.")
        if missing := int(np.isnan(tensors.covariates[kind]).all(axis=1).sum()):
            progress.warn(
                f"The {kind} covariates are missing for {missing:,} of {counted(len(tensors), 'sample')}, "
                "so the model estimates them."
            )
    return {kind: tensors.covariates[kind] for kind in kinds}


def window_labels(
    listed: CoveredList, times: ArrayLike | Sequence[datetime], regions: Regions, horizon: float
) -> dict[str, np.ndarray]:
    """The columns of a chance: the label of the window before, for persistence, and the whole Sun's label."""
    earlier = (seconds(times) - round(3600 * horizon)).astype("datetime64[s]")
    return {
        "previous_y": label(listed, earlier, regions, horizon).y,
        "disk_y": disk_labels(listed, times, horizon),
    }


def report_labels(labels: Labels, progress: Progress) -> None:
    """Say how many flares could make a window look quiet."""
    if labels.regionless:
        strong = sum(flare.goes_class[0] in "CMX" for flare in labels.regionless)
        progress.warn(
            f"No region could be given to {counted(len(labels.regionless), 'flare')} in the samples' windows "
            f"({strong:,} of class C or above), so some windows may look quieter than they were."
        )


def describe(spans: Sequence[Span]) -> str:
    parts = [f"{start:%Y-%m-%d} to {end:%Y-%m-%d}" for start, end in spans]
    if len(parts) > 4:
        parts[2:-1] = [f"{len(parts) - 3} more spans"]
    return ", ".join(parts) or "no time"
