"""Training and test rows: at random as in the paper, by region, or forward in time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flarepipe._errors import known_names
from flarepipe.evaluation.questions import SizeQuestion
from flarepipe.evaluation.samples import Samples, codes

KINDS = ("random", "region", "time")
TEST_SHARE = 0.25

_DRAWS_PER_REPEAT = 50  # in search of splits that differ


class ImpossibleSplit(Exception):
    """The data do not allow this kind of split. The message says why."""


@dataclass(frozen=True)
class Split:
    """Both parts are rising row numbers. Rows whose labels would give the test away are in neither."""

    kind: str
    repeat: int
    train: np.ndarray
    test: np.ndarray


def parse_kinds(text: str | None, default: tuple[str, ...] = SizeQuestion.splits) -> tuple[str, ...]:
    """The kinds of a comma list, or the default ones. "time" on its own adds to the default kinds."""
    if text is None:
        return default
    kinds = known_names(text, KINDS, "split", "--split")
    return tuple(dict.fromkeys(default + kinds)) if kinds == ("time",) else kinds


def make_splits(samples: Samples, kind: str, repeats: int, seed: int) -> list[Split]:
    """At most `repeats` splits, all different.

    A chance with no regions to hold out is split in time all the same, by samples.
    Neither the rows of one flare, nor overlapping label windows of one region, are ever on both sides.
    """
    lone = samples.region is None or not np.ptp(samples.region)
    if kind == "random" or (kind == "time" and lone and samples.question.has_quiet):
        units = codes(samples.flare)
    elif samples.region is None:
        raise ImpossibleSplit("the data name no regions (import them as `groups`)")
    else:
        units = codes(samples.region)
    if kind == "time" and samples.peak_time is None:
        raise ImpossibleSplit("the data have no times (import them as `time`)")
    if not units.any():
        raise ImpossibleSplit(
            "there is only one flare" if kind == "random" else "all flares are of one region"
        )
    if kind == "time":
        return _forward(samples, units, repeats)
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    sizes, strata = np.bincount(units), _strata(samples, units)
    splits: dict[bytes, Split] = {}
    for _ in range(_DRAWS_PER_REPEAT * repeats):
        held_out = np.isin(units, np.concatenate([_draw(rng, members, sizes) for members in strata]))
        train = np.flatnonzero(~held_out & ~_overlaps(samples, held_out))
        if len(train):
            split = Split(kind, len(splits), train, np.flatnonzero(held_out))
            splits.setdefault(np.packbits(held_out).tobytes(), split)
        if len(splits) == repeats:
            break
    if not splits:
        raise ImpossibleSplit("every training window overlaps a test window")
    return list(splits.values())


def region_seen(samples: Samples, splits: Sequence[Split]) -> float | None:
    """The share of test flares, over all the splits, whose region has a flare in training."""
    if samples.region is None:
        return None
    seen = []
    for split in splits:
        one_row_each = split.test[np.unique(samples.flare[split.test], return_index=True)[1]]
        seen.append(np.isin(samples.region[one_row_each], samples.region[split.train]))
    return float(np.concatenate(seen).mean())


def _overlaps(samples: Samples, held_out: np.ndarray) -> np.ndarray:
    """Rows whose label window overlaps a held-out one of their region, or of any, if no regions are named."""
    if samples.question.horizon is None or samples.forecast_time is None:
        return np.zeros(len(samples), bool)
    window, start = 3600 * samples.question.horizon, samples.forecast_time
    if samples.region is not None:  # lay the regions end to end, a window apart
        start = start + samples.region * (np.ptp(start) + window)
    tested = np.sort(start[held_out])
    return np.searchsorted(tested, start + window) > np.searchsorted(tested, start - window, "right")


def _strata(samples: Samples, units: np.ndarray) -> list[np.ndarray]:
    """Units by their largest label, cut where the scores cut it. A stratum of one joins the next."""
    largest = np.full(units.max() + 1, -np.inf)
    np.maximum.at(largest, units, samples.y)
    level = np.digitize(largest, samples.question.strata)
    strata, waiting = [], np.zeros(0, int)
    for value in (2, 1, 0):
        waiting = np.append(waiting, np.flatnonzero(level == value))
        if len(waiting) >= 2:
            strata.append(waiting)
            waiting = waiting[:0]
    strata[-1] = np.append(strata[-1], waiting)
    return strata


def _draw(rng: np.random.Generator, members: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The start of a shuffle that comes nearest the test share of the rows; never none or all."""
    order = rng.permutation(members)
    rows = np.cumsum(sizes[order])
    miss = np.abs(rows[:-1] - TEST_SHARE * rows[-1])
    return order[: np.flatnonzero(miss == miss.min())[-1] + 1]


def _forward(samples: Samples, regions: np.ndarray, repeats: int) -> list[Split]:
    """Regions in order of appearance. The later half of the rows is tested block by block.

    Each block is predicted from the rows whose labels were known before its first forecast.
    """
    assert samples.peak_time is not None and samples.forecast_time is not None
    appears = np.full(regions.max() + 1, np.inf)
    np.minimum.at(appears, regions, samples.forecast_time)
    order = np.argsort(appears, kind="stable")
    sizes = np.bincount(regions)[order]
    before = np.cumsum(sizes) - sizes
    first = 1 + int(np.abs(before[1:] - len(samples) / 2).argmin())
    block = (before[first:] - before[first]) * repeats // sizes[first:].sum()
    splits: list[Split] = []
    for number in np.unique(block):
        tested = order[first:][block == number]
        held_out = np.isin(regions, tested)
        train = np.flatnonzero((samples.peak_time < appears[tested].min()) & ~held_out)
        if len(train):
            splits.append(Split("time", len(splits), train, np.flatnonzero(held_out)))
    if not splits:
        raise ImpossibleSplit("no flare peaks before the later regions appear")
    return splits
