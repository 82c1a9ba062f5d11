"""`flarepipe preprocess`."""

from typing import TYPE_CHECKING, Annotated

import typer

from flarepipe.cli._options import DEFAULT_WORKDIR, JobsOption, SchedulerOption, WorkdirOption

if TYPE_CHECKING:
    from flarepipe.stages.preprocess.summary import TensorsSummary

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


def print_summary(summary: "TensorsSummary") -> None:
    from flarepipe.stages.preprocess.summary import commonest

    count = summary.count
    print(f"{summary.path}: {summary.description}, {summary.new} of them new.")
    outcomes = ", ".join(f"{times} {name}" for name, times in summary.outcomes.items())
    print(f"Question: {summary.provenance.question.title}." + (f" Samples: {outcomes}." if outcomes else ""))
    if summary.covariates:
        print(f"Covariates: {', '.join(f'{k} for {n} of {count}' for k, n in summary.covariates.items())}.")
    for example, times in commonest(summary.failures):
        print(f"Left out, {example.reason}: {times}, such as {example.name} ({example.detail}).")
