"""What is known of each row beside its image: label, flare, region, time and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from flarepipe.evaluation.questions import Question, SizeQuestion


@dataclass(frozen=True)
class Samples:
    """Columns of one length. `flare` and `region` are integer codes, and times are in seconds."""

    y: np.ndarray
    flare: np.ndarray  # the leads of one flare share a code
    region: np.ndarray | None = None
    peak_time: np.ndarray | None = None  # when y became known: the end of the window, if there is one
    forecast_time: np.ndarray | None = None  # given with `peak_time`
    previous_y: np.ndarray | None = None  # the label of the window that ends at the forecast time, or NaN
    covariates: Mapping[str, np.ndarray] = field(default_factory=dict)  # (N, K) by kind
    question: Question = field(default_factory=SizeQuestion)
    has_images: bool = True

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: np.ndarray) -> "Samples":
        columns = {name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        covariates = {kind: values[rows] for kind, values in self.covariates.items()}
        return replace(self, covariates=covariates, **columns)


def codes(labels: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... for the distinct labels, in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def merge_regions(harp: np.ndarray, noaa: np.ndarray, noaa_ars: np.ndarray, flare: np.ndarray) -> np.ndarray:
    """A code for each row's region: its HARP, joined with all that share a NOAA number or a flare.

    `noaa` is the flare's own number or 0, and `noaa_ars` the HARP's comma list.
    """
    nodes: dict[tuple[str, object], int] = {}
    edges = []
    for row, (patch, own, listed, event) in enumerate(zip(harp, noaa, noaa_ars, flare, strict=True)):
        numbers = {int(own), *(int(text) for text in listed.split(",") if text.strip().isdecimal())} - {0}
        for key in (("harp", patch), ("flare", event), *(("noaa", number) for number in numbers)):
            edges.append((row, len(harp) + nodes.setdefault(key, len(nodes))))
    size = len(harp) + len(nodes)
    graph = coo_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(size, size))
    return codes(connected_components(graph, directed=False)[1][: len(harp)])


def tuning_groups(samples: Samples) -> np.ndarray:
    """What cross-validation holds out together: regions, or flares where one region is nearly all."""
    if samples.region is not None and np.bincount(samples.region).max() <= 0.75 * len(samples):
        return codes(samples.region)
    return codes(samples.flare)
