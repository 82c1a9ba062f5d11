"""Which samples a fetch is to get, and about what that will cost."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeVar

from flarepipe.archive.harp_matching import Target
from flarepipe.archive.source import Source
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.selection import NO_HARP, is_strong, select_flares
from flarepipe.stages.fetch._ledger import NOT_FETCHED, Key, Ledger
from flarepipe.stages.fetch.cutouts import CutoutFetcher, Placement
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.manifest import LeftOut, Sample

T = TypeVar("T")

UNPLACED = "no region or position"
OVER_LIMIT = "beyond --limit"

_LOOKUPS_TOGETHER = 400
_AIA_PIXELS_A_PATCH_PIXEL = 0.84  # at the centre of the disk
# Compressed sizes, from real files.
_BYTES_A_PATCH_PIXEL = 1.75
_BYTES_AN_AIA_PIXEL = 0.65
_BYTES_A_SYNOPTIC_FILE = 1.05e6


@dataclass(frozen=True)
class Job:
    flare: Flare
    lead: float
    shape: tuple[int, int]  # of the patch

    @property
    def target(self) -> Target:
        return _target(self.flare, self.lead)


@dataclass(frozen=True)
class Cost:
    requests: int = 0
    bytes: int = 0


def chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def plan(
    flares: Sequence[Flare], source: Source, fetcher: CutoutFetcher, ledger: Ledger, progress: Progress
) -> list[Job]:
    """Enter every flare of the classes asked for in the ledger, and return what is still to be fetched."""
    settings = ledger.settings
    flares = [
        flare
        for flare in flares
        if flare.goes_class[0] in settings.classes or (settings.select == "paper" and is_strong(flare))
    ]
    stored = {
        key: entry
        for key, entry in ledger.earlier.items()
        if isinstance(entry, Sample) and fetcher.is_stored(entry.observation)
    }
    # Local files may have been added or mended since, and looking again is cheap.
    settled = {} if settings.folders else stored
    placed = _place(
        [(f, lead) for f in flares for lead in settings.leads if (f, lead) not in settled],
        source,
        fetcher,
        progress,
    )
    for key, sample in stored.items():
        if key not in placed or placed[key].trouble:
            placed[key], settled[key] = Placement(sample.observation.harp), sample

    harps = {f: next(filter(None, (placed[f, lead].harp for lead in settings.leads)), None) for f in flares}
    selection = select_flares(flares, harps, settings.select, settings.classes)
    begun = {flare for flare, _ in stored}
    chosen = []
    for flare in flares:
        if flare.goes_class[0] not in settings.classes:
            continue
        reason = None if flare in begun else selection.left_out.get(flare)
        troubles = [placed[flare, lead].trouble for lead in settings.leads]
        if reason not in (None, NO_HARP):
            ledger.enter(LeftOut(flare, str(reason), f"HARP {harps[flare]}"))
        elif all(troubles):
            ledger.enter(LeftOut(flare, *troubles[0] or (NO_HARP, "")))
        else:
            chosen.append(flare)

    taken = set(sorted(_spread(chosen), key=lambda flare: flare not in begun)[: settings.limit])
    jobs = []
    for flare in chosen:
        if flare not in taken:
            ledger.enter(LeftOut(flare, OVER_LIMIT))
            continue
        for lead in settings.leads:
            place, before = placed[flare, lead], ledger.earlier.get((flare, lead))
            if place.trouble:
                ledger.enter(LeftOut(flare, *place.trouble, lead))
                continue
            pending = before if isinstance(before, LeftOut) else LeftOut(flare, NOT_FETCHED, lead=lead)
            ledger.enter(stored.get((flare, lead), pending))
            if (flare, lead) not in settled:
                jobs.append(Job(flare, lead, place.shape))

    def has_failed(job: Job) -> bool:
        before = ledger.earlier.get((job.flare, job.lead))
        return isinstance(before, LeftOut) and before.reason != NOT_FETCHED

    return sorted(jobs, key=has_failed)  # so that a run of bad files cannot stop every rerun at one place


def estimate(jobs: Sequence[Job], route: str, wavelengths: Sequence[int]) -> Cost:
    if route == "local":
        return Cost()
    series = len({wavelength >= 1600 for wavelength in wavelengths})
    requests = size = 0.0
    for job in jobs:
        rows, cols = (_AIA_PIXELS_A_PATCH_PIXEL * n + 24 for n in job.shape)
        size += _BYTES_A_PATCH_PIXEL * job.shape[0] * job.shape[1]
        if route == "rows":
            requests += 1 + 2 * len(wavelengths) + series / 20
            size += len(wavelengths) * (2**16 + _BYTES_AN_AIA_PIXEL * 4096 * rows)
        elif route == "cutout":
            requests += 1 + len(wavelengths) + series * 13  # an export takes about a minute of polls
            size += len(wavelengths) * _BYTES_AN_AIA_PIXEL * (rows + 96) * (cols + 96)
        else:
            requests += 1 + len(wavelengths)
            size += len(wavelengths) * _BYTES_A_SYNOPTIC_FILE
    return Cost(round(requests), round(size))


def _target(flare: Flare, lead: float) -> Target:
    position = None if flare.lon is None or flare.lat is None else (flare.lon, flare.lat)
    wanted = flare.peak_time - timedelta(minutes=lead)
    return Target(wanted, noaa=flare.noaa, position=position, position_time=flare.peak_time)


def _place(
    keys: Sequence[tuple[Flare, float]], source: Source, fetcher: CutoutFetcher, progress: Progress
) -> dict[Key, Placement]:
    placed: dict[Key, Placement] = {}
    unplaced = Placement(None, trouble=(UNPLACED, "the flare list gives neither"))
    with progress.task("Finding HARPs", len(keys)) as advance:
        for chunk in chunks(keys, _LOOKUPS_TOGETHER):
            targets = {key: target for key in chunk if (target := _target(*key)).noaa or target.position}
            source.expect_patches(list(targets.values()))
            for key in chunk:
                placed[key] = fetcher.place(targets[key]) if key in targets else unplaced
                advance()
    return placed


def _spread(flares: Sequence[Flare]) -> list[Flare]:
    """Reordered so that the first n lie evenly over the list, whatever n: by reversed binary digits."""
    digits = len(flares).bit_length()
    return [flares[n] for n in sorted(range(len(flares)), key=lambda n: f"{n:0{digits}b}"[::-1])]
