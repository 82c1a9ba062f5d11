"""`flarepipe fit`."""

from typing import TYPE_CHECKING, Annotated

import typer

from flarepipe.cli._options import (
    DEFAULT_WORKDIR,
    CovariatesOption,
    InitOption,
    InputsOption,
    LambdaOption,
    LatentOption,
    MemoryOption,
    ProxOption,
    RankOption,
    SeedOption,
    StretchOption,
    WorkdirOption,
)

if TYPE_CHECKING:
    from flarepipe.stages.fit.stage import FitSummary


def fit(
    lam: LambdaOption = "1.0",
    latent: LatentOption = "3x3",
    rank: RankOption = "full",
    inputs: InputsOption = "none",
    stretch: StretchOption = "auto",
    covariates: CovariatesOption = "none",
    no_maps: Annotated[
        bool, typer.Option("--no-maps", help="Fit the covariates alone, without the feature maps.")
    ] = False,
    init: InitOption = None,
    prox: ProxOption = None,
    seed: SeedOption = 0,
    memory: MemoryOption = None,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Fit Tensor-GPST on all samples and save model.h5.

    The samples decide the question: the size of a flare if one occurs, or the chance of one.
    """
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fit.flags import override
    from flarepipe.stages.fit.stage import fit
    from flarepipe.store.workdir import Workdir

    settings = override(
        lam=lam,
        latent=latent,
        rank=rank,
        inputs=inputs,
        stretch=stretch,
        covariates=covariates,
        init=init,
        prox=prox,
        seed=seed,
        memory=memory,
    )
    print_summary(fit(Workdir(workdir), settings, TerminalProgress(), maps=not no_maps))


def print_summary(summary: "FitSummary") -> None:
    from flarepipe._text import counted

    stored = summary.stored
    samples = counted(summary.samples, "synthetic sample" if stored.provenance.synthetic else "sample")
    print(f"{summary.path}: {summary.name} on {samples}, in {summary.seconds:.1f} s.")
    print(f"It forecasts {stored.question}.")
    if summary.events:
        c, m, x = summary.events
        print(f"Calibrated on held-out samples. Followed by C or above: {c:,}; M or above: {m:,}; X: {x:,}.")
    model, *settings = (f"{title}: {fact}." for title, fact in summary.facts)
    print(model, " ".join(settings[:2]), *settings[2:], sep="\n")
    if summary.unused_history:
        print("These samples have a flare history, which usually forecasts better: try --covariates history.")
