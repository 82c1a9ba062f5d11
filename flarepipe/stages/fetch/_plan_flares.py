"""Which samples `--select paper` and `--select all` take: a region some minutes before each of its flares."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial

from flarepipe._errors import SampleError
from flarepipe.archive.harp_matching import region_name
from flarepipe.archive.records import RefusedFileError, Target
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.selection import NO_HARP, is_strong, not_selected
from flarepipe.stages.fetch._draft import NOT_FETCHED, OVER_LIMIT, DraftManifest, FetchJob, chunks, spread
from flarepipe.stages.fetch.cutouts import CutoutFetcher, Placement
from flarepipe.stages.progress import Progress
from flarepipe.store.manifest import FlareSample, LeftOut

_LOOKUPS_TOGETHER = 400

_Key = tuple[Flare, float]


def plan_flares(
    flares: Sequence[Flare],
    tracks: RegionTracks,
    fetcher: CutoutFetcher,
    draft: DraftManifest,
    progress: Progress,
) -> None:
    """Enter every flare of the classes asked for in the manifest."""
    options = fetcher.options
    # The paper's selection needs the HARPs of all M and X flares, whichever classes are asked for.
    flares = [
        flare
        for flare in flares
        if flare.goes_class[0] in options.classes or (options.select == "paper" and is_strong(flare))
    ]
    targets = {}
    for flare in flares:
        for lead in options.leads:
            target = tracks.of_flare(flare, flare.peak_time - timedelta(minutes=lead))
            targets[flare, lead] = replace(target, peak=flare.peak_time)
    placed = _place(targets, fetcher, draft, progress)

    harps: dict[Flare, int | None] = {}
    for (flare, _), place in placed.items():
        harps[flare] = harps.get(flare) or place.harp or None  # that of the first lead to have one
    reasons = not_selected(harps, options.select, options.classes)
    begun = {flare for flare, lead in targets if (flare, lead) in draft.stored}
    chosen = []
    for flare in flares:
        if flare.goes_class[0] not in options.classes:
            continue
        reason = None if flare in begun else reasons.get(flare)
        errors = [error for lead in options.leads if (error := placed[flare, lead].error)]
        if reason and reason != NO_HARP:
            draft.enter(LeftOut(flare, reason, region_name(harps[flare] or 0)))
        elif len(errors) == len(options.leads):
            draft.enter(LeftOut(flare, errors[0].reason, errors[0].detail))
        else:
            chosen.append(flare)

    taken = set(sorted(spread(chosen), key=lambda flare: flare not in begun)[: options.limit])
    for flare in chosen:
        if flare not in taken:
            draft.enter(LeftOut(flare, OVER_LIMIT))
            continue
        for lead in options.leads:
            place = placed[flare, lead]
            if place.error:
                draft.enter(LeftOut(flare, place.error.reason, place.error.detail, lead))
            else:
                pending, sample = LeftOut(flare, NOT_FETCHED, lead=lead), partial(FlareSample, flare, lead)
                draft.want(FetchJob(pending, targets[flare, lead], place.shape, sample))


def _place(
    targets: dict[_Key, Target], fetcher: CutoutFetcher, draft: DraftManifest, progress: Progress
) -> dict[_Key, Placement]:
    """A stored sample keeps its HARP even if its records cannot be had now."""
    unplaced = Placement(None, error=SampleError("no region or position", "the flare list gives neither"))
    placed = dict.fromkeys(targets, unplaced)
    to_find = [key for key, target in targets.items() if not (target.is_any or draft.is_final(key))]
    with progress.task("Finding HARPs", len(to_find)) as advance:
        for chunk in chunks(to_find, _LOOKUPS_TOGETHER):
            fetcher.source.expect_patches([targets[key] for key in chunk])
            for key in chunk:
                placed[key] = fetcher.place(targets[key])
                advance()
    for key, place in placed.items():
        if isinstance(place.error, RefusedFileError):
            draft.revoke(key)
        elif place.error and key in draft.stored:
            placed[key] = Placement(draft.stored[key].observation.harp)
    return placed
