"""Figures of the data: alignment, class averages and the contact sheet."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from flarepipe.report._style import MOST_CHANNELS, ORANGE, WIDTH, draw, label_axes, look_of, panels
from flarepipe.report.content import DataContent, Example

_PIL_COLOUR, _CROP_COLOUR = "#00e5ff", "#7cff4f"


def before_alignment(example: Example) -> Figure:
    height, width = example.before["pil"].shape
    columns = (
        2 if len(example.after) in (2, 4) else 4 if width < 1.6 * height or len(example.after) > 9 else 3
    )
    across = (WIDTH - 0.75) / min(columns, len(example.after)) - 0.7
    figure, grid = panels(len(example.after), columns, min(across * height / width, 5) + 0.4)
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
    count = len(example.after)
    columns = min(count, 4 if count in (7, 8) else 5)
    figure, grid = panels(count, columns, 1.7, max(6.5, WIDTH * columns / 5))
    for axes, (channel, image) in zip(grid, example.after.items(), strict=True):
        look = look_of(channel, [image], solar=True)
        draw(axes, image, look)
        axes.set_title(look.title)
    label_axes(figure, "across the PIL (pixel)", "along the PIL (pixel)")
    return figure


def class_averages(data: DataContent) -> Figure:
    """A panel for each channel, in which the classes lie above one another, the strongest on top."""
    count, height = min(len(data.channels), MOST_CHANNELS), len(data.mean_image)
    columns = min(count, 4 if count in (7, 8, 11, 12) else 5)
    figure, grid = panels(count, columns, 0.3 + 1.35 * len(data.averages), max(4, WIDTH * columns / 5))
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
    rows = -(-len(data.thumbnails) // columns)
    height, width = data.thumbnails[0].image.shape
    tile_height, tile_width = height + -(-3 * height // 10), width + -(-width // 16)  # with room for a title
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
