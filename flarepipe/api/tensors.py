"""`load_tensors`."""

import warnings
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from flarepipe.stages.samples import read_samples
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir


@dataclass(eq=False, repr=False)
class TensorData:
    """The samples of a tensors.h5. `load_tensors` describes each attribute."""

    x: np.ndarray
    y: np.ndarray
    groups: np.ndarray | None
    channels: tuple[str, ...]
    flares: Table
    covariates: dict[str, np.ndarray] = field(default_factory=dict)
    covariate_names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    task: str = "size"
    horizon: float | None = None
    attrs: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        kind = "synthetic samples" if self.attrs.get("synthetic") else "samples"
        images = f"of {'x'.join(map(str, self.x.shape[1:]))}" if self.channels else "with no images"
        return (
            f"<TensorData: {len(self.y)} {kind} {images}; "
            f"task: {self.task}; covariates: {', '.join(self.covariates) or 'none'}>"
        )


def load_tensors(path: str | PathLike[str]) -> TensorData:
    """Read into memory what `flarepipe preprocess` or `flarepipe import` made.

    Parameters
    ----------
    path : str or path
        A tensors.h5, or the work folder that holds it.

    Returns
    -------
    TensorData
        x : (N, H, W, C) float32, in the channels' own units: DN/s, gauss and PIL weight.
            Samples with no images have the shape (N, 0, 0, 0), and no channels.
        y : (N,) log10(peak flux in W/m²) + 5.5. A quiet sample has the placeholder -3.5.
        groups : (N,) one number for each active region, as `evaluate` holds them out; None if unknown.
        channels : the C names.
        flares : an astropy Table with a row for each sample: its flare, region, time and provenance.
        covariates : those of "history", "sharp" and "spots" that the file has, each (N, K); NaN is missing.
        covariate_names : the K names of each kind.
        task : "size", of a flare if one occurs, or "chance", of a flare within `horizon` hours.
        horizon : hours, where y is the largest flare of a window; otherwise None.
        attrs : the file's attributes, such as the settings that made it.

    Raises
    ------
    FlarepipeError
        If the file is missing, damaged, of another kind or of a later release.

    Examples
    --------
    After `flarepipe demo --workdir data`:

    >>> import flarepipe
    >>> data = flarepipe.load_tensors("data/tensors.h5")
    >>> data.x.shape[1:], data.task
    ((50, 50, 10), 'size')
    >>> field = data.x[..., data.channels.index("hmi")]  # gauss
    >>> strong = data.flares[data.y >= 0.5]  # the M and X flares
    """
    file = Path(path).expanduser()
    with open_tensors(Workdir(file).tensors if file.is_dir() else file) as tensors:
        tensors.warn_of_late_frames(lambda text: warnings.warn(text, stacklevel=4))
        x = tensors.x[:]
        x *= tensors.scale.astype(np.float32)
        return TensorData(
            x,
            tensors.y,
            read_samples(tensors).region,
            tensors.channels,
            Table({name: tensors.column(name) for name in tensors.column_names}),
            tensors.covariates,
            tensors.covariate_names,
            tensors.question.task,
            tensors.question.horizon,
            tensors.attrs,
        )
