"""Colour maps, stretches, units and the making of a PNG."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, style, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from flarepipe.report._aia_colours import AIA_COLOURS

WIDTH = 11.0  # inches
_LEFT_MARGIN, _BAR_ROOM = 0.75, 0.7
MOST_CHANNELS = 12
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#777777"
RC: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.titley": 1.0,  # to find a free place for each title would be slow
    "text.parse_math": False,  # a dollar sign in a user's channel name is a dollar sign
}


@dataclass(frozen=True)
class Look:
    """How one channel is drawn."""

    title: str
    unit: str
    cmap: colors.Colormap
    norm: colors.Normalize


@contextmanager
def styled() -> Iterator[None]:
    """The same figures whatever the user's own settings of matplotlib are."""
    with style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def look_of(channel: str, images: Sequence[np.ndarray], solar: bool) -> Look:
    """One look for all these images of a channel."""
    values = np.concatenate([image[np.isfinite(image)] for image in images] + [np.zeros(1)])
    top = float(np.percentile(np.abs(values), 99.8)) or float(np.abs(values).max()) or 1.0
    title, unit = channel if len(channel) <= 24 else f"{channel[:23]}…", ""
    norm = colors.Normalize(-top if values.min() < -0.1 * top else 0, top)
    cmap = colormaps["RdBu_r" if norm.vmin else "viridis"]
    if channel in AIA_COLOURS:
        title, unit, cmap = f"AIA {channel.removeprefix('aia')} Å", "DN/s", AIA_COLOURS[channel]
        norm = colors.PowerNorm(0.5, 0, top) if solar else norm
    elif channel == "hmi":
        title, unit, cmap, norm = "HMI", "G", colormaps["gray"], colors.Normalize(-top, top)
    elif channel == "continuum":
        cmap = colormaps["gray"]
    elif channel == "pil":
        title, unit, cmap = "PIL", "weight", colormaps["magma"]
    return Look(title, unit if solar else "", cmap.with_extremes(bad="#303038"), norm)


def draw(axes: Axes, image: np.ndarray, look: Look, bar: bool = True) -> None:
    shown = axes.imshow(image, origin="lower", cmap=look.cmap, norm=look.norm, interpolation="antialiased")
    if bar:
        place = axes.inset_axes((1.03, 0, 0.045, 1))
        scale = axes.figure.colorbar(shown, cax=place, ticks=ticker.MaxNLocator(3), format="%.4g")
        scale.set_label(look.unit, fontsize=8, labelpad=1)


def panels(count: int, columns: int, height: float, width: float = WIDTH) -> tuple[Figure, list[Axes]]:
    """A figure of `count` images, each row `height` inches high, with room for a colour bar beside each.

    The margins are fixed, and only the outer panels have ticks: both would take most of the drawing's time.
    """
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    total = rows * height + 0.85
    figure = Figure(figsize=(width, total))
    panel_width = (width - _LEFT_MARGIN) / columns - _BAR_ROOM
    grid = []
    for index in range(count):
        row, column = divmod(index, columns)
        left, bottom = _LEFT_MARGIN + column * (panel_width + _BAR_ROOM), 0.55 + (rows - 1 - row) * height
        axes = figure.add_axes((left / width, bottom / total, panel_width / width, (height - 0.3) / total))
        if column:
            axes.set_yticks([])
        if index + columns < count:
            axes.set_xticks([])
        grid.append(axes)
    return figure, grid


def channel_panels(count: int, height: float, least_width: float) -> tuple[Figure, list[Axes], int]:
    """`panels` for channels, and the number in a row: five, or four where that fills the rows better."""
    columns = min(count, 4 if count in (7, 8, 11, 12) else 5)
    return *panels(count, columns, height, max(least_width, WIDTH * columns / 5)), columns


def label_axes(figure: Figure, x: str = "column (pixel)", y: str = "row (pixel)") -> None:
    figure.supxlabel(x, fontsize=9)
    figure.supylabel(y, fontsize=9, x=0.1 / figure.get_figwidth())


def png(figure: Figure, title: str, synthetic: bool) -> bytes:
    """The title goes into the picture, so that a PNG passed on alone still says what it is."""
    heading = figure.suptitle(f"{title} (synthetic data)" if synthetic else title, fontsize=11)
    if not figure.get_layout_engine():
        heading.set_y(1 - 0.08 / figure.get_figheight())
    buffer = io.BytesIO()
    figure.set_dpi(110)
    FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})  # savefig would draw it twice
    return buffer.getvalue()
