"""`flarepipe fit`."""

from typing import TYPE_CHECKING

from flarepipe.cli._options import (
    DEFAULT_WORKDIR,
    InitOption,
    InputsOption,
    LambdaOption,
    LatentOption,
    MemoryOption,
    ProxOption,
    RankOption,
    SeedOption,
    WorkdirOption,
)

if TYPE_CHECKING:
    from flarepipe.stages.fit import FitSummary


def fit(
    lam: LambdaOption = "1.0",
    latent: LatentOption = "3x3",
    rank: RankOption = "full",
    inputs: InputsOption = "none",
    init: InitOption = None,
    prox: ProxOption = None,
    seed: SeedOption = 0,
    memory: MemoryOption = None,
    workdir: WorkdirOption = DEFAULT_WORKDIR,
) -> None:
    """Fit Tensor-GPST on all samples and save model.h5."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages.fit import fit
    from flarepipe.stages.shared.model_flags import override
    from flarepipe.store.workdir import Workdir

    settings = override(
        lam=lam, latent=latent, rank=rank, inputs=inputs, init=init, prox=prox, seed=seed, memory=memory
    )
    print_summary(fit(Workdir(workdir), settings, TerminalProgress()))


def print_summary(summary: "FitSummary") -> None:
    samples = f"{summary.samples} {'synthetic ' if summary.synthetic else ''}samples"
    print(f"{summary.path}: Tensor-GPST on {samples}, in {summary.seconds:.1f} s.")
    print(
        f"λ = {summary.lam:.3g}{' by cross-validation' if summary.chosen else ''}, σ = {summary.sigma:.3g}; "
        f"{'converged' if summary.converged else 'not converged'} after {summary.rounds} rounds."
    )
