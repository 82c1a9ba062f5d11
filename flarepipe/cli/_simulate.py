"""`flarepipe simulate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from flarepipe._display import format_table
from flarepipe._errors import StoreError
from flarepipe.cli._flags import DEFAULT_WORKDIR

if TYPE_CHECKING:
    from flarepipe.stages.simulate import Result


def simulate(
    datasets: int = 10,
    samples: str = "200,500",
    models: str = "gp,cp,tucker,se,se-tc,gpst",
    lam: str | None = "auto",
    init: str | None = None,
    prox: str | None = None,
    seed: int | None = 0,
    jobs: int | None = None,
    figure: Path = DEFAULT_WORKDIR / "simulation.png",
    as_json: bool = False,
) -> None:
    """Repeat the paper's study on synthetic data, and print its numbers beside ours."""
    from flarepipe.cli._terminal import TerminalProgress
    from flarepipe.stages import simulate as stage
    from flarepipe.stages.fit.flags import override

    settings = override(lam=lam, init=init, prox=prox, seed=seed)
    names, sizes = stage.parse_models(models), stage.parse_sizes(samples)
    progress = TerminalProgress()
    results = stage.simulate(names, sizes, datasets, settings, progress, jobs)
    if as_json:
        about = {"synthetic": True, "datasets": datasets, "lambda": settings.lam, "seed": settings.seed}
        print(json.dumps({**about, "results": list(map(vars, results))}, allow_nan=False))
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
    found = {(result.metric, result.model, result.n): result for result in results}
    for n in sizes:
        rows = []
        for name in names:
            row = [name]
            for score in found["rmse", name, n], found["msll", name, n]:
                row += [_cell(score.mean, score.ci95), _cell(score.paper_mean, score.paper_ci95)]
            rows.append([*row, f"{found['coverage', name, n].mean:.1%}"])
        print(f"\nN = {n}")
        print(format_table(["model", "RMSE", "paper's", "MSLL", "paper's", "coverage"], rows))
    print("\nOur ± is the 95% interval of the mean; the paper's ± is as it prints it.")
    print("Coverage is that of the 95% predictive interval. The noise alone gives RMSE 0.5.")


def _cell(mean: float | None, margin: float | None) -> str:
    if mean is None:
        return "-"
    return f"{mean:.3f}" if margin is None else f"{mean:.3f} ±{margin:.3f}"
