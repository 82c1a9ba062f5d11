"""From the columns of tensors.h5 to what splits and baselines need."""

from typing import Any, Protocol

import numpy as np

from flarepipe._channels import CHANNELS
from flarepipe.evaluation.samples import Samples, codes, merge_regions
from flarepipe.store.files import reading
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Tensors

_PAPER_LEAST_FLARES = 200


class Labelled(Protocol):
    """What an open tensors file and its copy in memory have in common."""

    x: Any
    y: np.ndarray
    channels: tuple[str, ...]
    covariates: dict[str, np.ndarray]
    provenance: Provenance

    def column(self, name: str) -> np.ndarray | None: ...


def read_samples(tensors: Tensors) -> Samples:
    with reading(tensors.path, "preprocess"):
        return samples_of(tensors)


def samples_of(data: Labelled) -> Samples:
    """Imported arrays may lack regions and times, and each of their rows is a flare of its own."""
    count, question = len(data.y), data.provenance.question

    def column(name: str, default: object) -> np.ndarray:
        values = data.column(name)
        return np.broadcast_to(np.asarray(default), count) if values is None else values

    def seconds(name: str) -> np.ndarray | None:
        times = data.column(name)
        return None if times is None else times.astype("datetime64[s]").astype(np.int64).astype(float)

    flare, noaa = codes(column("flare", np.arange(count))), column("noaa", 0)
    region = codes(noaa) if noaa.any() else None
    if (harp := data.column("harp")) is not None:
        region = merge_regions(harp, noaa, column("noaa_ars", ""), flare)
    elif (group := data.column("group")) is not None:
        region = codes(group)
    known, forecast = seconds("peak_time"), seconds("forecast_time")
    if known is not None and (forecast is None or data.column("lead") is not None):
        forecast = known - 60 * np.maximum(column("lead", 0.0), 0)
    if forecast is not None and (known is None or question.horizon):
        known = forecast + 3600 * (question.horizon or 0)
    y, previous = np.asarray(data.y, dtype=float), data.column("previous_y")
    return Samples(
        y, flare, region, known, forecast, previous, data.covariates, question, data.x.shape[3] > 0
    )


def is_paper_sample(data: Labelled) -> bool:
    """Whether these are real flares, chosen and prepared as the paper's were."""
    made, classes, lead = data.provenance, data.column("goes_class"), data.column("lead")
    if made.synthetic or classes is None or lead is None or len(data.y) < _PAPER_LEAST_FLARES:
        return False
    letters = {goes_class[:1] for goes_class in classes}
    return (
        made.preprocessing is not None
        and made.preprocessing.fetch.select == "paper"
        and {"B", "M"} <= letters <= {"B", "M", "X"}
        and set(lead.tolist()) == {60}
        and data.channels == CHANNELS
        and data.x.shape[1:3] == (50, 50)
    )
