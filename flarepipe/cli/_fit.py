"""`flarepipe fit`."""

from pathlib import Path
from typing import TYPE_CHECKING

from flarepipe.cli._flags import DEFAULT_WORKDIR

if TYPE_CHECKING:
    from flarepipe.stages.fit.stage import FitSummary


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
    """
    flags = {name: value for name, value in locals().items() if name not in ("no_maps", "workdir")}

    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fit.flags import override
    from flarepipe.stages.fit.stage import fit
    from flarepipe.store.workdir import Workdir

    print_summary(fit(Workdir(workdir), override(**flags), TerminalProgress(), maps=not no_maps))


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
