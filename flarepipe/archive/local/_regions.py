"""Which HMI files without a HARP number show a flare's region."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TypeVar

from flarepipe._errors import SampleError
from flarepipe.archive.fits import RefusedError
from flarepipe.archive.harp_matching import ROTATION, Position, Target
from flarepipe.archive.keywords import Header, regions_of
from flarepipe.archive.local.containers import READ_ERRORS
from flarepipe.archive.local.image import UserImage
from flarepipe.archive.local.plain import Plain

File = TypeVar("File")

NO_POSITION = "no position to cut the magnetogram at"
NOT_SHOWN = "no HMI file shows the region"

_CURE = "Give a flare list with positions, or keep each region's cutouts in a folder named as AR11158"
_SLACK = 2.0  # degrees outside a file; flare lists round positions to 1°
_SAME_REGION = 5.0  # degrees between the centres of two cutouts
_ENOUGH = 6  # files, nearest in time, from which the best are chosen


@dataclass(frozen=True)
class Placed:
    """A flare's region at the time of one file."""

    noaa: int | None
    position: Position | None

    def plain(self, image: UserImage) -> Plain:
        """Raises ValueError if the image does not show the region."""
        own = _regions_named(image)
        is_named = self.noaa in own
        if own and self.noaa and not is_named:
            raise ValueError(f"it is of NOAA {own[0]}")
        if self.position and not is_named and not image.footprint.holds(self.position, _SLACK):
            raise ValueError("it does not show longitude {:.0f}°, latitude {:.0f}°".format(*self.position))
        plain = Plain(image, self.position)
        noaa = self.noaa or next(iter(own), 0)
        plain.header |= {"HARPNUM": -(noaa or 1), "NOAA_AR": noaa}
        if not (self.position or is_named):
            plain.assumed.append("taken for the flare's region, though no position confirms it")
        return plain


def place_in(
    target: Target,
    files: Sequence[File],
    open_image: Callable[[File], UserImage],
    claims: dict[str, set[str]],
) -> list[tuple[File, Placed, Header]]:
    """Some of the first files that show the target, each with the header of its patch. Raises SampleError.

    `claims` gathers, over the calls, the regions for which each file was taken without confirmation.
    """
    found: list[tuple[File, Placed, Header]] = []
    unconfirmed: list[UserImage] = []
    troubles = []
    for file in files:
        name = "a file"
        try:
            image = open_image(file)
            name, placed = image.name, Placed(target.noaa, _position_at(target, image.kind.time))
            found.append((file, placed, placed.plain(image).header))
        except READ_ERRORS as error:
            troubles.append(f"{name}: {error}")
            continue
        if not target.position and target.noaa not in _regions_named(image):
            unconfirmed.append(image)
        elif len(found) >= _ENOUGH:
            break
    if not found:
        if target.position:
            raise SampleError(NOT_SHOWN, troubles[0])
        raise SampleError(NO_POSITION, f"{troubles[0]}. Give a flare list with positions, or a cutout")
    if len(unconfirmed) < len(found):
        return [one for one in found if open_image(one[0]).name not in {image.name for image in unconfirmed}]
    for image in unconfirmed[1:]:
        if math.dist(image.footprint.centre, unconfirmed[0].footprint.centre) > _SAME_REGION:
            raise RefusedError(
                NO_POSITION,
                f"{unconfirmed[0].name} and {image.name} show different places, and either may be {target}. "
                + _CURE,
            )
    for image in unconfirmed:
        regions = claims.setdefault(image.name, set())
        regions.add(str(target))
        if len(regions) > 1:
            either = " or ".join(sorted(regions))
            raise RefusedError(NO_POSITION, f"{image.name} may show {either}. {_CURE}")
    return found


def _regions_named(image: UserImage) -> tuple[int, ...]:
    """The NOAA numbers that a cutout's header gives, or else its name."""
    named = regions_of(image.header) or ((image.kind.noaa,) if image.kind.noaa else ())
    return named if image.footprint.is_one_region else ()


def _position_at(target: Target, time: datetime) -> Position | None:
    if target.position is None:
        return None
    turn = ROTATION * (time - (target.position_time or target.wanted)).total_seconds()
    return round(target.position[0] + turn, 2), target.position[1]
