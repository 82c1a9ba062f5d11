"""The fetch stage: from a flare list to SHARP and AIA cutouts in raw/."""

import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from flarepipe._errors import InputError, SampleError
from flarepipe.archive.local.source import LocalSource
from flarepipe.archive.records import PassingError
from flarepipe.archive.source import Source
from flarepipe.stages.fetch._calibration_tables import store_tables
from flarepipe.stages.fetch._ledger import Ledger
from flarepipe.stages.fetch._plan import Cost, Job, chunks, estimate, plan
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.fetch.options import FetchOptions
from flarepipe.stages.fetch.source import open_source
from flarepipe.stages.shared.flare_list import load_flares, parse_window
from flarepipe.stages.shared.offline import keep_astropy_offline
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.files import remove_partial_files
from flarepipe.store.manifest import LeftOut, Sample
from flarepipe.store.raw import remove_partial_cutouts
from flarepipe.store.workdir import Workdir

_JOBS_TOGETHER = 40  # whose AIA records are asked for at once


@dataclass(frozen=True)
class FetchSummary:
    """In a dry run, `samples` and `flares` are those that a real run would try to have."""

    samples: int
    flares: int
    regions: int  # HARPs; 0 in a dry run
    to_fetch: int  # samples that were not stored when the run began
    left_out: dict[str, int]  # by reason, commonest first
    other_classes: int  # flares of the list that were not asked for
    cost: Cost  # what was moved; in a dry run, an estimate of what is still to move
    synthetic: bool = False


def fetch(workdir: Workdir, options: FetchOptions, progress: Progress) -> FetchSummary:
    keep_astropy_offline()
    start, end = parse_window(options.start, options.end)
    settings, wanted = options.settings, options
    if options.folders and not options.catalogs:
        raise InputError("With --from nothing is downloaded, not even a flare list. Give one with --catalog.")

    with workdir.lock("fetch"):
        ledger = Ledger(workdir.manifest, settings)
        flares = load_flares(
            workdir,
            [Path(path) for path in options.catalogs],
            start,
            end,
            progress,
            source=options.flare_list,
            url=options.flare_list_url,
            flux_scale=options.flux_scale,
        )
        others = sum(flare.goes_class[0] not in settings.classes for flare in flares)
        if others == len(flares):
            raise InputError(
                f"The list has no {', '.join(settings.classes)} flare in the dates asked for. "
                "Widen --start, --end or --classes."
            )
        with open_source(workdir, options, progress) as source:
            if not isinstance(source, LocalSource) and source.exporter:
                source.exporter.check_address()
            fetcher = CutoutFetcher(workdir.raw, source, wanted)
            jobs = plan(flares, source, fetcher, ledger, progress)
            cost = estimate(jobs, settings.route, list(wanted.aia.values()))
            if options.dry_run:
                return _summary(ledger, jobs, others, cost, dry_run=True)

            _announce(workdir, jobs, cost, progress)
            remove_partial_cutouts(workdir.raw)
            remove_partial_files(workdir.response_table.parent)
            times = [job.target.wanted for job in jobs]
            times += [entry.observation.wanted_time for entry in ledger if isinstance(entry, Sample)]
            store_tables(workdir, source, wanted, times, progress)
            _collect(jobs, source, fetcher, ledger, progress)
            ledger.finish(fetcher.synthetic)
            if not isinstance(source, LocalSource):
                cost = Cost(source.jsoc.transport.traffic.requests, source.jsoc.transport.traffic.bytes)
    summary = _summary(ledger, jobs, others, cost, synthetic=fetcher.synthetic)
    if not summary.samples:
        raise _nothing_fetched(ledger, summary)
    return summary


def _announce(workdir: Workdir, jobs: Sequence[Job], cost: Cost, progress: Progress) -> None:
    if cost.requests:
        progress.note(
            f"To fetch: {len(jobs):,} samples, about {cost.requests:,} requests "
            f"and {cost.bytes / 1e9:.2f} GB."
        )
        needed, free = (
            16 * sum(job.shape[0] * job.shape[1] for job in jobs),
            shutil.disk_usage(workdir.root).free,
        )
        if needed > free:  # 4 bytes a pixel for the patch, and about 1.5 for each AIA channel
            progress.warn(
                f"The cutouts may take {needed / 1e9:.1f} GB, "
                f"and {workdir.root} has {free / 1e9:.1f} GB free."
            )


def _collect(
    jobs: Sequence[Job], source: Source, fetcher: CutoutFetcher, ledger: Ledger, progress: Progress
) -> None:
    """Observe every job; those whose requests failed get a second try at the end."""

    def attempt(jobs: Sequence[Job], last_try: bool, advance: Callable[[], None]) -> list[Job]:
        again = []
        for chunk in chunks(jobs, _JOBS_TOGETHER):
            source.expect_aia([job.target.wanted for job in chunk])
            for job in chunk:
                outcome: Sample | LeftOut
                try:
                    outcome = Sample(job.flare, job.lead, fetcher.observe(job.target, last_try))
                except SampleError as error:
                    outcome = LeftOut(job.flare, error.reason, error.detail, job.lead)
                    before = ledger.earlier.get((job.flare, job.lead))
                    if isinstance(before, Sample) and fetcher.is_stored(before.observation):
                        outcome = before
                    elif isinstance(error, PassingError):
                        again.append(job)
                ledger.record(outcome, fetcher.synthetic)
                advance()
        return again

    try:
        with progress.task("Fetching", len(jobs)) as advance:
            again = attempt(jobs, False, advance)
        if again:
            with progress.task("Trying again", len(again)) as advance:
                again = attempt(again, True, advance)
    except BaseException as error:
        ledger.checkpoint(fetcher.synthetic)
        if isinstance(error, KeyboardInterrupt):
            progress.note("Stopped. What is stored is kept, and the same command resumes.")
        raise
    if again:
        progress.warn(f"Requests failed for {len(again):,} samples. The same command tries them again.")


def _summary(
    ledger: Ledger,
    jobs: Sequence[Job],
    others: int,
    cost: Cost,
    dry_run: bool = False,
    synthetic: bool = False,
) -> FetchSummary:
    samples = [entry for entry in ledger if isinstance(entry, Sample)]
    keys = {(sample.flare, sample.lead) for sample in samples}
    if dry_run:
        keys |= {(job.flare, job.lead) for job in jobs}
    reasons = Counter(e.reason for e in ledger if isinstance(e, LeftOut) and (e.flare, e.lead) not in keys)
    regions = 0 if dry_run else len({sample.observation.harp for sample in samples})
    flares = len({flare for flare, _ in keys})
    return FetchSummary(
        len(keys), flares, regions, len(jobs), dict(reasons.most_common()), others, cost, synthetic
    )


def _nothing_fetched(ledger: Ledger, summary: FetchSummary) -> InputError:
    details = {entry.reason: entry.detail for entry in ledger if isinstance(entry, LeftOut)}
    lines = [
        f"  {count:,} {reason}" + (f" (for one: {details[reason]})" if details[reason] else "")
        for reason, count in summary.left_out.items()
    ]
    cure = "Check the dates, --select, --tolerance and --max-longitude; where requests failed, run it again."
    return InputError("\n".join(["No flare could be fetched. Left out:", *lines, cure]))
