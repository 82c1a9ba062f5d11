"""Choosing among the files that claim to be one frame. Their names and order never decide."""

import zlib
from collections.abc import Sequence

import numpy as np

from flarepipe._errors import SampleError
from flarepipe.archive.fits import BoxFinder, RefusedError, area, clipped
from flarepipe.archive.keywords import number_of
from flarepipe.archive.local._values import TOO_FAINT, are_whole
from flarepipe.archive.local.containers import READ_ERRORS
from flarepipe.archive.local.plain import Plain, Reading, UnfitError
from flarepipe.archive.records import FrameError

UNREADABLE = "unreadable file"
REFUSED = "file is not the observation"
AMBIGUOUS = "different files for one frame"

_LEAST_SHARE = 0.4  # of a patch and its margin


def choose(rivals: Sequence[Plain], find_box: BoxFinder | None, corrected: bool) -> Reading:
    """The one that is plainly the original, or any of those that agree. Raises FrameError.

    Where the user says that the files are `corrected`, the original may be just the one that is not.
    """
    readings: list[Reading] = []
    errors: list[FrameError] = []
    least = 0.0
    for share, plain in sorted(((_share(p, find_box), p) for p in rivals), key=lambda pair: -pair[0]):
        if share < least or (errors and share < _LEAST_SHARE):  # a cutout of some other region
            break
        try:
            readings.append(plain.read(find_box))
            least = least or 0.8 * share
        except UnfitError as error:
            errors.append(RefusedError(REFUSED, f"{plain.source.name} is {error}. Give the original file"))
        except READ_ERRORS as error:
            errors.append(FrameError(UNREADABLE, f"{plain.source.name}: {error}"))
    if not readings:
        raise errors[0]

    ranks = [_rank(reading)[: 2 if corrected else None] for reading in readings]
    best = [reading for reading, rank in zip(readings, ranks, strict=True) if rank == min(ranks)]
    best.sort(key=lambda one: (-one.cutout.pixels.size, zlib.crc32(one.cutout.pixels.tobytes())))
    for other in best[1:]:
        if not _agree(best[0], other):
            one, two = sorted(reading.plain.source.name for reading in (best[0], other))
            raise RefusedError(
                AMBIGUOUS, f"{one} and {two} differ, and neither is plainly the original. Remove one"
            )
    if len(best) < len(readings) + len(errors):
        best[0].plain.did.append("taken as the original, beside other files of the same frame")
    return best[0]


def _share(plain: Plain, find_box: BoxFinder | None) -> float:
    """How much of what is wanted the file holds."""
    if find_box is None:
        return 1.0
    try:
        box = find_box(plain.header)
    except SampleError:
        return 0.0
    return area(clipped(box, (plain.header["NAXIS2"], plain.header["NAXIS1"]))) / area(box)


def _rank(reading: Reading) -> tuple[float, ...]:
    """Least for the file that shows the fewest signs of having been worked on."""
    plain, source = reading.plain, reading.plain.source
    level = plain.header.get("LVL_NUM", 1.0)
    is_raw = bool(source.kind.wavelength) and level < 1.5 and are_whole(np.nan_to_num(reading.values))
    return (
        reading.doubt not in ("", TOO_FAINT),  # a faint original must not lose to a brightened copy
        not (source.kind.wavelength or source.kind.segment),
        len(plain.did) + len(plain.assumed) + plain.moved,
        level,
        not is_raw,
        -(number_of(source.cards.get("CADENCE")) or 0),  # of HMI's two series, 720 s has less noise
    )


def _agree(one: Reading, other: Reading) -> bool:
    """Whether the two show the same values at the same places, in physical units."""
    source = other.plain.source
    try:
        rows, cols = source.grid.positions(one.plain.source.grid, one.box)
        theirs = source.at(rows, cols)[0] * other.plain.factor / other.plain.exposure
    except ValueError:
        return False
    ours = one.values / one.plain.exposure
    both = np.isfinite(ours) & np.isfinite(theirs)
    gap, size = (ours - theirs)[both], np.abs(ours[both]).sum()
    # Copies differ by the rounding of compression at most. Two cutouts that JSOC registered also differ by
    # its interpolation.
    same_pixels = all(np.abs(at[both] - np.rint(at[both])).max(initial=0) < 0.01 for at in (rows, cols))
    scatter, bias = (0.005, 0.001) if same_pixels else (0.05, 0.01)
    return bool(both.any() and np.abs(gap).sum() <= scatter * size and abs(gap.sum()) <= bias * size)
