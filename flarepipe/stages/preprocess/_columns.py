"""A sample's label, and the columns of tensors.h5 that need no image.

They are written anew from the manifest at each run, so a change in them costs no image.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flarepipe.catalog.classes import label_of
from flarepipe.catalog.labels import QUIET, exact_label
from flarepipe.imaging.calibration import Correction
from flarepipe.store.manifest import FlareSample, Stored


def y_of(sample: Stored) -> float:
    if isinstance(sample, FlareSample):
        return label_of(sample.flare.flux)
    return float(exact_label(np.array(sample.largest.flux))) if sample.largest else QUIET


def region_of(sample: Stored) -> int | None:
    """The NOAA number that the sample was sought by. A daily sample's does not depend on its label."""
    return (
        sample.flare.noaa
        if isinstance(sample, FlareSample)
        else next(iter(sample.observation.noaa_ars), None)
    )


def described(sample: Stored, corrections: Mapping[str, Correction]) -> dict[str, Any]:
    seen = sample.observation
    frames = {name: seen.frames[name] for name in ("hmi", *corrections)}
    row: dict[str, Any] = {"name": sample.name, "forecast_time": seen.wanted_time.isoformat()}
    if isinstance(sample, FlareSample):
        start, latest = sample.flare.start_time, max(frame.time for frame in frames.values())
        row["flare"] = sample.flare.name
        row["peak_time"] = sample.flare.peak_time.isoformat()
        row["lead"] = float(sample.lead)
        row["flare_begun"] = -1 if start is None else int(latest >= start)
    else:
        row["quiet"] = sample.largest is None
    flare = sample.flare if isinstance(sample, FlareSample) else sample.largest
    row |= {
        "goes_class": flare.goes_class if flare else "",
        "flux": flare.flux if flare else math.nan,
        "flux_scale": flare.flux_scale if flare else "",
        "noaa": region_of(sample) or 0,
        "harp": seen.harp,
        "noaa_ars": ",".join(map(str, seen.noaa_ars)),
        "placed_by": seen.placed_by,
        "longitude": float(seen.longitude),
    }
    row |= {f"{name}_stand_in": frame.stand_in for name, frame in frames.items()}
    return row | {f"{name}_frozen": correction.frozen for name, correction in corrections.items()}
