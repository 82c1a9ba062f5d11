"""Which samples `--select daily` takes: every region at fixed times, labelled by its next hours' flares."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from flarepipe._errors import InputError, SampleError
from flarepipe._text import utc_now
from flarepipe.archive.harp_matching import match_harp, region_name
from flarepipe.archive.records import RefusedFileError, Target
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.labels import NOT_COVERED, Labels, label
from flarepipe.stages.covariates import report_labels
from flarepipe.stages.fetch._draft import NOT_FETCHED, OVER_LIMIT, DraftManifest, FetchJob, chunks, spread
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.regions import NumberedPatch, survey, up_to
from flarepipe.stages.flare_list.load import PAPER_START
from flarepipe.stages.progress import Progress
from flarepipe.store.manifest import DailySample, LeftOut, Observation

NO_NUMBER = "no NOAA number, and the list has no positions"
NO_REGION = "flare given to no region"

_TIMES_TOGETHER = 200


@dataclass
class _Candidate:
    time: datetime
    patch: NumberedPatch
    shape: tuple[int, int] = (0, 0)
    flares: list[Flare] = field(default_factory=list)  # its own, in its window
    largest: Flare | None = None

    @property
    def key(self) -> tuple[datetime, int]:
        return self.time, self.patch.harp

    def left_out(self, reason: str, detail: str = "") -> LeftOut:
        return LeftOut(None, reason, detail, forecast_time=self.time, harp=self.patch.harp)

    def sample(self, observation: Observation) -> DailySample:
        return DailySample(self.largest, self.patch.named(observation))


def forecast_times(options: FetchOptions, listed: CoveredList) -> list[datetime]:
    """From --start, or else from midnight, within SDO's years and the dates asked for or the list's."""
    if not listed.spans:
        raise InputError(
            "The flare list covers none of the dates asked for, and a gap in it is not a quiet Sun. "
            "Check --start and --end, or give --catalog a list that holds them."
        )
    start, end = options.dates
    now = utc_now()
    first, last = max(start or listed.spans[0][0], PAPER_START), min(end or listed.spans[-1][1], now)
    origin, step = start or PAPER_START, timedelta(seconds=round(3600 * (options.every or 0)))
    steps = range(math.ceil((first - origin) / step), math.floor((last - origin) / step) + 1)
    if not steps:
        raise InputError(
            "No forecast time lies both in the dates asked for and from May 2010, when SDO's data begin, "
            "up to now. Check --start, --end and --every."
        )
    return [origin + n * step for n in steps]


def check_list(listed: CoveredList, progress: Progress) -> None:
    """Refuse or warn of a list by which regions would look quiet that were not."""
    if listed.flares and not any(flare.noaa or flare.lon is not None for flare in listed.flares):
        raise InputError(
            "The flare list gives no flare a region or a position, so every region would look quiet. "
            "Give --catalog a list with NOAA numbers or positions."
        )
    if listed.flares and all(flare.goes_class[0] in "MX" for flare in listed.flares):
        progress.warn(
            "The flare list holds only M and X flares, so a region with C flares alone is called quiet. "
            "Give a list of every class."
        )


def plan_daily(
    times: Sequence[datetime],
    tracks: RegionTracks,
    fetcher: CutoutFetcher,
    draft: DraftManifest,
    progress: Progress,
) -> None:
    """Enter every patch at every time in the manifest, and the flares that could be given to none."""
    options, planner = fetcher.options, _Planner(tracks, fetcher, draft)
    candidates: list[_Candidate] = []
    with progress.task("Finding regions", len(times)) as advance:
        for chunk in chunks(times, _TIMES_TOGETHER):
            fetcher.source.expect_patches([up_to(time, options) for time in chunk])
            for time in chunk:
                candidates += planner.candidates(time)
                advance()

    labels, labelled = _label(candidates, draft.listed, options.horizon or 0), []
    for one, y, largest in zip(candidates, labels.y, labels.largest, strict=True):
        if math.isnan(y):
            draft.enter(one.left_out(NOT_COVERED, f"it does not hold all of the next {options.horizon:g} h"))
        else:
            one.largest = largest
            labelled.append(one)

    # Evenly over the labels in order of size, so that every class keeps its rate under any limit.
    by_size = sorted(
        labelled, key=lambda one: (one.largest.flux if one.largest else 0, one.patch.harp, one.time)
    )
    stored_first = sorted(spread(by_size), key=lambda one: one.key not in draft.stored)
    taken = {one.key for one in stored_first[: options.limit]}
    for one in labelled:
        if one.key in taken:
            target = replace(up_to(one.time, options), harp=one.patch.harp)
            draft.want(FetchJob(one.left_out(NOT_FETCHED), target, one.shape, one.sample, one.largest))
        else:
            draft.enter(one.left_out(OVER_LIMIT))
    regionless = planner.regionless({time for time, _ in taken})
    report_labels(replace(labels, regionless=regionless), progress)
    for flare in regionless:
        target = tracks.of_flare(flare, flare.peak_time)
        detail = "the list gives no region or position" if target.is_any else f"no patch is that of {target}"
        draft.enter(LeftOut(flare, NO_REGION, detail))


class _Planner:
    def __init__(self, tracks: RegionTracks, fetcher: CutoutFetcher, draft: DraftManifest) -> None:
        self._tracks, self._fetcher, self._draft, self._options = tracks, fetcher, draft, fetcher.options
        self._has_positions = any(flare.lon is not None for flare in draft.listed.flares)
        self._unassigned: dict[datetime, list[Flare]] = defaultdict(list)  # by the window's time
        self._numbers: set[int] = set()  # that some patch has had
        self._stored: dict[datetime, list[DailySample]] = defaultdict(list)
        for sample in draft.stored.values():
            assert isinstance(sample, DailySample)
            self._stored[sample.observation.wanted_time].append(sample)

    def candidates(self, time: datetime) -> list[_Candidate]:
        """The regions that can be samples at this time, with their flares. The others are left out."""
        aim, window = up_to(time, self._options), self._window(time)
        try:
            patches = survey(self._fetcher.source, aim, self._tracks)
        except SampleError as error:
            patches = {}
            if time not in self._stored:
                self._draft.enter(LeftOut(None, error.reason, error.detail, forecast_time=time))
        found = {harp: _Candidate(time, patch) for harp, patch in patches.items()}
        # What is stored stays, even if its records cannot be had now.
        for sample in self._stored.get(time, ()):
            seen = sample.observation
            patch = NumberedPatch(seen.harp, seen.noaa_ars, seen.placed_by)
            own = [flare for flare in window if flare.noaa in seen.noaa_ars or flare == sample.largest]
            found.setdefault(seen.harp, _Candidate(time, patch, flares=own))
        self._numbers.update(noaa for one in found.values() for noaa in one.patch.all_numbers)

        for flare in window:
            target = self._tracks.of_flare(flare, aim.wanted)
            harps = _harps_of(target, list(patches.values()))
            for harp in harps:
                found[harp].flares.append(flare)
            longitude, _ = target.position_at(time) or (0, 0)
            if not harps and abs(longitude) <= self._options.max_longitude:
                self._unassigned[time].append(flare)
        return [candidate for candidate in found.values() if self._admit(candidate, aim)]

    def regionless(self, times: set[datetime]) -> list[Flare]:
        """The flares of these windows that found no patch, unless their region had yet to appear."""
        return list({f for time in times for f in self._unassigned[time] if f.noaa not in self._numbers})

    def _window(self, time: datetime) -> Sequence[Flare]:
        flares, end = self._draft.listed.flares, time + timedelta(hours=self._options.horizon or 0)
        first = bisect_left(flares, time, key=lambda flare: flare.peak_time)
        return flares[first : bisect_left(flares, end, key=lambda flare: flare.peak_time)]

    def _admit(self, candidate: _Candidate, aim: Target) -> bool:
        patch = candidate.patch
        place = self._fetcher.place(replace(aim, harp=patch.harp))
        candidate.shape, candidate.patch = place.shape, replace(patch, record=None)  # records are large
        if isinstance(place.error, RefusedFileError):
            self._draft.revoke(candidate.key)
        if place.error and candidate.key not in self._draft.stored:
            self._draft.enter(candidate.left_out(place.error.reason, place.error.detail))
            return False
        # A region list gives a position to every flare that has a number.
        if not (patch.all_numbers or self._has_positions or self._tracks.regions.report_day(candidate.time)):
            detail = f"nothing tells whether {region_name(patch.harp)} flared"
            self._draft.enter(candidate.left_out(NO_NUMBER, detail))
            return False
        return True


def _label(candidates: Sequence[_Candidate], listed: CoveredList, horizon: float) -> Labels:
    """A patch is not a NOAA region, so each candidate and its flares go by a number of their own."""
    numbered: dict[Flare, Flare] = {}  # each flare as it is listed, by its copy with the candidate's number
    for number, candidate in enumerate(candidates, 1):
        numbered |= {replace(flare, noaa=number): flare for flare in candidate.flares}
    flares = sorted(numbered, key=lambda flare: flare.peak_time)
    regions = [(n,) for n in range(1, len(candidates) + 1)]
    until = listed.regions_until
    if until and any(flare.lon is not None for flare in listed.flares if flare.peak_time > until):
        until = None  # the later flares have found their patches by position
    labels = label(CoveredList(flares, listed.spans, until), [c.time for c in candidates], regions, horizon)
    return replace(labels, largest=[flare and numbered[flare] for flare in labels.largest])


def _harps_of(target: Target, patches: list[NumberedPatch]) -> list[int]:
    """The HARPs that get a flare: every one with its region's number, unless its own position decides."""
    numbered = [patch for patch in patches if target.noaa in patch.all_numbers]
    if len(numbered) == 1 or target.position is None or (numbered and target.borrowed):
        return [patch.harp for patch in numbered]
    records = [patch.record for patch in numbered or patches if patch.record]
    harp = match_harp(target, records)
    if harp is None and not target.borrowed:
        # No patch has its number. One that holds the flare is not quiet, whatever regions it lists.
        harp = match_harp(replace(target, noaa=None), records)
    return [] if harp is None else [harp]
