"""`flarepipe preprocess`."""

from pathlib import Path

from flarepipe.cli._flags import DEFAULT_WORKDIR


def preprocess(
    crop: int = 201,
    size: int = 50,
    jobs: int | None = None,
    scheduler: str | None = None,
    workdir: Path = DEFAULT_WORKDIR,
) -> None:
    """Centre, turn, crop and resample the cutouts into tensors.h5."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.preprocess.stage import preprocess
    from flarepipe.store.workdir import Workdir

    done = preprocess(
        Workdir(workdir), TerminalProgress(), crop=crop, size=size, jobs=jobs, scheduler=scheduler
    )
    print(*done.lines, sep="\n")
