"""The `simulate` stage: the paper's simulation study, on synthetic data made here."""

import math
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError, known_names
from flarepipe.evaluation.comparison import statistics
from flarepipe.evaluation.metrics import Forecast, score
from flarepipe.models.gpst.simulation import FACTOR, KERNELS, simulate_data
from flarepipe.models.names import GPST, MODEL_NAMES, ModelSettings
from flarepipe.models.registry import make_model
from flarepipe.models.stacking import fitted_model
from flarepipe.stages.progress import Progress
from flarepipe.stages.workers import run_tasks
from flarepipe.store.files import write_whole

METRICS = ("rmse", "msll", "coverage")
_TRAINING_SHARE = 0.75
_SIZES = range(8, 20_001)

# Tables 1 and 2 of Sun et al. (2023): (metric, model) -> (mean, ±) at N = 200 and at N = 500.
_PAPER = {
    ("rmse", "gp"): {200: (0.728, 0.125), 500: (0.664, 0.131)},
    ("rmse", "cp"): {200: (0.550, 0.100), 500: (0.548, 0.054)},
    ("rmse", "tucker"): {200: (0.589, 0.206), 500: (0.568, 0.107)},
    ("rmse", "se"): {200: (2.504, 2.672), 500: (3.275, 4.204)},
    ("rmse", "se-tc"): {200: (0.627, 0.169), 500: (0.587, 0.098)},
    ("rmse", "gpst"): {200: (0.578, 0.107), 500: (0.552, 0.076)},
    ("msll", "gp"): {200: (1.162, 0.439), 500: (1.092, 0.421)},
    ("msll", "se"): {200: (2.457, 1.898), 500: (2.999, 3.167)},
    ("msll", "se-tc"): {200: (0.972, 0.214), 500: (0.919, 0.123)},
    ("msll", "gpst"): {200: (0.882, 0.201), 500: (0.835, 0.156)},
}


@dataclass(frozen=True)
class Result:
    """One test score over the data sets. `ci95` is the half-width of the mean's 95% interval."""

    model: str
    n: int
    metric: str
    mean: float | None
    sd: float | None
    ci95: float | None
    values: tuple[float | None, ...]
    paper_mean: float | None
    paper_ci95: float | None


@dataclass(frozen=True)
class _Run:
    model: str
    n: int
    dataset: int
    settings: ModelSettings


def parse_sizes(text: str) -> tuple[int, ...]:
    parts = [part.strip() for part in text.split(",")]
    if not all(re.fullmatch("[0-9]{1,9}", part) and int(part) in _SIZES for part in parts):
        raise InputError(
            f"--samples {text} cannot be used. Give a comma list of sizes from {_SIZES[0]} to {_SIZES[-1]}."
        )
    return tuple(dict.fromkeys(map(int, parts)))


def parse_models(text: str) -> tuple[str, ...]:
    names = known_names(text, (*MODEL_NAMES, "all"), "model", "--models")
    return MODEL_NAMES if "all" in names else names


def simulate(
    models: Sequence[str],
    sizes: Sequence[int],
    datasets: int,
    settings: ModelSettings,
    progress: Progress,
    jobs: int | None = None,
) -> list[Result]:
    """Every model meets the same data sets, which depend on the seed, the size and their number alone."""
    runs = [_Run(model, n, k, settings) for n in sizes for k in range(datasets) for model in models]
    scores = {}
    with progress.task("Fitting models to synthetic data", len(runs)) as advance:
        for run, (found, messages) in run_tasks(_fit_and_score, runs, len(runs), jobs=jobs):
            scores[run.model, run.n, run.dataset] = found
            for message in messages:
                progress.warn(f"{run.model}: {message}")
            advance()
    results = []
    for metric in METRICS:
        for model in models:
            for n in sizes:
                values = np.array([scores[model, n, k][metric] for k in range(datasets)])
                paper = _PAPER.get((metric, model), {}).get(n, (None, None))
                # The data sets are independent, so the interval needs no allowance for overlap.
                results.append(Result(model, n, metric, *statistics(values, test_to_train=0), *paper))
    return results


def draw_estimates(path: Path, n: int, settings: ModelSettings) -> None:
    """Draw the truth of the first data set of this size beside Tensor-GPST's estimate of it."""
    from flarepipe.report.simulation import truth_and_estimate  # matplotlib is slow to load

    x, y, weights, cut = _data(_Run(GPST, n, 0, settings))
    with warnings.catch_warnings(action="ignore"):  # the same fit has given them in the study
        fitted = fitted_model(make_model(GPST, settings).fit(x[:cut], y[:cut]))
    maps = fitted.maps
    assert maps
    truth = KERNELS, np.einsum("si,tj->stij", FACTOR, FACTOR), weights
    estimate = (maps.K1, maps.K2, maps.K3), maps.feature_maps, fitted.pixel_weights() * fitted.scaling.gain
    write_whole(path, truth_and_estimate({"True": truth, "Estimated": estimate}))


def _data(run: _Run) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """x, y, the true weights, and how many of the rows are for training."""
    rng = np.random.default_rng([run.settings.seed, run.n, run.dataset])
    return *simulate_data(run.n, rng), round(_TRAINING_SHARE * run.n)


def _fit_and_score(run: _Run) -> tuple[dict[str, float], list[str]]:
    x, y, _, cut = _data(run)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = make_model(run.model, run.settings).fit(x[:cut], y[:cut])
    mean, std = model.predict(x[cut:], return_std=True)
    scores = score(y[cut:], Forecast(mean, std, model.sigma_), base_rate=math.nan)
    return scores, [str(warning.message) for warning in caught]
