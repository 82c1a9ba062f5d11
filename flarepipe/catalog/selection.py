"""Which flares of a list become samples."""

from collections.abc import Collection, Mapping

from flarepipe.catalog.flare import Flare

DAILY = "daily"  # regions at fixed times, in place of flares
SELECTIONS = ("paper", "all", DAILY)

OTHER_CLASS = "class not asked for"
NO_HARP = "no HARP found"
QUIET_HARP = "no M or X flare in its HARP"


def is_strong(flare: Flare) -> bool:
    return flare.goes_class[0] in "MX"


def not_selected(
    harps: Mapping[Flare, int | None], select: str, classes: Collection[str]
) -> dict[Flare, str]:
    """Why each flare that gives no sample is left out. `harps` has every flare, with its HARP if it has one.

    Of `classes`, "all" takes every flare, and "paper" the M and X flares and the weaker ones of their HARPs.
    An M or X flare makes its HARP count even when it gives no sample itself, so pass the flares
    before any cut in longitude or class.
    """
    active = {harp for flare, harp in harps.items() if is_strong(flare)}
    reasons = {}
    for flare, harp in harps.items():
        if flare.goes_class[0] not in classes:
            reasons[flare] = OTHER_CLASS
        elif harp is None:
            reasons[flare] = NO_HARP
        elif select == "paper" and harp not in active:
            reasons[flare] = QUIET_HARP
    return reasons
