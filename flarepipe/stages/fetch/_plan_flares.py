"""Which samples `--select paper` and `--select all` take: a region some minutes before each of its flares."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

from flarepipe.archive.harp_matching import Target, region_name
from flarepipe.archive.keywords import sharp_values
from flarepipe.archive.records import NEIGHBOUR
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.archive.source import Source
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.selection import NO_HARP, is_strong, select_flares
from flarepipe.stages.fetch._draft import NOT_FETCHED, OVER_LIMIT, DraftManifest, FetchJob, chunks, spread
from flarepipe.stages.fetch.cutouts import CutoutFetcher, Placement
from flarepipe.stages.progress import Progress
from flarepipe.store.manifest import FlareSample, LeftOut

UNPLACED = "no region or position"

_LOOKUPS_TOGETHER = 400
_AIA_CADENCE = timedelta(seconds=24)  # the slowest

_Key = tuple[Flare, float]


def plan_flares(
    flares: Sequence[Flare],
    tracks: RegionTracks,
    source: Source,
    fetcher: CutoutFetcher,
    draft: DraftManifest,
    progress: Progress,
) -> None:
    """Enter every flare of the classes asked for in the manifest."""
    settings = draft.settings
    flares = [
        flare
        for flare in flares
        if flare.goes_class[0] in settings.classes or (settings.select == "paper" and is_strong(flare))
    ]
    targets = {
        (flare, lead): tracks.of_flare(flare, flare.peak_time - timedelta(minutes=lead))
        for flare in flares
        for lead in settings.leads
    }
    stored = {key: draft.stored[key].observation for key in targets if key in draft.stored}
    settled = {
        key for key, seen in stored.items() if seen.sharp and not (seen.has_stand_in or settings.folders)
    }
    placed = _place(
        {k: target for k, target in targets.items() if k not in settled}, source, fetcher, progress
    )
    for key, seen in stored.items():
        if key not in settled and placed[key].refused:
            draft.revoke(key)
        elif key in settled or placed[key].trouble:
            placed[key] = Placement(seen.harp)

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
            draft.enter(LeftOut(flare, str(reason), region_name(harps[flare] or 0)))
        elif all(troubles):
            draft.enter(LeftOut(flare, *troubles[0] or (NO_HARP, "")))
        else:
            chosen.append(flare)

    taken = set(sorted(spread(chosen), key=lambda flare: flare not in begun)[: settings.limit])
    for flare in chosen:
        if flare not in taken:
            draft.enter(LeftOut(flare, OVER_LIMIT))
            continue
        for lead in settings.leads:
            place = placed[flare, lead]
            if place.trouble:
                draft.enter(LeftOut(flare, *place.trouble, lead))
                continue
            pending = LeftOut(flare, NOT_FETCHED, lead=lead)
            job = FetchJob(pending, targets[flare, lead], place.shape, partial(FlareSample, flare, lead))
            draft.want(job, again=_upgrade(draft, (flare, lead), place))


def _place(
    targets: dict[_Key, Target], source: Source, fetcher: CutoutFetcher, progress: Progress
) -> dict[_Key, Placement]:
    placed = dict.fromkeys(targets, Placement(None, trouble=(UNPLACED, "the flare list gives neither")))
    known = [key for key, target in targets.items() if not target.is_any]
    with progress.task("Finding HARPs", len(known)) as advance:
        for chunk in chunks(known, _LOOKUPS_TOGETHER):
            source.expect_patches([targets[key] for key in chunk])
            for key in chunk:
                placed[key] = fetcher.place(targets[key])
                advance()
    return placed


def _upgrade(draft: DraftManifest, key: _Key, place: Placement) -> bool:
    """Give a sample of version 1 its SHARP keywords. True if its AIA may hold an unmarked neighbour."""
    sample = draft.stored.get(key)
    if not (sample and place.record) or sample.observation.sharp or draft.settings.folders:
        return False
    seen, hmi = sample.observation, sample.observation.frames["hmi"]
    if place.record.time == hmi.time:
        seen = replace(seen, sharp=sharp_values(place.record.header))
    else:  # replacing the frame brings the keywords
        seen = replace(seen, frames=seen.frames | {"hmi": replace(hmi, stand_in=NEIGHBOUR)})
    draft.stored[key] = FlareSample(*key, seen)
    aia = (frame for frame in seen.frames.values() if frame.path != hmi.path)
    return any(abs(frame.time - seen.wanted_time) > _AIA_CADENCE for frame in aia)
