"""Which HMI files without a HARP number show a flare's region."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flarepipe._errors import SampleError
from flarepipe.archive.harp_matching import SLACK
from flarepipe.archive.keywords import Header, regions_of
from flarepipe.archive.local.containers import READ_ERRORS, UserFile
from flarepipe.archive.local.conversion import Conversion
from flarepipe.archive.local.image import UserImage
from flarepipe.archive.records import Position, RefusedFileError, Target

_NO_POSITION = "no position to cut the magnetogram at"
_CURE = "Give a flare list with positions, or keep each region's cutouts in a folder named as AR11158"
_SAME_REGION = 5.0  # degrees between the centres of two cutouts
_ENOUGH = 6  # files, nearest in time, from which the best are chosen


@dataclass(frozen=True)
class Placed:
    """A flare's region at the time of one file."""

    noaa: int | None
    position: Position | None

    def conversion(self, image: UserImage) -> Conversion:
        """Raises ValueError if the image does not show the region."""
        own = _regions_named(image)
        is_named = self.noaa in own
        if own and self.noaa and not is_named:
            raise ValueError(f"it is of NOAA {own[0]}")
        if self.position and not is_named and not image.footprint.holds(self.position, SLACK):
            raise ValueError("it does not show longitude {:.0f}°, latitude {:.0f}°".format(*self.position))
        conversion = Conversion(image, self.position)
        noaa = self.noaa or next(iter(own), 0)
        conversion.header |= {"HARPNUM": -(noaa or 1), "NOAA_AR": noaa}
        if not (self.position or is_named):
            conversion.assumed.append("taken for the flare's region, though no position confirms it")
        return conversion


def place_in(
    target: Target,
    files: Sequence[UserFile],
    open_image: Callable[[UserFile], UserImage],
    claims: dict[str, set[str]],
) -> dict[UserFile, tuple[Placed, Header]]:
    """Some of the first files that show the target, each with the header of its patch. Raises SampleError.

    `claims` gathers, over the calls, the regions for which each file was taken without confirmation.
    """
    confirmed: dict[UserFile, tuple[Placed, Header]] = {}
    unconfirmed: dict[UserFile, tuple[Placed, Header]] = {}
    troubles = []
    for file in files:
        try:
            image = open_image(file)
            at = target.position_at(image.kind.time)
            placed = Placed(target.noaa, at and (round(at[0], 2), at[1]))
            found = confirmed if at or target.noaa in _regions_named(image) else unconfirmed
            found[file] = placed, placed.conversion(image).header
        except READ_ERRORS as error:
            troubles.append(f"{file}: {error}")
        if len(confirmed) >= _ENOUGH:
            break
    if confirmed:
        return confirmed
    if not unconfirmed:
        if target.position:
            raise SampleError("no HMI file shows the region", troubles[0])
        raise SampleError(_NO_POSITION, f"{troubles[0]}. Give a flare list with positions, or a cutout")

    first, *others = map(open_image, unconfirmed)
    for other in others:
        if math.dist(other.footprint.centre, first.footprint.centre) > _SAME_REGION:
            detail = f"{first.name} and {other.name} show different places, and either may be {target}"
            raise RefusedFileError(_NO_POSITION, f"{detail}. {_CURE}")
    for image in first, *others:
        regions = claims.setdefault(image.name, set())
        regions.add(str(target))
        if len(regions) > 1:
            either = " or ".join(sorted(regions))
            raise RefusedFileError(_NO_POSITION, f"{image.name} may show {either}. {_CURE}")
    return unconfirmed


def _regions_named(image: UserImage) -> tuple[int, ...]:
    """The NOAA numbers that a cutout's header gives, or else its name."""
    named = regions_of(image.header) or ((image.kind.noaa,) if image.kind.noaa else ())
    return named if image.footprint.is_one_region else ()
