"""Where in a region, and in which channel, the coming flare shows."""

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from flarepipe.evaluation.results import STABLE_SHARE, Scores
from flarepipe.report._image_figures import outline_pil
from flarepipe.report._style import (
    BLUE,
    GREY,
    MOST_CHANNELS,
    WIDTH,
    Look,
    channel_panels,
    draw,
    label_axes,
    look_of,
)
from flarepipe.report.content import DataContent, ModelContent

_STABLE_COLOUR = "#ff2d95"


def stable_pixels(scores: Scores, data: DataContent | None) -> Figure:
    """The stable pixels over the mean image, how often each pixel is used, and what each channel adds."""
    share, named = np.array(scores.selection), bool(scores.verdict and scores.verdict.maps_have_skill)
    figure = Figure(figsize=(WIDTH, 3.9), layout="constrained")
    over_mean, how_often, gains = figure.subplots(1, 3)
    stable = (share >= STABLE_SHARE) & named
    leading = max(scores.channel_gains, key=lambda row: row.mean or 0).channel
    _over_mean_image(over_mean, stable, data, leading, "Stable pixels" if stable.any() else "No stable pixel")
    draw(how_often, share, Look("", "share of fits", colormaps["viridis"], colors.Normalize(0, 1)))
    how_often.set(title="How often each pixel is used", xlabel="column (pixel)")
    rows = scores.channel_gains[:MOST_CHANNELS]
    mean, ci95 = np.array([(row.mean, row.ci95) for row in rows], dtype=float).T
    colours = np.where((mean > ci95) & named, BLUE, GREY)
    gains.barh(range(len(rows)), mean, xerr=ci95, color=colours, error_kw={"linewidth": 1})
    gains.set_yticks(range(len(rows)), [row.channel[:20] for row in rows])
    gains.invert_yaxis()
    gains.axvline(0, color="black", linewidth=0.8)
    gains.xaxis.set_major_locator(ticker.MaxNLocator(4))
    metric = scores.question.metrics[next(iter(scores.question.judged_by))]
    gains.set(title="What each channel adds to the others", xlabel=f"test {metric}, with 95% interval")
    return figure


def used_pixels(model: ModelContent, data: DataContent | None) -> Figure:
    """Of a single fit, where there are no scores to say which pixels are stable."""
    figure = Figure(figsize=(5, 4), layout="constrained")
    strongest = model.channels[int(model.channel_variation.diagonal().argmax())]
    _over_mean_image(figure.subplots(), model.used_pixels, data, strongest, "Pixels of one fit")
    return figure


def channel_weights(model: ModelContent) -> Figure:
    largest = np.abs(model.pixel_weights).max(axis=(0, 1))
    shown = np.sort(np.argsort(-largest, kind="stable")[:MOST_CHANNELS])
    figure, grid, columns = channel_panels(len(shown), 1.7, least_width=4.5)
    top = float(np.abs(model.pixel_weights).max()) or 1.0
    look = Look("", "", colormaps["RdBu_r"], colors.Normalize(-top, top))
    for axes, index in zip(grid, shown, strict=True):
        draw(axes, model.pixel_weights[..., index], look, bar=axes is grid[columns - 1])
        axes.set_title(model.channels[index][:24])
    label_axes(figure)
    return figure


def _over_mean_image(
    axes: Axes, pixels: np.ndarray, data: DataContent | None, channel: str, title: str
) -> None:
    if data is not None and data.mean_image.shape[:2] == pixels.shape:
        index = data.channels.index(channel) if channel in data.channels else 0
        look = look_of(data.channels[index], [data.mean_image[..., index]], data.solar)
        draw(axes, data.mean_image[..., index], look)
        title += f", on the mean of {look.title}"
        if "pil" in data.channels:
            outline_pil(axes, data.mean_image[..., data.channels.index("pil")])
    tint = np.where(pixels[..., None], colors.to_rgba(_STABLE_COLOUR, 0.12), 0.0)
    axes.imshow(tint, origin="lower", interpolation="nearest")
    if pixels.any():  # with a margin, so that the outline closes along the image's edges
        rows, columns = (np.arange(-1, length + 1) for length in pixels.shape)
        axes.contour(columns, rows, np.pad(pixels, 1), [0.5], colors=_STABLE_COLOUR, linewidths=1.5)
    height, width = pixels.shape
    axes.set(title=title, xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))
    axes.set(xlabel="column (pixel)", ylabel="row (pixel)")
