"""`flarepipe preprocess`."""

from typing import Annotated

import typer

from flarepipe.cli._options import DEFAULT_WORKDIR, JobsOption, SchedulerOption, WorkdirOption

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

    done = preprocess(
        Workdir(workdir), TerminalProgress(), crop=crop, size=size, jobs=jobs, scheduler=scheduler
    )
    print(*done.lines, sep="\n")
