"""Choosing among the files that claim to be one frame. Their names and order never decide."""

import zlib
from collections.abc import Sequence

import numpy as np

from flarepipe.archive.fits import BoxFinder, share_held
from flarepipe.archive.keywords import number_of
from flarepipe.archive.local._values import TOO_FAINT, NotObservedError, are_whole
from flarepipe.archive.local.containers import READ_ERRORS
from flarepipe.archive.local.conversion import Conversion, ConvertedImage
from flarepipe.archive.records import FrameError, RefusedFileError

UNREADABLE = "unreadable file"

_LEAST_SHARE = 0.4  # of a patch and its margin


def choose(duplicates: Sequence[Conversion], find_box: BoxFinder | None, corrected: bool) -> ConvertedImage:
    """The one that is plainly the original, or any of those that agree. Raises FrameError.

    Where the user says that the files are `corrected`, the original may be just the one that is not.
    """
    shares = dict.fromkeys(duplicates, 1.0)
    if find_box and len(duplicates) > 1:
        shares = {one: share_held(one.header, find_box) for one in duplicates}
    images: list[ConvertedImage] = []
    errors: list[FrameError] = []
    least = 0.0
    for one in sorted(duplicates, key=lambda one: -shares[one]):
        if shares[one] < least or (errors and shares[one] < _LEAST_SHARE):  # a cutout of some other region
            break
        try:
            images.append(one.read(find_box))
            least = least or 0.8 * shares[one]  # the others must hold nearly as much as the first
        except NotObservedError as error:
            detail = f"{one.source.name} is {error}. Give the original file"
            errors.append(RefusedFileError("file is not the observation", detail))
        except READ_ERRORS as error:
            errors.append(FrameError(UNREADABLE, f"{one.source.name}: {error}"))
    if not images:
        raise errors[0]

    ranks = [_rank(image)[:2] if corrected else _rank(image) for image in images]
    best = [image for image, rank in zip(images, ranks, strict=True) if rank == min(ranks)]
    best.sort(key=lambda image: (-image.cutout.pixels.size, zlib.crc32(image.cutout.pixels.tobytes())))
    for other in best[1:]:
        if not _agree(best[0], other):
            first, second = sorted(image.conversion.source.name for image in (best[0], other))
            detail = f"{first} and {second} differ, and neither is plainly the original. Remove one"
            raise RefusedFileError("different files for one frame", detail)
    if len(best) < len(images) + len(errors):
        best[0].conversion.did.append("taken as the original, beside other files of the same frame")
    return best[0]


def _rank(image: ConvertedImage) -> tuple[float, ...]:
    """Least for the file that shows the fewest signs of having been worked on."""
    conversion, source = image.conversion, image.conversion.source
    level = conversion.header.get("LVL_NUM", 1.0)
    is_raw = bool(source.kind.wavelength) and level < 1.5 and are_whole(np.nan_to_num(image.values))
    return (
        image.warning not in ("", TOO_FAINT),  # a faint original must not lose to a brightened copy
        not (source.kind.wavelength or source.kind.segment),
        len(conversion.did) + len(conversion.assumed) + conversion.moved,
        level,
        not is_raw,
        -(number_of(source.cards.get("CADENCE")) or 0),  # of HMI's two series, 720 s has less noise
    )


def _agree(one: ConvertedImage, other: ConvertedImage) -> bool:
    """Whether the two show the same values at the same places, in physical units."""
    source = other.conversion.source
    try:
        rows, cols = source.grid.positions(one.conversion.source.grid, one.box)
        theirs = source.at(rows, cols)[0] * other.conversion.factor / other.conversion.exposure
    except ValueError:
        return False
    ours = one.values / one.conversion.exposure
    both = np.isfinite(ours) & np.isfinite(theirs)
    gap, size = (ours - theirs)[both], np.abs(ours[both]).sum()
    # Copies differ by the rounding of compression at most. Two cutouts that JSOC registered also differ by
    # its interpolation.
    same_pixels = all(np.abs(at[both] - np.rint(at[both])).max(initial=0) < 0.01 for at in (rows, cols))
    scatter, bias = (0.005, 0.001) if same_pixels else (0.05, 0.01)
    return bool(both.any() and np.abs(gap).sum() <= scatter * size and abs(gap.sum()) <= bias * size)
