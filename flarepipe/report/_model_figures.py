"""Figures of a fitted Tensor-GPST."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from flarepipe.report._style import BLUE, WIDTH, Look, draw, label_axes, panels
from flarepipe.report.content import ModelContent

_MOST_MAPS = 25
_MOST_LABELS = 40
_SLANTED: dict[str, Any] = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"}


def kernels(model: ModelContent) -> Figure:
    figure = Figure(figsize=(WIDTH, 4.2), layout="constrained")
    grid = figure.subplots(1, 3, width_ratios=(1, 1, 1.7))
    names = [[str(i + 1) for i in range(len(k))] for k in model.kernels[:2]] + [model.channels]
    subjects = "latent row s", "latent column t", "channel"
    for index, (axes, what) in enumerate(zip(grid, subjects, strict=True)):
        draw_matrix(axes, model.kernels[index], names[index], "covariance")
        axes.set(title=f"K{index + 1}", xlabel=what, ylabel=what)
    return figure


def feature_maps(model: ModelContent) -> Figure:
    h, w, *shape = model.feature_maps.shape
    maps, shares = model.feature_maps.reshape(-1, *shape), model.feature_map_variation.diagonal()
    alive = [index for index in np.argsort(-shares, kind="stable") if maps[index].any()]
    shown = sorted(alive[:_MOST_MAPS]) or [0]
    columns = min(len(shown), 3 if len(shown) <= 9 else 5)
    figure, grid = panels(len(shown), columns, 2.5 if columns < 5 else 1.9, min(WIDTH, 3 * columns + 1.3))
    top = float(np.abs(maps).max()) or 1.0
    look = Look("", "y per standardised pixel", colormaps["RdBu_r"], colors.Normalize(-top, top))
    for axes, index in zip(grid, shown, strict=True):
        draw(axes, maps[index], look, bar=axes is grid[-1])
        axes.set_title(f"W{_map_names(h, w)[index]}: {shares[index]:.1f}%")
    label_axes(figure)
    return figure


def explained_variation(model: ModelContent) -> Figure:
    figure = Figure(figsize=(WIDTH, 7.6), layout="constrained")
    grid = figure.subplots(2, 2, height_ratios=(1, 1.7))
    parts = (
        ("channel", model.channel_variation, model.channels),
        ("feature map (s,t)", model.feature_map_variation, _map_names(*model.feature_maps.shape[:2])),
    )
    for (bars, pairs), (what, shares, names) in zip(grid.T, parts, strict=True):
        bars.bar(range(len(names)), shares.diagonal(), color=BLUE)
        _name_ticks(bars.xaxis, names, slanted=True)
        bars.set(title=f"By {what}", ylabel="% of the variance of y")
        draw_matrix(pairs, shares, names, "% of the variance of y")
        pairs.set(title="Pairs", xlabel=what, ylabel=what)
    return figure


def loss_history(model: ModelContent) -> Figure:
    figure = Figure(figsize=(7, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(model.loss_history, ".-", color=BLUE, markersize=3)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    axes.set(xlabel="round", ylabel="penalised loss (nats)")
    axes.grid(alpha=0.3)
    return figure


def _map_names(h: int, w: int) -> list[str]:
    return [f"({s + 1},{t + 1})" for s in range(h) for t in range(w)]


def draw_matrix(axes: Axes, values: np.ndarray, names: Sequence[str], unit: str) -> None:
    top = float(np.abs(values).max()) or 1.0
    shown = axes.imshow(values, cmap="RdBu_r", vmin=-top, vmax=top)
    axes.figure.colorbar(shown, cax=axes.inset_axes((1.03, 0, 0.045, 1)), label=unit)
    _name_ticks(axes.xaxis, names, slanted=True)
    _name_ticks(axes.yaxis, names, slanted=False)
    if len(values) <= 5:
        for (row, col), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 * top else "black"
            axes.text(col, row, f"{value:z.2f}", ha="center", va="center", color=colour, fontsize=8)


def _name_ticks(axis: Axis, names: Sequence[str], slanted: bool) -> None:
    step = math.ceil(len(names) / _MOST_LABELS)
    slant = _SLANTED if slanted and len(names[0]) > 2 else {}
    labels = [name[:20] for name in names[::step]]
    axis.set_ticks(range(0, len(names), step), labels, fontsize=8 if len(names) <= 20 else 5.5, **slant)
