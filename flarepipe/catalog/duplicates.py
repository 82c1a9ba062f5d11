"""One entry for each flare, however often the lists name it."""

import math
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain, pairwise
from operator import attrgetter

from flarepipe.catalog.flare import Flare, true_flux

_PEAKS_APART = timedelta(minutes=2)  # between two lists' peaks of one flare
_FLAT_PEAKS_APART = timedelta(minutes=10)  # when each peak lies within the other entry's start and end
_FLUXES_APART = 1.25  # between two lists' fluxes of one flare, once the factor 0.7 is taken out
_DEGREES_APART = 15.0  # between two lists' positions of one flare

_peak = attrgetter("peak_time")


def merge_duplicates(flares: Iterable[Flare]) -> list[Flare]:
    """Flares by peak time. Of repeats the first given stands, and the others fill in what it lacks."""
    flares = list(flares)
    peaks = list(map(_peak, flares))
    order = sorted(range(len(flares)), key=peaks.__getitem__)
    gaps = [k for k, (i, j) in enumerate(pairwise(order), 1) if peaks[j] - peaks[i] > _PEAKS_APART]
    merged = []
    for first, last in pairwise([0, *gaps, len(order)]):  # only peaks with no gap between may be repeats
        if last == first + 1:
            merged.append(flares[order[first]])
        else:
            merged += _merged([flares[i] for i in sorted(order[first:last])])
    return merged


def _merged(flares: Sequence[Flare]) -> list[Flare]:
    kept: list[Flare] = []
    by_slot: defaultdict[int, list[int]] = defaultdict(list)
    for flare in flares:
        slot = (flare.peak_time - flares[0].peak_time) // _PEAKS_APART
        near = (index for step in (-1, 0, 1) for index in by_slot.get(slot + step, ()))
        if twins := [index for index in near if _is_repeat(kept[index], flare)]:
            # An entry of the very same name comes first, or two could end up sharing it.
            twin = min(twins, key=lambda index: (kept[index].name != flare.name, index))
            kept[twin] = _filled(kept[twin], flare)
        else:
            by_slot[slot].append(len(kept))
            kept.append(flare)
    named = {flare.name: flare for flare in reversed(kept)}
    return [named[name] for name in sorted(named)]


def fill_gaps(flares: Iterable[Flare], others: Iterable[Flare]) -> tuple[list[Flare], list[Flare]]:
    """`flares` with the regions and positions that another author adds, and that author's other flares.

    Authors measure a flare each in their own way, so entries match by time and may differ a little in
    class. Nothing that `flares` states is changed, and nothing is taken from an entry placed elsewhere.
    """
    flares = sorted(flares, key=_peak)
    matches, unmatched = [], []
    for other in others:
        near = _near(flares, other.peak_time, other.peak_time)
        fitting = [(_difference(flares[i], other), i) for i in near if _is_same_event(flares[i], other)]
        if fitting:
            matches.append((min(fitting), other))
        else:
            unmatched.append(other)
    for (_, i), other in sorted(matches, key=lambda match: match[0]):
        if not (_regions_differ(flares[i], other) or _positions_differ(flares[i], other)):
            flares[i] = _filled(flares[i], other)
    return flares, unmatched


def join_lists(lists: Iterable[Iterable[Flare]]) -> list[Flare]:
    """The flares of several authors, the most trusted first, by peak time and without repeats."""
    joined: list[Flare] = []
    for flares in filter(None, map(merge_duplicates, lists)):
        near = _near(joined, flares[0].peak_time, flares[-1].peak_time)
        if overlap := joined[near.start : near.stop]:
            flares = merge_duplicates(chain(*fill_gaps(overlap, flares)))
        joined[near.start : near.stop] = flares
    return joined


def _near(flares: Sequence[Flare], first: datetime, last: datetime) -> range:
    """Those of the flares, which are by peak time, that one from `first` to `last` might be."""
    return range(
        bisect_left(flares, first - _FLAT_PEAKS_APART, key=_peak),
        bisect_right(flares, last + _FLAT_PEAKS_APART, key=_peak),
    )


def _is_repeat(one: Flare, other: Flare) -> bool:
    apart = abs(one.peak_time - other.peak_time)
    if apart > _PEAKS_APART or _regions_differ(one, other):
        return False
    if one.flux_scale != other.flux_scale:
        return one.name == other.name or _flux_ratio(one, other) < _FLUXES_APART
    same_start = one.start_time is not None and one.start_time == other.start_time
    return one.goes_class == other.goes_class and (apart < timedelta(minutes=1) or same_start)


def _is_same_event(one: Flare, other: Flare) -> bool:
    apart, flux_ratio = _difference(one, other)
    close = apart <= _PEAKS_APART or (_spans(one, other) and _spans(other, one))
    return close and flux_ratio < _FLUXES_APART and not _regions_differ(one, other)


def _spans(one: Flare, other: Flare) -> bool:
    return bool(one.start_time and one.end_time and one.start_time <= other.peak_time <= one.end_time)


def _difference(one: Flare, other: Flare) -> tuple[timedelta, float]:
    return abs(one.peak_time - other.peak_time), _flux_ratio(one, other)


def _flux_ratio(one: Flare, other: Flare) -> float:
    return max(true_flux(one) / true_flux(other), true_flux(other) / true_flux(one))


def _regions_differ(one: Flare, other: Flare) -> bool:
    return bool(one.noaa and other.noaa and one.noaa != other.noaa)


def _positions_differ(one: Flare, other: Flare) -> bool:
    if one.lon is None or one.lat is None or other.lon is None or other.lat is None:
        return False
    return lie_apart((one.lon, one.lat), (other.lon, other.lat))


def lie_apart(position: tuple[float, float], other: tuple[float, float]) -> bool:
    return math.dist(position, other) > _DEGREES_APART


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
