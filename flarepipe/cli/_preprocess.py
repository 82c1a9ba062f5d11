"""`flarepipe preprocess`."""

from typing import TYPE_CHECKING, Annotated

import typer

from flarepipe.cli._options import DEFAULT_WORKDIR, JobsOption, SchedulerOption, WorkdirOption

if TYPE_CHECKING:
    from flarepipe.stages.preprocess.stage import PreprocessSummary

CropOption = Annotated[int, typer.Option("--crop", metavar="PIXELS", help="Side of the window on the patch.")]
SizeOption = Annotated[int, typer.Option("--size", metavar="PIXELS", help="Side of the stored images.")]


def preprocess(
    crop: CropOption = 201,
    size: SizeOption = 50,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Centre, turn, crop and resample the cutouts into tensors.h5."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.preprocess.stage import preprocess
    from flarepipe.store.workdir import Workdir

    print_summary(
        preprocess(Workdir(workdir), TerminalProgress(), crop=crop, size=size, jobs=jobs, scheduler=scheduler)
    )


def print_summary(summary: "PreprocessSummary") -> None:
    from collections import Counter

    count, *shape = summary.shape
    kind = "synthetic samples" if summary.synthetic else "samples"
    print(f"{summary.path}: {count} {kind} of {'x'.join(map(str, shape))}, {summary.new} of them new.")
    for reason, times in Counter(failure.reason for failure in summary.failures).most_common():
        example = next(failure for failure in summary.failures if failure.reason == reason)
        print(f"Left out, {reason}: {times}, such as {example.name} ({example.detail}).")
