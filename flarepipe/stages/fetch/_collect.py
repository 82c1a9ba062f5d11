"""Doing the jobs of a fetch."""

from collections.abc import Sequence

from flarepipe._errors import SampleError
from flarepipe.archive.fits import RefusedError
from flarepipe.archive.records import PassingError
from flarepipe.archive.source import Source
from flarepipe.stages.fetch._ledger import Job, Ledger, chunks, key_of
from flarepipe.stages.fetch.cutouts import CutoutFetcher
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.shared.text import counted

_JOBS_TOGETHER = 40  # whose records are asked for at once


def collect(source: Source, fetcher: CutoutFetcher, ledger: Ledger, progress: Progress) -> int:
    """Those whose requests failed get a second try at the end. Returns the number of frames mended."""

    def attempt(title: str, jobs: Sequence[Job], last_try: bool) -> list[Job]:
        failed = []
        with progress.task(title, len(jobs)) as advance:
            for chunk in chunks(jobs, _JOBS_TOGETHER):
                source.expect_aia([job.target.wanted for job in chunk])
                for job in chunk:
                    if not _do(job, last_try, fetcher, ledger, progress):
                        failed.append(job)
                    advance()
        return failed

    try:
        again = attempt("Fetching", ledger.jobs, False)
        if again:
            again = attempt("Trying again", again, True)
    except BaseException as error:
        ledger.checkpoint()
        if isinstance(error, KeyboardInterrupt):
            progress.note("Stopped. What is stored is kept, and the same command resumes.")
        raise
    if again:
        progress.warn(f"Requests failed for {counted(len(again), 'sample')}. The same command tries again.")
    return sum(
        bool(frame.stand_in) and not sample.observation.frames[channel].stand_in
        for sample in ledger.samples
        if (before := ledger.stored.get(key_of(sample)))
        for channel, frame in before.observation.frames.items()
    )


def _do(job: Job, last_try: bool, fetcher: CutoutFetcher, ledger: Ledger, progress: Progress) -> bool:
    """Record the job's outcome, and return False if a request failed."""
    key = key_of(job.pending)
    before = ledger.stored.get(key)
    try:
        if before and before.observation.has_stand_in:
            observation = fetcher.mend(before.observation, job.target, last_try)
        else:
            observation = fetcher.observe(job.target, last_try)
    except SampleError as error:
        progress.log(f"{job.pending.name}: {error}")
        if isinstance(error, RefusedError):
            ledger.revoke(key)
        if key not in ledger.stored:
            ledger.record(job.left_out(error))
        return not isinstance(error, PassingError)
    for channel, frame in observation.frames.items():
        if frame.stand_in:
            progress.log(f"{job.pending.name}: {channel} is a {frame.stand_in}, {frame.path}")
    ledger.record(job.sample(observation))
    return True
