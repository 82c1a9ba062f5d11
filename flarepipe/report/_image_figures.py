"""Figures of the data: alignment, class averages and the contact sheet."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from flarepipe.report._style import (
    MOST_CHANNELS,
    ORANGE,
    WIDTH,
    channel_panels,
    draw,
    label_axes,
    look_of,
    panels,
)
from flarepipe.report.content import DataContent, Example

_PIL_COLOUR, _CROP_COLOUR = "#00e5ff", "#7cff4f"


def before_alignment(example: Example) -> Figure:
    height, width = example.before["pil"].shape
    count = len(example.after)
    columns = 3 if width >= 1.6 * height and count <= 9 else 4  # wide patches need more room
    columns = 2 if count in (2, 4) else min(columns, count)
    across = (WIDTH - 0.75) / columns - 0.7
    figure, grid = panels(count, columns, min(across * height / width, 5) + 0.4)
    for axes, channel in zip(grid, example.after, strict=True):
        draw_on_patch(axes, example, channel)
    label_axes(figure, "SHARP column (CEA pixels of 0.03°)", "SHARP row")
    return figure


def draw_on_patch(axes: Axes, example: Example, channel: str) -> None:
    """One channel with its PIL, centre and crop."""
    height, width = example.before[channel].shape
    look = look_of(channel, [example.before[channel]], solar=True)
    draw(axes, example.before[channel], look)
    outline_pil(axes, example.before["pil"])
    axes.add_patch(Polygon(example.corners[:, ::-1], fill=False, color=_CROP_COLOUR, linewidth=1))
    axes.plot(*example.center[::-1], "+", color=_CROP_COLOUR, markersize=7)
    axes.set(title=look.title, xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))


def after_alignment(example: Example) -> Figure:
    figure, grid, _ = channel_panels(len(example.after), 1.7, least_width=6.5)
    for axes, (channel, image) in zip(grid, example.after.items(), strict=True):
        look = look_of(channel, [image], solar=True)
        draw(axes, image, look)
        axes.set_title(look.title)
    label_axes(figure, "across the PIL (pixel)", "along the PIL (pixel)")
    return figure


def class_averages(data: DataContent) -> Figure:
    """A panel for each channel, in which the classes lie above one another, the strongest on top."""
    count, height = min(len(data.channels), MOST_CHANNELS), len(data.mean_image)
    figure, grid, columns = channel_panels(count, 0.3 + 1.35 * len(data.averages), least_width=4)
    for index, axes in enumerate(grid):
        images = [average.image[..., index] for average in data.averages]
        look = look_of(data.channels[index], images, data.solar)
        draw(axes, np.vstack(images), look)
        axes.hlines(np.arange(1, len(images)) * height - 0.5, *axes.get_xlim(), color="white")
        axes.set_title(look.title)
        if not index % columns:
            titles = [average.title for average in data.averages]
            axes.set_yticks((np.arange(len(images)) + 0.5) * height, titles, rotation=90, va="center")
    label_axes(figure, y="class")
    return figure


def contact_sheet(data: DataContent) -> Figure:
    """One image of all the thumbnails, since a hundred axes would take most of the report's time."""
    columns = min(12, len(data.thumbnails))
    rows = math.ceil(len(data.thumbnails) / columns)
    height, width = data.thumbnails[0].image.shape
    tile_height, tile_width = math.ceil(height * 13 / 10), math.ceil(width * 17 / 16)  # with room for a title
    sheet, pil = np.full((2, rows * tile_height, columns * tile_width), np.nan)
    inches = min(WIDTH / columns * tile_height / tile_width, 1.5) * rows
    figure = Figure(figsize=(WIDTH, inches + 0.45))
    axes = figure.add_axes((0.01, 0, 0.98, inches / (inches + 0.45)))
    for index, thumbnail in enumerate(data.thumbnails):
        bottom, left = (rows - 1 - index // columns) * tile_height, index % columns * tile_width
        tile = np.s_[bottom : bottom + height, left : left + width]
        sheet[tile] = thumbnail.image
        if thumbnail.pil is not None:
            pil[tile] = thumbnail.pil / (thumbnail.pil.max() or 1)
        colour = ORANGE if thumbnail.suspect else "black"
        top = (left + width / 2 - 0.5, bottom + height - 0.5)
        axes.text(*top, thumbnail.title, fontsize=6.5, color=colour, ha="center", va="bottom")
    look = look_of(data.sheet_channel, [sheet], data.solar)
    draw(axes, sheet, replace(look, cmap=look.cmap.with_extremes(bad="white")), bar=False)
    outline_pil(axes, np.nan_to_num(pil))
    axes.set_axis_off()
    return figure


def outline_pil(axes: Axes, pil: np.ndarray) -> None:
    """At a quarter of its peak weight."""
    if pil.max() > 0:
        axes.contour(pil, [pil.max() / 4], colors=_PIL_COLOUR, linewidths=0.8)
