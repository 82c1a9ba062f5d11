"""The last step of `preprocess`: the stored images, the manifest and the kept lists become tensors.h5.

Labels, covariates and the columns that need no image are made anew, so a change in them costs no image.
"""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from flarepipe.archive.keywords import SHARP_PARAMETERS
from flarepipe.catalog.classes import label_of
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.labels import QUIET, exact_label
from flarepipe.stages import covariates
from flarepipe.stages.preprocess._worker import SampleJob
from flarepipe.stages.preprocess.observation import Recipe
from flarepipe.stages.progress import Progress
from flarepipe.store.checkpoints import StoredIndex
from flarepipe.store.lists import read_kept, read_kept_regions
from flarepipe.store.manifest import FlareSample, Stored
from flarepipe.store.provenance import CorrectionState, Preprocessing, Provenance
from flarepipe.store.tensors import FORMAT_VERSION, Block, Failure, open_tensors, scale_of, write_tensors
from flarepipe.store.workdir import Workdir


def merge(
    workdir: Workdir,
    index: StoredIndex,
    entries: np.ndarray,
    jobs: Callable[[], Iterator[SampleJob]],
    made: Preprocessing,
    failures: list[Failure],
    progress: Progress,
) -> None:
    """Each call of `jobs` runs through the samples whose images are the `entries` of `index`."""
    recipe, fetched = Recipe(made.fetch.channels, made.crop, made.size), made.fetch
    times, regions, frozen = [], [], 0
    sharp = np.empty((len(entries), len(SHARP_PARAMETERS)))
    for row, job in enumerate(jobs()):
        seen = job.sample.observation
        times.append(seen.wanted_time)
        regions.append((*seen.noaa_ars, _region(job.sample)))
        sharp[row] = [seen.sharp.get(name, np.nan) for name in SHARP_PARAMETERS]
        frozen += any(correction.frozen for correction in job.corrections.values())
    listed = read_kept(workdir)
    history = covariates.history_of(listed, times, regions, progress)
    spots = covariates.spots_of(read_kept_regions(workdir), times, regions, progress)
    if _is_up_to_date(workdir, made, len(entries), failures):
        return
    labels = {}
    if fetched.horizon:
        labels = covariates.window_labels(listed or CoveredList([], []), times, regions, fetched.horizon)

    def blocks() -> Iterator[Block]:
        start, remaining = 0, jobs()
        for block in index.blocks(entries, recipe.shape):
            batch = list(islice(remaining, len(block.y)))
            rows = [_described(job) for job in batch]
            columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
            columns |= {name: values[start : start + len(batch)] for name, values in labels.items()}
            columns |= {name: values for name, values in block.columns.items() if name not in columns}
            start += len(batch)
            yield replace(block, y=np.array([_label(job.sample) for job in batch]), columns=columns)

    scale, pointing, degradation = _scale_and_corrections(index, entries, recipe)
    made = replace(made, pointing=pointing, degradation=degradation, degradation_frozen_samples=frozen)
    # A user's own files may have been chosen for their flares.
    natural_rates = True if fetched.horizon and not fetched.folders else None
    provenance = Provenance(fetched.question, fetched.synthetic, natural_rates, preprocessing=made)
    tables = covariates.named({"history": history, "sharp": sharp, "spots": spots})
    write_tensors(workdir.tensors, blocks(), recipe.channels, scale, provenance, failures, tables)
    shutil.rmtree(workdir.tensor_parts, ignore_errors=True)


def _is_up_to_date(workdir: Workdir, made: Preprocessing, count: int, failures: list[Failure]) -> bool:
    if workdir.tensor_parts.exists():
        return False
    with open_tensors(workdir.tensors) as old:
        same_samples = len(old) == count and old.failures() == failures
        return same_samples and old.version == FORMAT_VERSION and old.provenance.preprocessing == made


def _scale_and_corrections(
    index: StoredIndex, entries: np.ndarray, recipe: Recipe
) -> tuple[np.ndarray, CorrectionState, CorrectionState]:
    """The scale of each channel, and whether AIA's pointing and degradation were corrected."""
    pointing, degradation = set[bool](), set[bool]()
    names = [f"{channel}_{key}" for channel in recipe.aia_channels for key in ("pointing", "degradation")]

    def images() -> Iterator[np.ndarray]:
        for block in index.blocks(entries, recipe.shape, names):
            for channel in recipe.aia_channels:
                pointing.update(block.columns[f"{channel}_pointing"] != "uncorrected")
                # A frozen factor counts as a correction, since models compare this state with their own.
                degradation.update(np.isfinite(block.columns[f"{channel}_degradation"]))
            yield block.x

    return scale_of(images()), _state(pointing), _state(degradation)


def _state(corrected: set[bool]) -> CorrectionState:
    if len(corrected) != 1:
        return "partly corrected" if corrected else "no AIA"
    return "corrected" if True in corrected else "uncorrected"


def _label(sample: Stored) -> float:
    if isinstance(sample, FlareSample):
        return label_of(sample.flare.flux)
    return float(exact_label(np.array(sample.largest.flux))) if sample.largest else QUIET


def _region(sample: Stored) -> int:
    """The NOAA number that the sample was sought by, or 0. A daily sample's does not depend on its label."""
    if isinstance(sample, FlareSample):
        return sample.flare.noaa or 0
    return next(iter(sample.observation.noaa_ars), 0)


def _described(job: SampleJob) -> dict[str, Any]:
    """The columns that need no image."""
    sample, seen, corrections = job.sample, job.sample.observation, job.corrections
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
        "flux": flare.flux if flare else np.nan,
        "flux_scale": flare.flux_scale if flare else "",
        "noaa": _region(sample),
        "harp": seen.harp,
        "noaa_ars": ",".join(map(str, seen.noaa_ars)),
        "placed_by": seen.placed_by,
        "longitude": float(seen.longitude),
    }
    row |= {f"{name}_stand_in": frame.stand_in for name, frame in frames.items()}
    return row | {f"{name}_frozen": correction.frozen for name, correction in corrections.items()}
