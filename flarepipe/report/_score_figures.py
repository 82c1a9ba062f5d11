"""Figures of the test scores and predictions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flarepipe.evaluation.curves import reliability_curve
from flarepipe.evaluation.questions import M_OR_ABOVE
from flarepipe.evaluation.results import Predictions, Scores
from flarepipe.report._style import BLUE, GREEN, GREY, ORANGE, WIDTH

_COLOURS = {"random": ORANGE, "region": BLUE, "time": GREEN}
_NO_SKILL = {"r2": 0, "tss": 0, "brier_skill": 0, "auc": 0.5}
_MOST_BARS = 250


def score_intervals(scores: Scores) -> Figure:
    figure = Figure(figsize=(WIDTH, 1.6 + 0.42 * len(scores.models)), layout="constrained")
    grid = figure.subplots(1, len(scores.question.plotted), sharey=True)
    kinds = [facts.split for facts in scores.splits]
    for axes, (metric, title) in zip(grid, scores.question.plotted.items(), strict=True):
        for index, kind in enumerate(kinds):
            rows = [r for r in scores.results if (r.split, r.part, r.metric) == (kind, "test", metric)]
            values = np.array([(r.mean, r.ci95) for r in rows], dtype=float).reshape(-1, 2)
            places = [scores.models.index(r.model) + 0.22 * (index - (len(kinds) - 1) / 2) for r in rows]
            label = f"{kind} split" if axes is grid[0] else None
            axes.errorbar(
                values[:, 0], places, xerr=values[:, 1], fmt="o", ms=4, color=_COLOURS[kind], label=label
            )
        if (level := _NO_SKILL.get(metric.removesuffix("_c"))) is not None:
            axes.axvline(level, color=GREY, linewidth=0.8)
        axes.set_xlabel(title)
        axes.grid(axis="x", alpha=0.3)
    grid[0].set_yticks(range(len(scores.models)), scores.models)
    grid[0].set_ylim(len(scores.models) - 0.5, -0.5)
    figure.legend(loc="outside lower center", ncols=len(kinds), frameon=False)
    return figure


def predicted_against_observed(scores: Scores, solar: bool) -> Figure:
    figure, grid = _by_split(scores)
    unit = "log₁₀(peak flux in W/m²) + 5.5" if solar else "y"
    for axes, (kind, predictions) in zip(figure.axes, grid, strict=True):
        assert predictions.mean is not None and predictions.std is not None
        _, once = np.unique(predictions.row, return_index=True)
        y, mean, spread = predictions.y[once], predictions.mean[once], 1.96 * predictions.std[once]
        few = slice(None, None, len(y) // _MOST_BARS + 1)
        low, high = mean - spread, mean + spread
        axes.vlines(y[few], low[few], high[few], color=_COLOURS[kind], alpha=0.2, lw=0.8)
        axes.plot(y, mean, ".", color=_COLOURS[kind], markersize=4 if len(y) < 2000 else 1)
        middle = float(np.median(y)) if len(y) else 0.0
        axes.axline((middle, middle), slope=1, color="black", linewidth=0.8)
        axes.set(title=f"{kind} split", xlabel=f"observed {unit}")
    figure.axes[0].set_ylabel("predicted, with 95% interval")
    return figure


def reliability(scores: Scores, solar: bool) -> Figure:
    figure, grid = _by_split(scores)
    event = "M or above" if solar else f"y ≥ {M_OR_ABOVE}"
    for axes, (kind, predictions) in zip(figure.axes, grid, strict=True):
        _reliability(axes, predictions, _COLOURS[kind])
        axes.set(title=f"{kind} split", xlabel=f"forecast P({event})", xlim=(-0.04, 1.04), ylim=(-0.04, 1.1))
    figure.axes[0].set_ylabel("observed frequency")
    return figure


def _reliability(axes: Axes, predictions: Predictions, colour: str) -> None:
    forecast, observed, counts = reliability_curve(predictions.y >= M_OR_ABOVE, predictions.p_m_or_above)
    axes.plot([0, 1], [0, 1], color="black", linewidth=0.8)
    axes.plot(forecast, observed, "o-", color=colour, markersize=4)
    for x, y, count in zip(forecast, observed, counts, strict=True):
        axes.annotate(
            str(count), (x, y), (0, 5), textcoords="offset points", ha="center", fontsize=7, color=GREY
        )


def _by_split(scores: Scores) -> tuple[Figure, list[tuple[str, Predictions]]]:
    kinds = [facts.split for facts in scores.splits]
    figure = Figure(figsize=(min(WIDTH, 1.5 + 4 * len(kinds)), 4), layout="constrained")
    figure.subplots(1, len(kinds), sharex=True, sharey=True)
    return figure, [(kind, scores.predictions.of(scores.models[0], kind)) for kind in kinds]
