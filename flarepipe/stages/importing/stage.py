"""The `import` stage: a user's own arrays, or SDOBenchmark, to tensors.h5."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.catalog.labels import NOT_COVERED, QUIET, check_horizon, label
from flarepipe.evaluation.questions import ChanceQuestion, SizeQuestion
from flarepipe.stages import covariates
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.importing import _sdobenchmark
from flarepipe.stages.importing._imported import Imported
from flarepipe.stages.importing._npz import CHANNEL_AXES, Y_KINDS, read_npz
from flarepipe.stages.preprocess.stage import DEFAULT_SIZE
from flarepipe.stages.preprocess.summary import TensorsSummary, commonest, refuse_to_replace, summarise
from flarepipe.stages.progress import Progress
from flarepipe.store.files import remove_partial_files, writing
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Block, Failure, scale_of, write_tensors
from flarepipe.store.workdir import Workdir

_A_LIST = "--flare-list hek to download one, or --catalog FILE"


def import_arrays(
    workdir: Workdir,
    path: Path,
    progress: Progress,
    *,
    catalogs: Sequence[Path] = (),
    flare_list: str | None = None,
    flare_list_url: str | None = None,
    horizon: float | None = None,
    flaring_only: bool = False,
    flux_scale: str | None = None,
    size: int | None = None,
    channel_axis: str | None = None,
    y_is: str | None = None,
) -> TensorsSummary:
    """The keywords are the flags of `flarepipe import`."""
    source = flare_list or ("hek" if flare_list_url else None)
    if source and catalogs:
        raise InputError("--flare-list downloads a list in place of --catalog. Give one of the two.")
    if flux_scale and not (catalogs or source):
        raise InputError(f"--flux-scale converts the classes of a flare list. Give {_A_LIST}.")
    if path.is_dir():
        _check_folder_flags(horizon, size, channel_axis or y_is)
        given = None
    else:
        _check_file_flags(horizon, flaring_only, size, channel_axis, y_is)
        given = read_npz(path, progress, horizon, channel_axis, y_is)
    load = partial(load_covered, workdir, catalogs, progress=progress, flux_scale=flux_scale)
    listed = load(None, None) if catalogs else None

    with workdir.lock("preprocess"), writing(workdir.tensors), ExitStack() as stack:
        refuse_to_replace(workdir.tensors, "preprocess")
        remove_partial_files(workdir.root, workdir.tensors.name)
        if given is None:
            spool = stack.enter_context(tempfile.TemporaryFile(dir=workdir.root))
            given = _sdobenchmark.read_sdobenchmark(path, size or DEFAULT_SIZE, spool, progress)
        if source and len(given.columns["name"]):
            times = _places(path, given.columns)[0].astype("datetime64[s]")
            window = timedelta(hours=given.horizon or 0)
            before = max(window, timedelta(days=DAYS_BEFORE))
            first, last = times.min().item(), times.max().item()
            listed = load(first, last, source=source, url=flare_list_url, before=before, after=window)
        names = tuple(Path(catalog).name for catalog in catalogs) or None
        made = replace(given.provenance, imported_from=path.resolve().name, flare_list=source, catalogs=names)
        _write(workdir, path, given, listed, flaring_only, made, progress)
        return summarise(workdir.tensors)


def _check_folder_flags(horizon: float | None, size: int | None, for_arrays: str | None) -> None:
    if for_arrays:
        raise InputError("--channel-axis and --y-is describe an .npz file. Drop them for a folder.")
    if horizon not in (None, _sdobenchmark.HORIZON):
        raise InputError(f"SDOBenchmark's labels are for {_sdobenchmark.HORIZON:g} hours. Drop --horizon.")
    if size is not None and not 3 <= size <= _sdobenchmark.SIDE:
        raise InputError(
            f"--size is {size}. Give 3 to {_sdobenchmark.SIDE}, the side of SDOBenchmark's images."
        )


def _check_file_flags(
    horizon: float | None, flaring_only: bool, size: int | None, channel_axis: str | None, y_is: str | None
) -> None:
    for flag, value, known in (("--channel-axis", channel_axis, CHANNEL_AXES), ("--y-is", y_is, Y_KINDS)):
        if value not in (None, *known):
            raise InputError(f"{flag} is {value!r}. Give one of: {', '.join(known)}.")
    if size is not None:
        raise InputError("--size is for SDOBenchmark's folder. Arrays keep their size, so drop it.")
    if horizon is not None:
        check_horizon(horizon)
    elif flaring_only:
        raise InputError("--flaring-only keeps the samples that flare within --horizon. Give that too.")


def _write(
    workdir: Workdir,
    path: Path,
    given: Imported,
    listed: CoveredList | None,
    flaring_only: bool,
    made: Provenance,
    progress: Progress,
) -> None:
    y, columns, left_out = _labelled(path, given, listed, progress)
    if flaring_only:
        left_out |= dict.fromkeys(np.flatnonzero(y == QUIET).tolist(), ("quiet", "--flaring-only was given"))
    failures = given.failures + [Failure(str(given.columns["name"][row]), *left_out[row]) for row in left_out]
    kept = ~np.isin(np.arange(len(y)), list(left_out))
    if not kept.any():
        why = "{0.reason} ({0.detail})".format(commonest(failures)[0][0]) if failures else "it has none"
        raise InputError(f"No sample of {path} could be imported, mostly for one reason: {why}.")

    chance = given.horizon is not None and not flaring_only
    y, columns = y[kept], {name: values[kept] for name, values in columns.items()}
    if chance:
        columns["quiet"] = y == QUIET
        if QUIET not in y:
            progress.warn(
                "No sample is quiet, so chances fitted to these will be too high. "
                "For the size of a flare, give --flaring-only."
            )
    kinds = {}
    if listed is not None:
        times, regions = _places(path, columns)
        kinds["history"] = covariates.history_of(listed, times, regions, progress)
        if chance and given.horizon:
            columns["previous_y"] = covariates.previous_labels(listed, times, regions, given.horizon)
    elif "noaa" in columns:
        progress.note(f"A flare list adds history, the best forecast with no image. Give {_A_LIST}.")

    def blocks() -> Iterator[Block]:
        read = written = 0
        for x in given.images():
            wanted, read = kept[read : read + len(x)], read + len(x)
            rows = slice(written, written := written + int(wanted.sum()))
            if wanted.any():
                yield Block(x[wanted], y[rows], {name: values[rows] for name, values in columns.items()})

    with progress.task("Writing tensors"):
        write_tensors(
            workdir.tensors,
            blocks(),
            given.channels,
            scale_of(block.x for block in blocks()),
            replace(made, question=(ChanceQuestion if chance else SizeQuestion)(given.horizon)),
            failures,
            covariates.named(kinds),
        )


def _labelled(
    path: Path, given: Imported, listed: CoveredList | None, progress: Progress
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[int, tuple[str, str]]]:
    """y, the columns, and by row the reason and detail for which a sample has none."""
    if given.y is not None:
        return given.y, given.columns, {}
    if listed is None or given.horizon is None:
        raise InputError(f"{path} has no y. --horizon labels it from a flare list: give {_A_LIST}.")
    if "noaa" not in given.columns:
        raise InputError(
            f"{path} has neither y nor noaa. To label it from a flare list, add noaa, each sample's region."
        )
    if not any(flare.noaa for flare in listed.flares):
        raise InputError(
            "The flare list names no NOAA region, so every sample would look quiet. "
            "Give --catalog a list that does; `flarepipe catalog FILE` shows what was read."
        )
    labels = label(listed, *_places(path, given.columns), given.horizon)
    covariates.report_labels(labels, progress)
    uncovered = NOT_COVERED, f"the list covers {covariates.describe(listed.spans)}"
    left_out = dict.fromkeys(np.flatnonzero(np.isnan(labels.y)).tolist(), uncovered)
    nameless = "no NOAA number", "so no flare of the list can be its own"
    left_out |= dict.fromkeys(np.flatnonzero(given.columns["noaa"] == 0).tolist(), nameless)
    of_largest = {
        name: np.array([getattr(flare, name, "") for flare in labels.largest])
        for name in ("goes_class", "flux_scale")
    }
    return labels.y, given.columns | of_largest, left_out


def _places(path: Path, columns: dict[str, np.ndarray]) -> tuple[np.ndarray, list[list[int]]]:
    """Each sample's time and regions, by which it is looked up in a flare list."""
    if "forecast_time" not in columns:
        raise InputError(
            f"{path} has no time, which a flare list needs. Add the moment of each sample's forecast."
        )
    times = columns["forecast_time"]
    return times, columns.get("noaa", np.zeros(len(times), int))[:, None].tolist()
