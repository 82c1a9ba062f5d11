"""`flarepipe evaluate`."""

import json
from typing import TYPE_CHECKING, Annotated

import typer

from flarepipe.cli._options import (
    DEFAULT_WORKDIR,
    InitOption,
    InputsOption,
    JobsOption,
    JsonOption,
    LambdaOption,
    LatentOption,
    MemoryOption,
    ProxOption,
    RankOption,
    SchedulerOption,
    SeedOption,
    WorkdirOption,
)

if TYPE_CHECKING:
    from flarepipe.stages.evaluate.stage import Scores


def evaluate(
    splits: Annotated[
        int, typer.Option("--splits", min=1, max=1000, metavar="N", help="Splits of each kind.")
    ] = 10,
    split: Annotated[
        str,
        typer.Option(
            "--split", metavar="LIST", help="From random, region and time; time alone adds to the default."
        ),
    ] = "random,region",
    models: Annotated[
        str,
        typer.Option(
            "--models",
            metavar="LIST",
            help="From gpst, gp, cp, tucker, se, se-tc and ridge, or all. Four cheap baselines always run.",
        ),
    ] = "gpst",
    lam: LambdaOption = None,
    latent: LatentOption = None,
    rank: RankOption = None,
    inputs: InputsOption = None,
    init: InitOption = None,
    prox: ProxOption = None,
    seed: SeedOption = None,
    memory: MemoryOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Score models on held-out flares, beside baselines. Model flags default to the last fit's."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.evaluate import stage
    from flarepipe.store.workdir import Workdir

    flags = {"lam": lam, "latent": latent, "rank": rank, "inputs": inputs}
    options = stage.EvaluateOptions(
        splits,
        split,
        models,
        {**flags, "init": init, "prox": prox, "seed": seed, "memory": memory},
        jobs,
        scheduler,
    )
    folder, progress = Workdir(workdir), TerminalProgress()
    scores = stage.evaluate(folder, options, progress)
    if as_json:
        print(json.dumps(stage.scores_document(scores), allow_nan=False))
    else:
        print_scores(scores)
    progress.note(f"Every score and test prediction is in {folder.scores}.")


def print_scores(scores: "Scores") -> None:
    from flarepipe.cli._evaluate_table import tables

    print("\n\n".join(tables(scores)))
