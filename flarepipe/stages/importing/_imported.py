"""What each reader of `import` gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Failure


@dataclass(frozen=True)
class Imported:
    """Of `columns`, the stage itself reads `name`, and any `forecast_time`, `noaa` and `noaa_ars`."""

    images: Callable[[], Iterator[np.ndarray]]  # each call runs through x in float32 blocks of (n, H, W, C)
    channels: tuple[str, ...]
    y: np.ndarray | None
    horizon: float | None  # hours, where the label is the largest flare in a window
    columns: dict[str, np.ndarray]
    provenance: Provenance  # what the input itself tells
    failures: list[Failure] = field(default_factory=list)
    covariates: dict[str, np.ndarray] = field(default_factory=dict)  # that the input itself holds
