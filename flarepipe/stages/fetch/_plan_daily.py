"""Which samples `--select daily` takes: every region at fixed times, labelled by its next hours' flares."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta

from flarepipe._errors import InputError, SampleError
from flarepipe.archive.harp_matching import Target, match_harp, region_name
from flarepipe.archive.records import Record
from flarepipe.archive.region_tracks import RegionTracks
from flarepipe.archive.source import Source
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.flare import Flare
from flarepipe.catalog.labels import NOT_COVERED, Labels, label
from flarepipe.imaging.geometry import patch_position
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
    region: NumberedPatch
    shape: tuple[int, int] = (0, 0)
    flares: list[Flare] = field(default_factory=list)  # its own, in its window
    largest: Flare | None = None

    def left_out(self, reason: str, detail: str = "") -> LeftOut:
        return LeftOut(None, reason, detail, forecast_time=self.time, harp=self.region.harp)

    def sample(self, observation: Observation) -> DailySample:
        return DailySample(self.largest, self.region.named(observation))


def forecast_times(options: FetchOptions, listed: CoveredList) -> list[datetime]:
    """From --start, or else from midnight, within SDO's years and the dates asked for or the list's."""
    if not listed.spans:
        raise InputError(
            "The flare list covers none of the dates asked for, and a gap in it is not a quiet Sun. "
            "Check --start and --end, or give --catalog a list that holds them."
        )
    start, end = options.dates
    now = datetime.now(UTC).replace(tzinfo=None)
    first, last = max(start or listed.spans[0][0], PAPER_START), min(end or listed.spans[-1][1], now)
    origin, step = start or PAPER_START, timedelta(seconds=round(3600 * (options.every or 0)))
    steps = range(-((origin - first) // step), (last - origin) // step + 1)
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
    listed: CoveredList,
    options: FetchOptions,
    source: Source,
    fetcher: CutoutFetcher,
    draft: DraftManifest,
    progress: Progress,
) -> None:
    """Enter every patch at every time in the manifest, and the flares that could be given to none."""
    planner = _Planner(listed, options, source, fetcher, draft)
    candidates: list[_Candidate] = []
    with progress.task("Finding regions", len(times)) as advance:
        for chunk in chunks(times, _TIMES_TOGETHER):
            source.expect_patches([Target(up_to(time, options).wanted) for time in chunk])
            for time in chunk:
                candidates += planner.candidates(time)
                advance()

    labels, labelled = _label(candidates, listed, options.horizon or 0), []
    for c, y, largest in zip(candidates, labels.y, labels.largest, strict=True):
        if math.isnan(y):
            draft.enter(c.left_out(NOT_COVERED, f"it does not hold all of the next {options.horizon:g} h"))
        else:
            c.largest = largest
            labelled.append(c)

    # Evenly over the labels in order of size, so that every class keeps its rate under any limit.
    by_size = sorted(labelled, key=lambda c: (c.largest.flux if c.largest else 0, c.region.harp, c.time))
    order = sorted(spread(by_size), key=lambda c: (c.time, c.region.harp) not in draft.stored)
    taken = {(c.time, c.region.harp) for c in order[: options.limit]}
    for c in labelled:
        if (c.time, c.region.harp) in taken:
            target = replace(up_to(c.time, options), harp=c.region.harp)
            draft.want(FetchJob(c.left_out(NOT_FETCHED), target, c.shape, c.sample, c.largest))
        else:
            draft.enter(c.left_out(OVER_LIMIT))
    regionless = planner.regionless({time for time, _ in taken})
    report_labels(replace(labels, regionless=regionless), progress)
    for flare in regionless:
        target = planner.tracks.of_flare(flare, flare.peak_time)
        detail = "the list gives no region or position" if target.is_any else f"no patch is that of {target}"
        draft.enter(LeftOut(flare, NO_REGION, detail))


class _Planner:
    def __init__(
        self,
        listed: CoveredList,
        options: FetchOptions,
        source: Source,
        fetcher: CutoutFetcher,
        draft: DraftManifest,
    ) -> None:
        self.tracks = RegionTracks(listed.flares)
        self._listed, self._options = listed, options
        self._source, self._fetcher, self._draft = source, fetcher, draft
        self._horizon = timedelta(hours=options.horizon or 0)
        self._has_positions = any(flare.lon is not None for flare in listed.flares)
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
            records = survey(self._source, aim.wanted, self.tracks)
        except SampleError as error:
            records = {}
            if time not in self._stored:
                self._draft.enter(LeftOut(None, error.reason, error.detail, forecast_time=time))
        found = {region.harp: _Candidate(time, region) for region in records}
        # What is stored stays, even if its records cannot be had now.
        for sample in self._stored.get(time, ()):
            seen = sample.observation
            region = NumberedPatch(seen.harp, seen.noaa_ars, seen.placed_by)
            own = [flare for flare in window if flare.noaa in seen.noaa_ars or flare == sample.largest]
            found.setdefault(seen.harp, _Candidate(time, region, flares=own))
        self._numbers.update(noaa for c in found.values() for noaa in c.region.noaa_ars)

        for flare in window:
            target = self.tracks.of_flare(flare, aim.wanted)
            harps = _harps_of(target, records)
            for harp in harps:
                found[harp].flares.append(flare)
            if not harps and abs(target.longitude(time) or 0) <= self._options.max_longitude:
                self._unassigned[time].append(flare)
        return [candidate for candidate in found.values() if self._admit(candidate, aim)]

    def regionless(self, times: set[datetime]) -> list[Flare]:
        """The flares of these windows that found no patch, unless their region had yet to appear."""
        return list({f for time in times for f in self._unassigned[time] if f.noaa not in self._numbers})

    def _window(self, time: datetime) -> Sequence[Flare]:
        flares = self._listed.flares
        ends = time, time + self._horizon
        return flares[slice(*(bisect_left(flares, end, key=lambda flare: flare.peak_time) for end in ends))]

    def _admit(self, candidate: _Candidate, aim: Target) -> bool:
        region = candidate.region
        place = self._fetcher.place(replace(aim, harp=region.harp))
        candidate.shape = place.shape
        if place.refused:
            self._draft.revoke((candidate.time, region.harp))
        if place.trouble and (candidate.time, region.harp) not in self._draft.stored:
            self._draft.enter(candidate.left_out(*place.trouble))
        elif not (region.noaa_ars or self._has_positions):
            detail = f"nothing tells whether {region_name(region.harp)} flared"
            self._draft.enter(candidate.left_out(NO_NUMBER, detail))
        else:
            return True
        return False


def _label(candidates: Sequence[_Candidate], listed: CoveredList, horizon: float) -> Labels:
    """A patch is not a NOAA region, so each candidate and its flares go by a number of their own."""
    numbered = {replace(f, noaa=n): f for n, c in enumerate(candidates, 1) for f in c.flares}
    flares = sorted(numbered, key=lambda flare: flare.peak_time)
    regions = [(n,) for n in range(1, len(candidates) + 1)]
    labels = label(CoveredList(flares, listed.spans), [c.time for c in candidates], regions, horizon)
    return replace(labels, largest=[flare and numbered[flare] for flare in labels.largest])


def _harps_of(target: Target, records: dict[NumberedPatch, Record]) -> list[int]:
    """The HARPs that get a flare: every one with its region's number, unless its own position decides."""
    numbered = {region.harp: record for region, record in records.items() if target.noaa in region.noaa_ars}
    if len(numbered) == 1 or (numbered and (target.borrowed or not target.position)):
        return list(numbered)
    candidates = list((numbered or records).values()), math.inf
    harp = match_harp(target, candidates, patch_position) if target.position else None
    if harp is None and target.position and not target.borrowed:
        # No patch has its number. One that holds the flare is not quiet, whatever regions it lists.
        harp = match_harp(replace(target, noaa=None), candidates, patch_position)
    return [] if harp is None else [harp]
