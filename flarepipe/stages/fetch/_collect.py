"""Doing the jobs of a fetch."""

from collections.abc import Sequence
from dataclasses import replace

from flarepipe._errors import SampleError
from flarepipe._text import counted
from flarepipe.archive.records import RefusedFileError, TransientError
from flarepipe.stages.fetch._draft import DraftManifest, FetchJob, chunks
from flarepipe.stages.fetch.cutouts import CutoutFetcher, best_of
from flarepipe.stages.progress import Progress

_JOBS_TOGETHER = 40  # whose records are asked for at once


def collect(fetcher: CutoutFetcher, draft: DraftManifest, progress: Progress) -> None:
    """The jobs whose requests failed get a second try at the end."""

    def attempt(title: str, jobs: Sequence[FetchJob], last_try: bool) -> list[FetchJob]:
        failed = []
        with progress.task(title, len(jobs)) as advance:
            for chunk in chunks(jobs, _JOBS_TOGETHER):
                fetcher.source.expect_aia([job.target for job in chunk])
                for job in chunk:
                    if not _do(job, last_try, fetcher, draft, progress):
                        failed.append(job)
                    advance()
        return failed

    try:
        again = attempt("Fetching", draft.jobs, False)
        if again:
            again = attempt("Trying again", again, True)
    except BaseException as error:
        draft.checkpoint()
        if isinstance(error, KeyboardInterrupt):
            progress.note("Stopped. What is stored is kept, and the same command resumes.")
        raise
    if again:
        progress.warn(f"Requests failed for {counted(len(again), 'sample')}. The same command tries again.")


def _do(
    job: FetchJob, last_try: bool, fetcher: CutoutFetcher, draft: DraftManifest, progress: Progress
) -> bool:
    """Record the job's outcome, and return False if a request failed."""
    try:
        observation = fetcher.observe(job.target, last_try)
    except SampleError as error:
        progress.log(f"{job.pending.name}: {error}")
        if isinstance(error, RefusedFileError):
            draft.revoke(job.key)
        if job.key not in draft.stored:
            draft.record(replace(job.pending, reason=error.reason, detail=error.detail))
        return not isinstance(error, TransientError)
    if before := draft.stored.get(job.key):
        if not fetcher.options.folders:
            observation = best_of(observation, before.observation)
        for channel, frame in before.observation.frames.items():
            draft.replaced += bool(frame.stand_in) and not observation.frames[channel].stand_in
    for channel, frame in observation.frames.items():
        if frame.stand_in:
            progress.log(f"{job.pending.name}: {channel} is a {frame.stand_in}, {frame.path}")
    draft.record(job.sample(observation))
    return True
