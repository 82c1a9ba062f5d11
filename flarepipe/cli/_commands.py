"""The commands that only pass their flags to a stage and print its result."""

import gc
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flarepipe._display import format_table
from flarepipe.cli._flags import DEFAULT_WORKDIR
from flarepipe.store.workdir import Workdir


@contextmanager
def seldom_collecting_garbage() -> Iterator[None]:
    """For a short command, whose imports, rows or figures are many objects, and hold no large arrays."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


@seldom_collecting_garbage()
def catalog(files: list[Path], flux_scale: str | None = None, columns: list[str] | None = None) -> None:
    """Print the flares of flare lists as CSV, to see what was understood.

    Reads NGDC and SWPC reports and tables of flares: CSV, JSON, .xlsx, and the formats that astropy writes.
    """
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.catalog import print_catalog

    print_catalog(files, sys.stdout, TerminalProgress(), flux_scale, columns or ())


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

    folder, progress = Workdir(workdir), TerminalProgress()
    done = preprocess(folder, progress, crop=crop, size=size, jobs=jobs, scheduler=scheduler)
    print(*done.lines, sep="\n")


def import_arrays(
    file: Path,
    catalogs: list[Path] | None = None,
    flare_list: str | None = None,
    flare_list_url: str | None = None,
    regions: list[Path] | None = None,
    swpc_url: str | None = None,
    columns: list[str] | None = None,
    horizon: float | None = None,
    flaring_only: bool = False,
    flux_scale: str | None = None,
    size: int | None = None,
    channel_axis: str | None = None,
    y_is: str | None = None,
    workdir: Path = DEFAULT_WORKDIR,
) -> None:
    """Bring your own arrays or table, or SDOBenchmark, into tensors.h5."""
    flags = {name: value for name, value in locals().items() if value is not None}
    del flags["file"], flags["workdir"]

    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.importing.stage import import_arrays

    print(*import_arrays(Workdir(workdir), file, TerminalProgress(), **flags).lines, sep="\n")


def fit(
    lam: str | None = "1.0",
    latent: str | None = "3x3",
    rank: str | None = "full",
    inputs: str | None = "none",
    stretch: str | None = "auto",
    covariates: str | None = "none",
    no_maps: bool = False,
    init: str | None = None,
    prox: str | None = None,
    seed: int | None = 0,
    memory: str | None = None,
    workdir: Path = DEFAULT_WORKDIR,
) -> None:
    """Fit Tensor-GPST on all samples and save model.h5.

    The samples decide the question: the size of a flare if one occurs, or the chance of one.
    Samples with no images are fitted with all their covariates, unless --covariates names some.
    """
    flags = {name: value for name, value in locals().items() if name not in ("no_maps", "workdir")}

    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fit.flags import override
    from flarepipe.stages.fit.stage import fit

    print(*fit(Workdir(workdir), override(**flags), TerminalProgress(), maps=not no_maps).lines, sep="\n")


def evaluate(
    splits: int = 10,
    split: str | None = None,
    models: str = "gpst",
    lam: str | None = None,
    latent: str | None = None,
    rank: str | None = None,
    inputs: str | None = None,
    stretch: str | None = None,
    covariates: str | None = None,
    init: str | None = None,
    prox: str | None = None,
    seed: int | None = None,
    memory: str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    details: bool = False,
    as_json: bool = False,
    workdir: Path = DEFAULT_WORKDIR,
) -> None:
    """Score models on unseen regions, and say what the images add. Model flags default to the last fit's."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.evaluate import stage, text

    flags = {"lam": lam, "latent": latent, "rank": rank, "inputs": inputs, "stretch": stretch}
    flags |= {"covariates": covariates, "init": init, "prox": prox, "memory": memory}
    options = stage.EvaluateOptions(splits, split, models, {**flags, "seed": seed}, jobs, scheduler)
    folder, progress = Workdir(workdir), TerminalProgress()
    scores = stage.evaluate(folder, options, progress)
    print(text.as_json(scores) if as_json else text.as_text(scores, details))
    if workdir != DEFAULT_WORKDIR and scores.verdict and scores.verdict.best_model:
        progress.note(f"To fit the best model, add --workdir {shlex.quote(str(workdir))} to its command.")
    progress.note(f"Every score and test prediction is in {folder.scores}.")


@seldom_collecting_garbage()
def report(workdir: Path = DEFAULT_WORKDIR) -> None:
    """Write one HTML page of the data, the model and its scores."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.report.stage import report

    print(f"Report: {report(Workdir(workdir), TerminalProgress())}")


def status(left_out: bool = False, workdir: Path = DEFAULT_WORKDIR) -> None:
    """Show the state of each stage, stand-in frames, and why samples were left out."""
    from flarepipe.stages.status import print_omissions, status

    if left_out:
        print_omissions(Workdir(workdir), sys.stdout)
        return
    found = status(Workdir(workdir))
    rows = [
        (stage, state, "" if detail in found.problems else detail) for stage, state, detail in found.stages
    ]
    print(format_table(("stage", "state", ""), rows, left=(0, 1, 2)))
    if found.notes:
        print("", *found.notes, sep="\n")
    if found.left_out:
        print("", format_table(("left out by", "reason", "count"), found.left_out, left=(0, 1)), sep="\n")
    if found.problems:
        sys.exit(f"Error: {found.problems[0]}")
    if found.next_stage:
        print(f"\nNext: flarepipe {found.next_stage}")
