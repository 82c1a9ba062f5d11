"""The checks of labels and regions that every way in shares."""

import re
from datetime import datetime

import numpy as np

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.catalog.classes import flux_of_class
from flarepipe.catalog.labels import QUIET, exact_label
from flarepipe.catalog.regions import parse_region
from flarepipe.stages.progress import Progress

_LARGEST_FLUX = 1e-2  # W/m², or X100; as labels, values up to this would all be C3.2
_LARGEST_LABEL = 3.5  # X100
_ROUNDING = 1e-6


def as_text(values: np.ndarray) -> np.ndarray:
    text = np.char.decode(values, "utf-8", "replace") if values.dtype.kind == "S" else values.astype(str)
    return np.char.strip(text)


def check_real(what: str, dtype: np.dtype) -> None:
    """`what` names the values in errors, as in "x in mine.npz"."""
    if dtype.kind not in "biuf":
        raise InputError(f"{what} is of type {dtype}. Save it as real numbers.")


def check_finite(what: str, finite: np.ndarray) -> None:
    if not finite.all():
        raise InputError(
            f"{what} is NaN, infinite or beyond float32 in {np.count_nonzero(~finite)} samples, "
            f"the first being number {finite.argmin()}. Fill or drop those."
        )


def as_labels(
    what: str, values: np.ndarray, kind: str | None, horizon: float | None, progress: Progress
) -> np.ndarray:
    """`kind` is "label", "flux" or "class", or None if the values must look like labels.

    Within a horizon, a flux of 0 or an empty class is a quiet sample.
    """
    if kind == "class":
        values = np.array([_flux(what, row, text) for row, text in enumerate(as_text(values).tolist())])
    elif values.dtype.kind in "US":
        raise InputError(
            f"{what} is text, such as {str(as_text(values)[0])[:40]!r}. If these are GOES classes, "
            "give --y-is class. Otherwise save labels: log10(peak flux in W/m²) + 5.5."
        )
    check_real(what, values.dtype)
    with np.errstate(invalid="ignore"):
        y = values.astype(np.float64)
    check_finite(what, np.abs(y) <= np.finfo(np.float32).max)
    if kind in ("flux", "class"):
        if not (is_flux := _is_flux(y)).all():
            raise InputError(
                f"{what} is {y[is_flux.argmin()]:g} for sample {is_flux.argmin()}, which is no flare's "
                f"peak flux. Give W/m², from 0 for none to {_LARGEST_FLUX:g}."
            )
        y = np.where(y > 0, exact_label(np.where(y > 0, y, 1.0)), QUIET)
    elif kind is None and (problem := label_problem(y)):
        if _looks_like_flux(y):
            raise InputError(f"{what} {problem} Or give --y-is flux. To fit y as it is, give --y-is label.")
        progress.warn(f"{what} {problem} Give --y-is label if y is as you want it.")

    is_quiet = y < QUIET + _ROUNDING
    if horizon is not None:
        return np.where(is_quiet, QUIET, y)
    if kind != "label" and (kind or y.min() == QUIET) and is_quiet.any():
        raise InputError(
            f"{what} marks {is_quiet.sum()} samples as quiet, and these have no size. Give --horizon for the "
            "chance of a flare within so many hours, and --flaring-only as well for its size."
            + ("" if kind else f" If {QUIET} is a plain number here, give --y-is label.")
        )
    return y


def label_problem(y: np.ndarray) -> str | None:
    """Why these finite values do not look like labels, with the cure. It goes on from their name."""
    flaring = y[np.abs(y - QUIET) > _ROUNDING]
    if not len(flaring):
        return None
    span = f"runs from {y.min():.3g} to {y.max():.3g}"
    if _looks_like_flux(y):
        return f"{span}, which looks like a peak flux in W/m². Use the label, np.log10(y) + 5.5."
    if (flaring == flaring.round()).all():
        cure = "Whole numbers, such as 1 for a flare and 0 for none, say nothing of a flare's size."
    elif np.median(flaring) < -2.5:
        cure = "Add 5.5 to a log flux."
    elif np.median(flaring) > 2.5 or np.abs(flaring).max() > _LARGEST_LABEL:
        cure = f"A label lies between {QUIET} and {_LARGEST_LABEL}, and M1.0 is 0.5."
    else:
        return None
    return (
        f"{span} and does not look like log10(peak flux in W/m²) + 5.5, so classes and their scores will "
        f"mean nothing. {cure}"
    )


def _is_flux(y: np.ndarray) -> np.ndarray:
    return (y >= 0) & (y <= _LARGEST_FLUX)


def _looks_like_flux(y: np.ndarray) -> bool:
    """A few may be fill values, such as -999."""
    flaring = y[(y != 0) & (y != QUIET)]
    return 2 * int(_is_flux(flaring).sum()) > len(flaring)


def _flux(what: str, row: int, text: str) -> float:
    try:
        return 0.0 if text.lower() in ("", "quiet", "none") else flux_of_class(text)
    except InputError as error:
        raise InputError(f"{what}, sample {row}: {error}") from None


def region_columns(
    what: str, cells: list[str], times: list[datetime] | None, progress: Progress
) -> dict[str, np.ndarray]:
    """`noaa`, in full and 0 where unknown; and `noaa_ars` if some cell lists several, as a HARP's may."""
    regions, unread = [], []
    for text, time in zip(cells, times or [datetime.min] * len(cells), strict=True):
        try:
            regions.append(_regions(text, time))
        except ValueError:
            regions.append([])
            unread.append(text)
    if unread:
        progress.warn(
            f"{what} is taken as unknown in {counted(len(unread), 'sample')}, where it is no NOAA number, "
            f"such as {unread[0][:40]!r}."
        )
    columns = {"noaa": np.array([numbers[0] if numbers else 0 for numbers in regions], np.int64)}
    if any(len(numbers) > 1 for numbers in regions):
        columns["noaa_ars"] = np.array([",".join(map(str, numbers)) for numbers in regions])
    return columns


def _regions(text: str, time: datetime) -> list[int]:
    listed = re.split(r"[,;|/ ]+", text.strip("[]() "))
    is_list = len(listed) > 1 and all(re.fullmatch("[0-9]{4,5}", part) for part in listed)
    return [noaa for part in (listed if is_list else [text]) if (noaa := parse_region(part, time))]
