"""One sample before and after alignment, in one figure."""

import math

from matplotlib import rc_context
from matplotlib.figure import Figure

from flarepipe.report._image_figures import draw_on_patch
from flarepipe.report._style import RC, draw, look_of
from flarepipe.report.content import Example

_ROW_INCHES = 2.1
_MOST_IN_ONE_COLUMN = 3


def before_and_after(example: Example) -> Figure:
    """For each channel, the patch with its PIL, centre and crop, and beside it the aligned image."""
    height, width = example.before["pil"].shape
    ratios = [min(max(width / height, 0.6), 2.2), 1.0]
    pairs = 1 if len(example.after) <= _MOST_IN_ONE_COLUMN else 2
    rows = math.ceil(len(example.after) / pairs)
    size = (pairs * ((_ROW_INCHES - 0.5) * sum(ratios) + 2.4), rows * _ROW_INCHES + 0.4)
    with rc_context(RC):
        figure = Figure(figsize=size, layout="constrained")
        grid = figure.subplots(rows, 2 * pairs, width_ratios=ratios * pairs).reshape(-1, 2)
        for (before, after), (channel, image) in zip(grid, example.after.items(), strict=False):
            draw_on_patch(before, example, channel)
            draw(after, image, look_of(channel, [image], solar=True))
            after.set_title("aligned")
        for axes in grid[len(example.after) :].flat:
            axes.remove()
        figure.suptitle(example.title, fontsize=11)
    return figure
