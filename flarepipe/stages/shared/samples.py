"""From the columns of tensors.h5 to what splits and baselines need."""

import numpy as np

from flarepipe._channels import CHANNELS
from flarepipe.evaluation.samples import Samples, codes, merge_regions
from flarepipe.store.files import damaged
from flarepipe.store.tensors import Tensors

_PAPER_LEAST_FLARES = 200


def read_samples(tensors: Tensors) -> Samples:
    """Imported arrays may lack regions and times, and each of their rows is a flare of its own."""

    def column(name: str, default: object) -> np.ndarray:
        values = tensors.column(name)
        return np.broadcast_to(np.asarray(default), len(tensors)) if values is None else values

    flare = codes(column("flare", np.arange(len(tensors))))
    region = peak = forecast = None
    try:
        if (harp := tensors.column("harp")) is not None:
            region = merge_regions(harp, column("noaa", 0), column("noaa_ars", ""), flare)
        elif (group := tensors.column("group")) is not None:
            region = codes(group)
        if (times := tensors.column("peak_time")) is not None:
            peak = times.astype("datetime64[s]").astype(np.int64).astype(float)
            forecast = peak - 60 * np.maximum(column("lead", 0.0), 0)
    except (TypeError, ValueError, AttributeError) as error:
        raise damaged(tensors.path, repr(error), "preprocess") from error
    return Samples(np.asarray(tensors.y, dtype=float), flare, region, peak, forecast)


def is_paper_sample(tensors: Tensors) -> bool:
    """Whether these are real flares, chosen and prepared as the paper's were."""
    classes, lead = tensors.column("goes_class"), tensors.column("lead")
    if tensors.synthetic or classes is None or lead is None or len(tensors) < _PAPER_LEAST_FLARES:
        return False
    letters = {goes_class[:1] for goes_class in classes}
    return (
        tensors.attrs.get("select") == "paper"
        and {"B", "M"} <= letters <= {"B", "M", "X"}
        and set(lead.tolist()) == {60}
        and tensors.channels == CHANNELS
        and tensors.x.shape[1:3] == (50, 50)
    )
