"""Which flares of a list become samples."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from flarepipe.catalog.flare import Flare

DAILY = "daily"  # regions at fixed times, in place of flares
SELECTIONS = ("paper", "all", DAILY)

OTHER_CLASS = "class not asked for"
NO_HARP = "no HARP found"
QUIET_HARP = "no M or X flare in its HARP"


@dataclass(frozen=True)
class Selection:
    """Every flare given is in one of the two, in the order given."""

    chosen: list[Flare]
    left_out: dict[Flare, str]  # a short fixed phrase, to count by


def is_strong(flare: Flare) -> bool:
    return flare.goes_class[0] in "MX"


def select_flares(
    flares: Iterable[Flare], harps: Mapping[Flare, int | None], select: str, classes: Collection[str]
) -> Selection:
    """Of `classes`: every flare ("all"), or the M and X flares and the weaker ones of their HARPs ("paper").

    An M or X flare makes its HARP count even when it gives no sample itself, so pass the flares
    before any cut in longitude or class. A flare that `harps` does not place is left out.
    """
    flares = list(flares)
    active = {harps.get(flare) for flare in flares if is_strong(flare)}
    selection = Selection([], {})
    for flare in flares:
        harp = harps.get(flare)
        if flare.goes_class[0] not in classes:
            selection.left_out[flare] = OTHER_CLASS
        elif harp is None:
            selection.left_out[flare] = NO_HARP
        elif select == "paper" and harp not in active:
            selection.left_out[flare] = QUIET_HARP
        else:
            selection.chosen.append(flare)
    return selection
