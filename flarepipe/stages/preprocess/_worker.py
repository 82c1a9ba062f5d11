"""What a worker of `preprocess` does: one sample in, one row of tensors.h5 out."""

import hashlib
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import SampleError
from flarepipe.catalog.classes import label_of
from flarepipe.imaging.align import align
from flarepipe.imaging.calibration import Correction
from flarepipe.stages.shared.observation import Recipe, load_images
from flarepipe.store.checkpoints import FILES_GONE, Fingerprint
from flarepipe.store.manifest import Sample
from flarepipe.store.tensors import Block, Failure

# Raise it when a change to imaging/ or to the columns should make stored samples be redone.
METHOD_VERSION = 1


@dataclass(frozen=True)
class Job:
    raw: Path
    sample: Sample
    recipe: Recipe
    corrections: dict[str, Correction]

    def fingerprint(self) -> Fingerprint:
        # Rounded, so that another BLAS or aiapy does not make every sample look new.
        corrections = [
            (c.pointing, c.degradation and f"{c.degradation:.6g}") for c in self.corrections.values()
        ]
        key = _digest(METHOD_VERSION, self.recipe, self.sample, corrections)
        paths = [f"{self.raw}/{frame.path}" for frame in self.sample.observation.frames.values()]
        try:
            files = list(map(os.stat, paths))  # pathlib would take longer than the calls themselves
        except OSError:
            return key, FILES_GONE
        return key, _digest([(file.st_size, file.st_mtime_ns) for file in files])


def process_all(jobs: list[Job]) -> list[Block | Failure]:
    return [_attempt(job) for job in jobs]


def _attempt(job: Job) -> Block | Failure:
    try:
        return _process(job)
    except SampleError as error:
        return Failure(job.sample.name, error.reason, error.detail)
    except (
        ArithmeticError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:  # whatever else a strange file does
        return Failure(job.sample.name, "unusable image", repr(error))


def _process(job: Job) -> Block:
    fingerprint = job.fingerprint()
    flare, seen = job.sample.flare, job.sample.observation
    magnetogram, aia = load_images(job.raw, seen, job.corrections)
    aligned = align(magnetogram, aia, job.recipe.channels, job.recipe.crop, job.recipe.size)
    frames = {name: seen.frames[name] for name in ("hmi", *aia)}
    latest = max(frame.time for frame in frames.values())
    row: dict[str, Any] = {
        "name": job.sample.name,
        "flare": flare.name,
        "peak_time": flare.peak_time.isoformat(),
        "goes_class": flare.goes_class,
        "flux": flare.flux,
        "flux_scale": flare.flux_scale,
        "noaa": flare.noaa or 0,
        "harp": seen.harp,
        "noaa_ars": ",".join(map(str, seen.noaa_ars)),
        "lead": float(job.sample.lead),
        "longitude": float(seen.longitude),
        "flare_begun": -1 if flare.start_time is None else int(latest >= flare.start_time),
        "center_row": aligned.window.row,
        "center_col": aligned.window.col,
        "pil_angle": aligned.window.angle % 180,
        "half_turn": aligned.window.angle >= 180,
        "guide": aligned.guide,
        "coverage": aligned.coverage,
    }
    for name, frame in frames.items():
        row[f"{name}_file"] = frame.path
        row[f"{name}_offset"] = (frame.time - seen.wanted_time).total_seconds()
        row[f"{name}_quality"] = frame.quality
        row[f"{name}_route"] = frame.route
    for name, image in aia.items():
        row[f"{name}_pointing"] = image.pointing
        row[f"{name}_degradation"] = job.corrections[name].degradation or math.nan
    columns = {name: np.array([value]) for name, value in row.items()}
    return Block(
        aligned.x[None], np.array([label_of(flare.flux)]), columns, np.array([fingerprint], np.uint64)
    )


def _digest(*values: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(values).encode(), digest_size=8).digest()) or 1
