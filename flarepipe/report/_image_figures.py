"""Figures of the data: alignment, class averages and the contact sheet."""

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
    across = WIDTH / min(columns, len(example.after)) - 0.85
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
    figure, grid = panels(count, columns, 1.95, max(6.5, WIDTH * columns / 5))
    for axes, (channel, image) in zip(grid, example.after.items(), strict=True):
        look = look_of(channel, [image], solar=True)
        draw(axes, image, look)
        axes.set_title(look.title)
    label_axes(figure, "across the PIL (pixel)", "along the PIL (pixel)")
    return figure


def class_averages(data: DataContent) -> Figure:
    """Bands of up to five channels, with one row for each class."""
    count, classes = min(len(data.channels), MOST_CHANNELS), len(data.averages)
    columns = min(count, 4 if count in (7, 8, 11, 12) else 5)
    bands = -(-count // columns)
    figure, grid = panels(bands * classes * columns, columns, 1.85, max(3.5, WIDTH * columns / 5))
    for index in range(bands * columns):
        band, column = divmod(index, columns)
        stack = [grid[(band * classes + row) * columns + column] for row in range(classes)]
        if index >= count:
            for axes in stack:
                axes.remove()
            continue
        images = [average.image[..., index] for average in data.averages]
        look = look_of(data.channels[index], images, data.solar)
        for axes, average, image in zip(stack, data.averages, images, strict=True):
            draw(axes, image, look)
            axes.set_title(f"{look.title}, {average.title}")
    label_axes(figure)
    return figure


def contact_sheet(data: DataContent) -> Figure:
    columns = min(12, len(data.thumbnails))
    rows = -(-len(data.thumbnails) // columns)
    height = rows * 1.17 + 0.45
    # No layout engine and no ticks: with a hundred panels they would take most of the report's time.
    figure = Figure(figsize=(WIDTH, height))
    margins = {"left": 0.01, "right": 0.99, "bottom": 0.05 / height, "top": 1 - 0.65 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.06, hspace=0.36, **margins)
    look = look_of(data.sheet_channel, [thumbnail.image for thumbnail in data.thumbnails], data.solar)
    for index, thumbnail in enumerate(data.thumbnails):
        axes = figure.add_subplot(grid[index])
        axes.set_axis_off()
        draw(axes, thumbnail.image, look, bar=False)
        if thumbnail.pil is not None:
            outline_pil(axes, thumbnail.pil)
        colour = ORANGE if thumbnail.suspect else "black"
        axes.set_title(thumbnail.title, fontsize=6.5, color=colour, pad=2, y=1)
    return figure


def outline_pil(axes: Axes, pil: np.ndarray) -> None:
    """At a quarter of its peak weight."""
    if pil.max() > 0:
        axes.contour(pil, [pil.max() / 4], colors=_PIL_COLOUR, linewidths=0.8)
