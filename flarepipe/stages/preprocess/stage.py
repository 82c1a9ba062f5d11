"""The `preprocess` stage: raw/ to tensors.h5, doing only what is not done yet."""

import time
from array import array
from collections.abc import Iterator
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import InputError, StoreError
from flarepipe.imaging import pil
from flarepipe.stages.preprocess._worker import METHOD_VERSION, Job, process_all
from flarepipe.stages.preprocess.summary import TensorsSummary, commonest, refuse_to_replace, summarise
from flarepipe.stages.shared.observation import Calibration, Recipe
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.shared.workers import run_tasks
from flarepipe.store.checkpoints import Finished, remove_parts, write_part
from flarepipe.store.files import digest
from flarepipe.store.manifest import FetchSettings, read_samples, read_settings
from flarepipe.store.tensors import Block, Failure, joined, open_tensors, scale_of, write_tensors
from flarepipe.store.workdir import Workdir

DEFAULT_CROP, DEFAULT_SIZE = 201, 50
_LARGEST_CROP = 2001
_SAMPLES_A_TASK = 8
_WORTH_A_POOL = 64  # fewer samples are done before the workers would have started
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
    calibration = Calibration.load(workdir, recipe)
    raw = workdir.raw.resolve()

    def all_jobs() -> Iterator[Job]:
        for sample in read_samples(workdir.manifest):
            yield Job(raw, sample, recipe, calibration.of(sample.observation, recipe))

    settings = _settings(fetched, recipe, calibration) | {"manifest_sha256": digest(workdir.manifest)}
    with workdir.lock("preprocess"):
        refuse_to_replace(workdir.tensors, "import")
        finished = Finished(workdir)
        count = sum(finished.find(job.fingerprint()) is None for job in all_jobs())
        wanted = array("Q")

        def jobs_to_do() -> Iterator[Job]:
            for job in all_jobs():
                fingerprint = job.fingerprint()
                wanted.extend(fingerprint)
                if finished.find(fingerprint) is None:
                    yield job

        jobs = jobs or (1 if count < _WORTH_A_POOL else None)
        failures = sorted(_work(workdir, recipe, jobs_to_do(), count, progress, jobs, scheduler))
        with progress.task("Writing tensors"):
            _, states = _merge(workdir, recipe, np.array(wanted).reshape(-1, 2), settings, failures)
    _warn_if_uncorrected(states, progress)
    return summarise(workdir.tensors, count - len(failures))


def check_window(crop: int, size: int) -> None:
    if not 3 <= size <= crop <= _LARGEST_CROP:
        raise InputError(
            f"--size {size} with --crop {crop} is not possible. Choose 3 <= size <= crop <= {_LARGEST_CROP}."
        )


def _work(
    workdir: Workdir,
    recipe: Recipe,
    to_do: Iterator[Job],
    count: int,
    progress: Progress,
    jobs: int | None,
    scheduler: str | None,
) -> list[Failure]:
    """Process the jobs into parts, and return those that failed."""
    tasks = iter(lambda: list(islice(to_do, _SAMPLES_A_TASK)), [])
    failures: list[Failure] = []
    rows: list[Block] = []
    saved = time.monotonic()

    def save() -> None:
        nonlocal rows, saved
        batch, rows, saved = rows, [], time.monotonic()
        if batch:
            write_part(workdir, joined(batch), recipe.channels)

    try:
        with progress.task("Preprocessing", count) as advance:
            for _, results in run_tasks(process_all, tasks, jobs=jobs, scheduler=scheduler):
                for result in results:
                    if isinstance(result, Failure):
                        failures.append(result)
                    else:
                        rows.append(result)
                    advance()
                if (
                    sum(row.x.nbytes for row in rows) >= _PART_BYTES
                    or time.monotonic() - saved >= _PART_SECONDS
                ):
                    save()
    finally:
        save()
    return failures


def _merge(
    workdir: Workdir, recipe: Recipe, wanted: np.ndarray, settings: dict[str, Any], failures: list[Failure]
) -> tuple[int, dict[str, str]]:
    """Write the wanted samples as tensors.h5. Returns their number and their state of calibration."""
    finished = Finished(workdir)
    entries = np.fromiter((e for e in map(finished.find, wanted) if e is not None), dtype=np.int64)
    if not entries.size:
        raise _nothing_usable(workdir, failures)
    if workdir.tensors.exists() and not workdir.tensor_parts.exists():
        with open_tensors(workdir.tensors) as old:
            same = all(old.attrs.get(key) == value for key, value in settings.items())
            if same and len(old) == len(entries) and old.failures() == failures:
                return len(old), {key: old.attrs[key] for key in ("pointing", "degradation")}

    shape = (recipe.size, recipe.size, len(recipe.channels))
    corrected: dict[str, set[bool]] = {"pointing": set(), "degradation": set()}

    def images() -> Iterator[np.ndarray]:
        names = [f"{channel}_{key}" for channel in recipe.aia_channels for key in corrected]
        for block in finished.blocks(entries, shape, names):
            for name in recipe.aia_channels:
                corrected["pointing"].update((block.columns[f"{name}_pointing"] != "uncorrected").tolist())
                corrected["degradation"].update(np.isfinite(block.columns[f"{name}_degradation"]).tolist())
            yield block.x

    scale = scale_of(images())
    states = {key: _state(seen) for key, seen in corrected.items()}
    write_tensors(
        workdir.tensors, finished.blocks(entries, shape), recipe.channels, scale, settings | states, failures
    )
    remove_parts(workdir)
    return len(entries), states


def _state(corrected: set[bool]) -> str:
    if len(corrected) != 1:
        return "partly corrected" if corrected else "no AIA"
    return "corrected" if True in corrected else "uncorrected"


def _settings(fetched: FetchSettings, recipe: Recipe, calibration: Calibration) -> dict[str, Any]:
    return asdict(fetched) | {
        # Names without their folders, since tensors and models are passed on to others.
        "catalogs": tuple(Path(path).name for path in fetched.catalogs),
        "folders": tuple(Path(path).name for path in fetched.folders),
        "source": "preprocess",
        "crop": recipe.crop,
        "size": recipe.size,
        "method_version": METHOD_VERSION,
        "response_version": calibration.response.version if calibration.response else None,
        "pil_threshold": pil.THRESHOLD,
        "pil_disk_radius": pil.DISK_RADIUS,
        "pil_disk_share": pil.DISK_SHARE,
        "pil_blur_sigma": pil.BLUR_SIGMA,
        "pil_blur_radius": pil.BLUR_RADIUS,
    }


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


def _warn_if_uncorrected(states: dict[str, str], progress: Progress) -> None:
    lacking = [f"{key} is {state}" for key, state in states.items() if state not in ("corrected", "no AIA")]
    if lacking:
        progress.warn(
            f"AIA {' and '.join(lacking)}, since no calibration table covers these frames. "
            "tensors.h5 records this. A fetch from JSOC caches the tables."
        )
