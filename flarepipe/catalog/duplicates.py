"""One entry for each flare, however often the lists name it."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from flarepipe.catalog.flare import Flare
from flarepipe.catalog.scales import true_flux

_PEAKS_APART = timedelta(minutes=2)  # between two lists' peaks of one flare
_FLUXES_APART = 1.25  # between two scales' fluxes of one flare, once the factor 0.7 is taken out


def merge_duplicates(flares: Iterable[Flare]) -> list[Flare]:
    """Flares by peak time. Of repeats the first given stands, and the others fill in what it lacks."""
    return sorted(_merge(flares, ()), key=lambda flare: (flare.peak_time, flare.name))


def fill_gaps(flares: Iterable[Flare], others: Iterable[Flare]) -> list[Flare]:
    """`flares` without repeats, with the regions and positions that `others` add. No flare is added."""
    return _merge(flares, others)


def _merge(flares: Iterable[Flare], donors: Iterable[Flare]) -> list[Flare]:
    kept: list[Flare] = []
    by_slot: defaultdict[int, list[int]] = defaultdict(list)
    for source in (flares, donors):
        for flare in source:
            slot = (flare.peak_time - datetime.min) // _PEAKS_APART
            near = (index for step in (-1, 0, 1) for index in by_slot.get(slot + step, ()))
            twins = [index for index in near if _same_flare(kept[index], flare)]
            if twins:
                # An entry of the very same name comes first, or two could end up sharing it.
                twin = min(twins, key=lambda index: (kept[index].name != flare.name, index))
                kept[twin] = _filled(kept[twin], flare)
            elif source is flares:
                by_slot[slot].append(len(kept))
                kept.append(flare)
    return list({flare.name: flare for flare in reversed(kept)}.values())[::-1]


def _same_flare(one: Flare, other: Flare) -> bool:
    apart = abs(one.peak_time - other.peak_time)
    if apart > _PEAKS_APART or (one.noaa and other.noaa and one.noaa != other.noaa):
        return False
    if one.flux_scale != other.flux_scale:
        return one.name == other.name or 1 / _FLUXES_APART < true_flux(one) / true_flux(other) < _FLUXES_APART
    same_start = one.start_time is not None and one.start_time == other.start_time
    return one.goes_class == other.goes_class and (apart < timedelta(minutes=1) or same_start)


def _filled(flare: Flare, other: Flare) -> Flare:
    placed = other if flare.lon is None else flare
    return replace(
        flare,
        noaa=flare.noaa or other.noaa,
        lon=placed.lon,
        lat=placed.lat,
        start_time=flare.start_time or other.start_time,
        end_time=flare.end_time or other.end_time,
    )
