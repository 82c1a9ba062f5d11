"""`flarepipe evaluate`."""

from pathlib import Path

from flarepipe.cli._flags import DEFAULT_WORKDIR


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
    from flarepipe.store.workdir import Workdir

    flags = {"lam": lam, "latent": latent, "rank": rank, "inputs": inputs, "stretch": stretch}
    flags |= {"covariates": covariates, "init": init, "prox": prox, "memory": memory}
    options = stage.EvaluateOptions(splits, split, models, {**flags, "seed": seed}, jobs, scheduler)
    folder, progress = Workdir(workdir), TerminalProgress()
    scores = stage.evaluate(folder, options, progress)
    print(text.as_json(scores) if as_json else text.as_text(scores, details))
    progress.note(f"Every score and test prediction is in {folder.scores}.")
