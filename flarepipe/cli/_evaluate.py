"""`flarepipe evaluate`."""

from typing import Annotated

import typer

from flarepipe.cli._options import (
    DEFAULT_WORKDIR,
    CovariatesOption,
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
    StretchOption,
    WorkdirOption,
)


def evaluate(
    splits: Annotated[
        int, typer.Option("--splits", min=1, max=1000, metavar="N", help="Splits of each kind.")
    ] = 10,
    split: Annotated[
        str | None,
        typer.Option(
            "--split",
            metavar="LIST",
            help="From random, region and time; time alone adds to the default.",
            show_default="random,region; for a chance region,time",
        ),
    ] = None,
    models: Annotated[
        str,
        typer.Option(
            "--models",
            metavar="LIST",
            help="From gpst, gp, cp, tucker, se, se-tc, ridge and joint names such as gpst+sharp, or all. "
            "The baselines always run, and gpst brings its joint models.",
        ),
    ] = "gpst",
    lam: LambdaOption = None,
    latent: LatentOption = None,
    rank: RankOption = None,
    inputs: InputsOption = None,
    stretch: StretchOption = None,
    covariates: CovariatesOption = None,
    init: InitOption = None,
    prox: ProxOption = None,
    seed: SeedOption = None,
    memory: MemoryOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    details: Annotated[
        bool, typer.Option("--details", help="Print every table: training scores and paired differences too.")
    ] = False,
    as_json: JsonOption = False,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Score models on unseen regions, and say what the images add. Model flags default to the last fit's."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.evaluate import stage, text
    from flarepipe.store.workdir import Workdir

    flags = {"lam": lam, "latent": latent, "rank": rank, "inputs": inputs, "stretch": stretch}
    flags |= {"covariates": covariates, "init": init, "prox": prox, "memory": memory}
    options = stage.EvaluateOptions(splits, split, models, {**flags, "seed": seed}, jobs, scheduler)
    folder, progress = Workdir(workdir), TerminalProgress()
    scores = stage.evaluate(folder, options, progress)
    print(text.as_json(scores) if as_json else text.as_text(scores, details))
    progress.note(f"Every score and test prediction is in {folder.scores}.")
