"""`flarepipe simulate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flarepipe.cli._options import (
    DEFAULT_WORKDIR,
    InitOption,
    JobsOption,
    JsonOption,
    LambdaOption,
    ProxOption,
    SeedOption,
)

if TYPE_CHECKING:
    from flarepipe.stages.simulate import Result


def simulate(
    datasets: Annotated[
        int, typer.Option("--datasets", min=1, max=1000, metavar="N", help="Data sets of each size.")
    ] = 10,
    samples: Annotated[
        str, typer.Option("--samples", metavar="LIST", help="Sizes of the data sets; 75% is for training.")
    ] = "200,500",
    models: Annotated[
        str,
        typer.Option("--models", metavar="LIST", help="The paper's six, mean, ridge and summary, or all."),
    ] = "gp,cp,tucker,se,se-tc,gpst",
    lam: LambdaOption = "auto",
    init: InitOption = None,
    prox: ProxOption = None,
    seed: SeedOption = 0,
    jobs: JobsOption = None,
    figure: Annotated[
        Path, typer.Option("--figure", metavar="PNG", help="Where to draw the truth beside gpst's estimate.")
    ] = DEFAULT_WORKDIR / "simulation.png",
    as_json: JsonOption = False,
) -> None:
    """Repeat the paper's study on synthetic data, and print its numbers beside ours."""
    from dataclasses import asdict

    from flarepipe._errors import StoreError
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages import simulate as stage
    from flarepipe.stages.fit.flags import override

    settings = override(lam=lam, init=init, prox=prox, seed=seed)
    names, sizes = stage.parse_models(models), stage.parse_sizes(samples)
    progress = TerminalProgress()
    results = stage.simulate(names, sizes, datasets, settings, progress, jobs)
    if as_json:
        about = {"synthetic": True, "datasets": datasets, "lambda": settings.lam, "seed": settings.seed}
        print(json.dumps({**about, "results": list(map(asdict, results))}, allow_nan=False))
    else:
        print(f"Test scores on synthetic data. Data sets of each size: {datasets}. gpst's λ: {lam}.")
        _print_results(results, names, sizes)
    if "gpst" in names:
        try:
            stage.draw_estimates(figure, max(sizes), settings)
        except StoreError as error:  # the scores stand without their figure
            progress.warn(f"{error} Give --figure another path.")
        else:
            progress.note(f"{figure} shows the truth beside the estimated kernels and maps.")


def _print_results(results: list["Result"], names: tuple[str, ...], sizes: tuple[int, ...]) -> None:
    from flarepipe.cli._terminal import print_table

    found = {(result.metric, result.model, result.n): result for result in results}
    for n in sizes:
        rows = []
        for name in names:
            rmse, msll, coverage = (found[metric, name, n] for metric in ("rmse", "msll", "coverage"))
            rows.append(
                [
                    name,
                    *(_cell(rmse.mean, rmse.ci95), _cell(rmse.paper_mean, rmse.paper_ci95)),
                    *(_cell(msll.mean, msll.ci95), _cell(msll.paper_mean, msll.paper_ci95)),
                    f"{coverage.mean:.1%}",
                ]
            )
        print(f"\nN = {n}")
        print_table(["model", "RMSE", "paper's", "MSLL", "paper's", "coverage"], rows)
    print("\nOur ± is the 95% interval of the mean; the paper's ± is as it prints it.")
    print("Coverage is that of the 95% predictive interval. The noise alone gives RMSE 0.5.")


def _cell(mean: float | None, margin: float | None) -> str:
    if mean is None:
        return "-"
    return f"{mean:.3f}" if margin is None else f"{mean:.3f} ±{margin:.3f}"
