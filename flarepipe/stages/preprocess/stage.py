"""The `preprocess` stage: raw/ to tensors.h5, doing only what is not done yet."""

import math
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import chain, compress, islice
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError, StoreError
from flarepipe.imaging import pil
from flarepipe.stages.preprocess._merge import merge
from flarepipe.stages.preprocess._worker import METHOD_VERSION, SampleJob, process_all
from flarepipe.stages.preprocess.frames import announce
from flarepipe.stages.preprocess.observation import Calibration, Recipe
from flarepipe.stages.preprocess.summary import TensorsSummary, commonest, replacing_tensors, summarise
from flarepipe.stages.progress import Progress
from flarepipe.stages.workers import run_tasks
from flarepipe.store.checkpoints import StoredIndex, write_part
from flarepipe.store.files import digest, digest_if_any, remove_partial_files, scratch_file, writing
from flarepipe.store.lists import read_kept
from flarepipe.store.manifest import FetchSettings, read_samples, read_settings
from flarepipe.store.provenance import Preprocessing
from flarepipe.store.tensors import Block, Failure, joined, open_tensors
from flarepipe.store.workdir import Workdir

DEFAULT_CROP, DEFAULT_SIZE = 201, 50
_LARGEST_CROP = 2001
_SAMPLES_A_TASK = 8
_PART_BYTES, _PART_SECONDS = 2**24, 5.0  # at most this much work is lost to a kill


def preprocess(
    workdir: Workdir,
    progress: Progress,
    *,
    crop: int = DEFAULT_CROP,
    size: int = DEFAULT_SIZE,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> TensorsSummary:
    check_window(crop, size)
    fetched = read_settings(workdir.manifest)
    if not fetched.complete:
        progress.warn("The last fetch did not finish. Run `flarepipe fetch` again for the remaining flares.")
    recipe = Recipe(fetched.channels, crop, size)
    calibration = Calibration.load(workdir, recipe, fetched.aia_corrected)
    raw = workdir.raw.resolve()
    settings = _settings(workdir, fetched, recipe, calibration)
    if read_kept(workdir) is None:
        progress.note(
            "This folder has no flare list for the `history` covariates. The same `flarepipe fetch` adds it, "
            "without downloading an image again."
        )
    # The samples of a copy of the manifest keep their places, even while a fetch goes on.
    copy = scratch_file(workdir.root / workdir.manifest.name)
    with replacing_tensors(workdir, "preprocess"), copy as manifest:
        remove_partial_files(workdir.root, workdir.manifest.name)
        with writing(workdir.tensors):
            shutil.copyfile(workdir.manifest, manifest)

        def all_jobs() -> Iterator[SampleJob]:
            for sample in read_samples(manifest):
                yield SampleJob(raw, sample, recipe, calibration.of(sample.observation, recipe))

        wanted = np.fromiter((job.fingerprint() for job in all_jobs()), (np.uint64, 2))
        is_new = StoredIndex(workdir).find(wanted) < 0
        count, new_jobs = int(is_new.sum()), compress(all_jobs(), is_new)
        tasks = iter(lambda: list(islice(new_jobs, _SAMPLES_A_TASK)), [])
        jobs = jobs if recipe.channels else 1  # with no images, sending a sample costs more than doing it
        task_count = math.ceil(count / _SAMPLES_A_TASK)
        with closing(run_tasks(process_all, tasks, task_count, jobs=jobs, scheduler=scheduler)) as done:
            failures = _save_parts(workdir, recipe, (results for _, results in done), count, progress)

        index = StoredIndex(workdir)
        entries = index.find(wanted)
        usable = entries >= 0
        if not usable.any():
            raise _nothing_usable(workdir, failures)

        def usable_jobs() -> Iterator[SampleJob]:
            return compress(all_jobs(), usable)

        with progress.task("Writing tensors"):
            merge(workdir, index, entries[usable], usable_jobs, settings, failures, progress)
        with open_tensors(workdir.tensors) as tensors:
            announce(tensors, progress)
        return summarise(workdir.tensors, count - len(failures))


def check_window(crop: int, size: int) -> None:
    if not 3 <= size <= crop <= _LARGEST_CROP:
        raise InputError(
            f"--size {size} with --crop {crop} is not possible. Choose 3 <= size <= crop <= {_LARGEST_CROP}."
        )


def _save_parts(
    workdir: Workdir, recipe: Recipe, done: Iterable[list[Block | Failure]], count: int, progress: Progress
) -> list[Failure]:
    """Store the `count` results as they come, and return those that are failures."""
    failures: list[Failure] = []
    rows: list[Block] = []
    saved = time.monotonic()
    try:
        with progress.task("Preprocessing", count) as advance:
            for result in chain.from_iterable(done):
                if isinstance(result, Failure):
                    failures.append(result)
                else:
                    rows.append(result)
                advance()
                is_full = 4 * len(rows) * math.prod(recipe.shape) >= _PART_BYTES
                if rows and (is_full or time.monotonic() - saved >= _PART_SECONDS):
                    part, rows, saved = joined(rows), [], time.monotonic()
                    write_part(workdir, part, recipe.channels)
    finally:
        if rows:
            write_part(workdir, joined(rows), recipe.channels)
    return sorted(failures)


def _settings(
    workdir: Workdir, fetched: FetchSettings, recipe: Recipe, calibration: Calibration
) -> Preprocessing:
    # Names without their folders, since tensors and models are passed on to others.
    catalogs, folders = (
        tuple(Path(path).name for path in paths) for paths in (fetched.catalogs, fetched.folders)
    )
    return Preprocessing(
        replace(fetched, catalogs=catalogs, folders=folders),
        recipe.crop,
        recipe.size,
        METHOD_VERSION,
        pil={
            "threshold": pil.THRESHOLD,
            "disk_radius": pil.DISK_RADIUS,
            "disk_share": pil.DISK_SHARE,
            "blur_sigma": pil.BLUR_SIGMA,
            "blur_radius": pil.BLUR_RADIUS,
        },
        manifest_sha256=digest(workdir.manifest),
        flare_list_sha256=digest_if_any(workdir.kept_flares),
        region_list_sha256=digest_if_any(workdir.kept_regions),
        response_version=calibration.response.version if calibration.response else None,
        degradation_frozen_from=calibration.frozen_from(recipe),
    )


def _nothing_usable(workdir: Workdir, failures: list[Failure]) -> StoreError:
    if not failures:
        return StoreError(
            f"The last fetch stored no flare in {workdir.raw}. `flarepipe status` says why; "
            "run `flarepipe fetch` first, with a wider choice."
        )
    example, _ = commonest(failures)[0]
    return StoreError(
        f"None of the {len(failures)} samples could be used, mostly for one reason: {example.reason} "
        f"({example.detail}). Run `flarepipe fetch` again."
    )
