"""What a report shows, as plain data. Each part is None until its stage has run."""

from dataclasses import dataclass

import numpy as np

from flarepipe.evaluation.questions import Question
from flarepipe.evaluation.results import Scores


@dataclass(frozen=True)
class Example:
    """One flare before and after alignment. Images are in their channels' own units."""

    title: str
    before: dict[str, np.ndarray]  # on the SHARP grid; holds "pil" always
    after: dict[str, np.ndarray]
    center: tuple[float, float]  # row, column
    corners: np.ndarray  # (4, 2) rows and columns of the crop


@dataclass(frozen=True)
class ClassAverage:
    title: str
    count: int
    image: np.ndarray  # (H, W, C)


@dataclass(frozen=True)
class Thumbnail:
    title: str
    image: np.ndarray
    pil: np.ndarray | None
    suspect: bool


@dataclass(frozen=True)
class DataContent:
    channels: tuple[str, ...]
    solar: bool  # the units and the label's meaning are known
    aligned: bool  # on the PIL, by `preprocess`
    count: int
    natural_rates: bool | None
    benchmark: str | None  # the public set that it was imported from
    averages: list[ClassAverage]  # weakest first
    sheet_channel: str
    thumbnails: list[Thumbnail]
    example: Example | None

    @property
    def mean_image(self) -> np.ndarray:
        images, counts = zip(*((average.image, average.count) for average in self.averages), strict=True)
        return np.average(images, axis=0, weights=counts)


@dataclass(frozen=True)
class ModelContent:
    channels: list[str]  # derived ones included
    kernels: tuple[np.ndarray, np.ndarray, np.ndarray]
    feature_maps: np.ndarray  # (h, w, H, W)
    channel_variation: np.ndarray
    feature_map_variation: np.ndarray
    loss_history: np.ndarray
    pixel_weights: np.ndarray  # (H, W, channels)
    used_pixels: np.ndarray  # (H, W)
    name: str
    term_shares: dict[str, float]  # percent of the training labels' variance: the maps, then the covariates


@dataclass(frozen=True)
class TextTable:
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class ReportContent:
    version: str
    synthetic: bool
    question: Question
    stages: TextTable
    warnings: list[str]  # that the page itself is not to be relied on
    notices: list[str]  # on the quality of the images
    facts: list[tuple[str, str]]
    left_out_counts: TextTable
    left_out: TextTable
    data: DataContent | None = None
    model: ModelContent | None = None
    scores: Scores | None = None
