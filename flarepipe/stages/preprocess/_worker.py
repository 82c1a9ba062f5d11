"""What a worker of `preprocess` does: one sample in, one row of tensors.h5 out."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import SampleError
from flarepipe.imaging.align import align
from flarepipe.imaging.calibration import Correction
from flarepipe.stages.preprocess.frames import PHRASE_SEPARATOR
from flarepipe.stages.preprocess.observation import Recipe, load_images
from flarepipe.store.manifest import FlareSample, Stored
from flarepipe.store.tensors import FILES_GONE, Block, Failure, Fingerprint

# Raise it when a change to imaging/ should make stored samples be redone.
METHOD_VERSION = 1


@dataclass(frozen=True)
class SampleJob:
    raw: Path
    sample: Stored
    recipe: Recipe
    corrections: dict[str, Correction]

    def fingerprint(self) -> Fingerprint:
        # Rounded, so that another BLAS or aiapy does not make every sample look new.
        corrections = [
            (c.pointing, c.degradation and f"{c.degradation:.6g}") for c in self.corrections.values()
        ]
        recipe = _as_text("Recipe", self.recipe, "channels crop size")
        key = _digest(f"({METHOD_VERSION}, {recipe}, {_identity(self.sample)}, {corrections})")
        paths = [
            f"{self.raw}/{frame.path}" for frame in self.sample.observation.frames.values() if frame.path
        ]
        try:
            files = list(map(os.stat, paths))  # pathlib would take longer than the calls themselves
        except OSError:
            return key, FILES_GONE
        return key, _digest(f"({[(file.st_size, file.st_mtime_ns) for file in files]},)")


def process_all(jobs: list[SampleJob]) -> list[Block | Failure]:
    return [_process(job) for job in jobs]


def _process(job: SampleJob) -> Block | Failure:
    name, fingerprints = job.sample.name, np.array([job.fingerprint()], np.uint64)
    try:
        x, row = _aligned(job) if job.recipe.channels else (np.empty(job.recipe.shape, np.float32), {})
    except SampleError as error:
        return Failure(name, error.reason, error.detail)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:  # from a strange file
        return Failure(name, "unusable image", repr(error))
    columns = {key: np.array([value]) for key, value in ({"name": name} | row).items()}
    return Block(x[None], np.zeros(1), columns, fingerprints)  # `merge` sets y


def _aligned(job: SampleJob) -> tuple[np.ndarray, dict[str, Any]]:
    """The tensor, and the columns that tell how it was made."""
    seen = job.sample.observation
    magnetogram, aia = load_images(job.raw, seen, job.corrections)
    aligned = align(magnetogram, aia, job.recipe.channels, job.recipe.crop, job.recipe.size)
    row: dict[str, Any] = {
        "center_row": aligned.window.row,
        "center_col": aligned.window.col,
        "pil_angle": aligned.window.angle % 180,
        "half_turn": aligned.window.angle >= 180,
        "guide": aligned.guide,
        "coverage": aligned.coverage,
        "is_sharp": magnetogram.is_sharp,
    }
    for name, image in {"hmi": magnetogram, **aia}.items():
        frame = seen.frames[name]
        row[f"{name}_file"] = frame.path
        row[f"{name}_offset"] = (frame.time - seen.wanted_time).total_seconds()
        row[f"{name}_quality"] = frame.quality
        row[f"{name}_route"] = frame.route
        row[f"{name}_converted"] = PHRASE_SEPARATOR.join(image.converted)
        row[f"{name}_assumed"] = PHRASE_SEPARATOR.join(image.assumed)
    for name, image in aia.items():
        pixels = aligned.x[..., job.recipe.channels.index(name)]
        row[f"{name}_pointing"] = image.pointing
        row[f"{name}_degradation"] = job.corrections[name].degradation or np.nan
        row[f"{name}_level"] = float(np.median(pixels[pixels > 0])) if (pixels > 0).any() else np.nan
    return aligned.x, row


def _identity(sample: Stored) -> str:
    """Stored fingerprints are digests of this very text, so it must not follow changes to the classes."""
    seen = sample.observation
    frames = ", ".join(
        f"{name!r}: {_as_text('Frame', frame, 'path time quality route')}"
        for name, frame in seen.frames.items()
    )
    observation = _as_text("Observation", seen, "harp noaa_ars wanted_time longitude", f"frames={{{frames}}}")
    if not isinstance(sample, FlareSample):
        return observation  # a daily sample's label may change with the flare list, and its image does not
    flare = _as_text(
        "Flare", sample.flare, "peak_time goes_class flux flux_scale noaa lon lat start_time end_time"
    )
    return f"Sample(flare={flare}, lead={sample.lead!r}, observation={observation})"


def _as_text(title: str, record: object, names: str, *more: str) -> str:
    values = [f"{name}={getattr(record, name)!r}" for name in names.split()]
    return f"{title}({', '.join([*values, *more])})"


def _digest(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest()) or 1
