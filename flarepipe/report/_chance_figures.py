"""ROC and reliability curves of the chances: a row for each kind of split, and a column for each class."""

from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flarepipe.evaluation.curves import reliability_curve, roc_curve
from flarepipe.evaluation.questions import EVENTS, TRAINING_RATE
from flarepipe.evaluation.results import Scores
from flarepipe.report._style import GREY, WIDTH
from flarepipe.report.score_tables import SPLIT_TITLES

_LEAST_IN_A_BIN = 5  # forecasts; the frequency among fewer is noise


def roc(scores: Scores) -> Figure:
    def curve(axes: Axes, happened: np.ndarray, chance: np.ndarray, colour: tuple[float, ...]) -> None:
        axes.plot(*roc_curve(happened, chance)[1:], color=colour, linewidth=1.3)

    return _panels(scores, curve, "false-alarm rate", "hit rate")


def reliability(scores: Scores) -> Figure:
    def curve(axes: Axes, happened: np.ndarray, chance: np.ndarray, colour: tuple[float, ...]) -> None:
        bins = np.array(reliability_curve(happened, chance))
        forecast, observed, counts = bins[:, bins[2] >= _LEAST_IN_A_BIN]
        axes.plot(forecast, observed, color=colour, linewidth=1)
        axes.scatter(forecast, observed, 6 + 150 * np.sqrt(counts / (len(chance) or 1)), [colour], alpha=0.7)

    return _panels(scores, curve, "forecast chance", "observed frequency")


def _panels(scores: Scores, curve: Callable[..., None], x: str, y: str) -> Figure:
    models = [model for model in scores.models if model != TRAINING_RATE]  # which is the diagonal
    figure = Figure(figsize=(min(WIDTH, 9.5), 3.6 * len(scores.splits) + 0.5), layout="constrained")
    grid = figure.subplots(len(scores.splits), len(EVENTS), sharex=True, sharey=True, squeeze=False)
    colours = [colormaps["tab10"](index % 10) for index in range(len(models))]
    for row, facts in zip(grid, scores.splits, strict=True):
        for model, colour in zip(models, colours, strict=True):
            tested = scores.predictions.of(model, facts.split)
            for axes, event in zip(row, EVENTS, strict=True):
                curve(axes, tested.y >= event.least, getattr(tested, event.column), colour)
        for axes, event in zip(row, EVENTS, strict=True):
            axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
            axes.set(
                title=f"{event.title}, {SPLIT_TITLES[facts.split]}", xlim=(-0.04, 1.04), ylim=(-0.04, 1.04)
            )
        row[0].set_ylabel(y)
    for axes in grid[-1]:
        axes.set_xlabel(x)
    figure.legend(grid[0, 0].lines[: len(models)], models, loc="outside right center", frameon=False)
    return figure
