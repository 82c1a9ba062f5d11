"""The picture of a forecast: the Sun's disk, with each region and its chances."""

import io
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colors, patches, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_LABEL_X = 1.14  # solar radii from the centre, at which the labels stand
_LABEL_STEP = 0.2  # between two labels, where there is room


@dataclass(frozen=True)
class MarkedRegion:
    lon: float  # Stonyhurst degrees
    lat: float
    area: float  # of its spots, in millionths of a hemisphere
    chance: float  # of M or above
    label: str


def draw_disk(regions: Sequence[MarkedRegion], tilt: float, title: str, caption: str) -> bytes:
    """A PNG, with north up and west to the right. `tilt` is the Earth's heliographic latitude in degrees."""
    figure = Figure(figsize=(10, 7.4), dpi=110, layout="constrained")
    figure.suptitle(title, fontsize=13)
    figure.supxlabel(caption, fontsize=9, color="#555555")
    axes = figure.add_subplot(xlim=(-2.05, 2.05), ylim=(-1.15, 1.15), aspect="equal")
    axes.set_axis_off()
    _draw_sun(axes, tilt)

    x, y = _projected(np.array([r.lon for r in regions]), np.array([r.lat for r in regions]), tilt)
    marks = axes.scatter(
        x,
        y,
        s=[30 + 18 * region.area**0.5 for region in regions],
        c=[max(region.chance, 0.01) for region in regions],
        cmap="YlOrRd",
        norm=colors.LogNorm(0.01, 1),
        edgecolors="#333333",
        zorder=3,
    )
    for side in (-1, 1):
        own = sorted(np.flatnonzero((x >= 0) == (side > 0)).tolist(), key=lambda i: y[i])
        step = min(_LABEL_STEP, 2.2 / max(len(own), 1))
        for place, i in enumerate(own):
            axes.annotate(
                regions[i].label,
                (x[i], y[i]),
                (side * _LABEL_X, (place - (len(own) - 1) / 2) * step),
                ha="left" if side > 0 else "right",
                va="center",
                fontsize=9.5 if step == _LABEL_STEP else 8,
                arrowprops={"arrowstyle": "-", "color": "#999999", "lw": 0.7, "relpos": (side < 0, 0.5)},
            )
    bar = figure.colorbar(marks, location="bottom", shrink=0.4, aspect=30, pad=0.02)
    bar.set_ticks([0.01, 0.03, 0.1, 0.3, 1], labels=["1% or less", "3%", "10%", "30%", "100%"])
    bar.ax.xaxis.set_minor_locator(ticker.NullLocator())
    bar.set_label("Chance of M or above. A larger circle has a larger sunspot area.")
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None})
    return buffer.getvalue()


def _draw_sun(axes: Axes, tilt: float) -> None:
    axes.add_patch(patches.Circle((0, 0), 1, facecolor="#f7f4ec", edgecolor="#777777"))
    along = np.linspace(-90, 90, 91)
    for degrees in range(-60, 61, 30):
        fixed = np.full_like(along, degrees)
        for lon, lat in ((along, fixed), (fixed, along)):
            axes.plot(*_projected(lon, lat, tilt), color="#d8d3c5", lw=0.7)
    for letter, x, y in (("N", 0, 1.06), ("S", 0, -1.07), ("E", -0.76, 0.76), ("W", 0.76, 0.76)):
        axes.text(x, y, letter, ha="center", va="center", color="#777777")


def _projected(lon: np.ndarray, lat: np.ndarray, tilt: float) -> tuple[np.ndarray, np.ndarray]:
    """As seen from the Earth, in solar radii. A region behind the limb is drawn on it."""
    lon, lat, b0 = np.radians(np.clip(lon, -90, 90)), np.radians(lat), np.radians(tilt)
    return np.cos(lat) * np.sin(lon), np.sin(lat) * np.cos(b0) - np.cos(lat) * np.cos(lon) * np.sin(b0)
