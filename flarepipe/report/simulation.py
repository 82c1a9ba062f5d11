"""The truth of the paper's simulation beside one fit: its Figures 3 and 6."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.figure import Figure

from flarepipe.report._model_figures import draw_matrix
from flarepipe.report._style import Look, draw, png, styled


def truth_and_estimate(rows: dict[str, tuple[Sequence[np.ndarray], np.ndarray, np.ndarray]]) -> bytes:
    """A PNG. By title: the kernels, the feature maps (h, w, H, W) and the weights (H, W, C)."""
    with styled():
        figure = Figure(figsize=(17, 5.4), layout="constrained")
        top = max(float(np.abs(weights).max()) for *_, weights in rows.values())
        look = Look("", "", colormaps["RdBu_r"], colors.Normalize(-top, top))
        for grid, (title, (kernels, maps, weights)) in zip(figure.subplots(2, 7), rows.items(), strict=True):
            for number, (axes, kernel) in enumerate(zip(grid, kernels, strict=False), 1):
                draw_matrix(axes, kernel, ["1", "2", "3"], "")
                axes.set_title(f"{title} K{number}")
            total = np.abs(maps).sum(axis=(0, 1))
            draw(grid[3], total, Look("", "", colormaps["viridis"], colors.Normalize(0, total.max() or 1)))
            grid[3].set_title(f"{title} maps, summed")
            for channel, axes in enumerate(grid[4:]):
                draw(axes, weights[..., channel], look)
                axes.set_title(f"{title} weights, channel {channel + 1}")
        return png(figure, "The paper's simulation: the truth, and Tensor-GPST's estimate", synthetic=True)
