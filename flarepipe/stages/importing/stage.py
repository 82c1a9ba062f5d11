"""The `import` stage: a user's own arrays or table, or SDOBenchmark, to tensors.h5."""

from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import InputError
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.catalog.labels import NOT_COVERED, QUIET, label
from flarepipe.catalog.region_list import RegionList
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.evaluation.questions import ChanceQuestion, Question, SizeQuestion
from flarepipe.stages import covariates
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.importing._array_files import open_arrays
from flarepipe.stages.importing._arrays import read_arrays
from flarepipe.stages.importing._imported import A_FLARE_LIST, Imported, ImportOptions
from flarepipe.stages.importing._sdobenchmark import read_sdobenchmark
from flarepipe.stages.importing._table import read_samples_table
from flarepipe.stages.preprocess.summary import TensorsSummary, commonest, replacing_tensors, summarise
from flarepipe.stages.progress import Progress
from flarepipe.stages.region_list import load_regions
from flarepipe.store.files import scratch_file, writing
from flarepipe.store.lists import write_kept_regions
from flarepipe.store.tensors import open_tensors, scale_of, write_tensors
from flarepipe.store.workdir import Workdir


def import_arrays(workdir: Workdir, path: Path, progress: Progress, **flags: Any) -> TensorsSummary:
    options = ImportOptions(**flags)
    choices = ColumnChoices(options.columns)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a file of arrays, a table, or SDOBenchmark's folder.")
    load = partial(load_covered, workdir, progress=progress, flux_scale=options.flux_scale, choices=choices)
    with ExitStack() as stack:
        # A mistake in a file or a list is found before the work folder is touched, and before a long read.
        given = None if path.is_dir() else _read_file(path, options, choices, stack, progress)
        for_labels = given is not None and given.y is None
        listed = load(options.catalogs, None, None, for_labels=for_labels) if options.catalogs else None
        region_list = load_regions(options.regions, [], progress, choices=choices)
        choices.check_used()

        stack.enter_context(replacing_tensors(workdir, "import"))
        stack.enter_context(writing(workdir.tensors))
        if given is None:
            scratch = stack.enter_context(scratch_file(workdir.tensors))
            given = read_sdobenchmark(path, options, scratch, progress)
        if options.download and (times := given.times()):
            window = timedelta(hours=given.horizon or 0)
            before = max(window, timedelta(days=DAYS_BEFORE))
            source, url = options.download, options.flare_list_url
            listed = load((), min(times), max(times), source=source, url=url, before=before, after=window)
        if options.swpc_url:
            times = given.times()
            region_list = load_regions((), times, progress, swpc_url=options.swpc_url, workdir=workdir)
            if region_list:
                write_kept_regions(workdir, region_list)  # so that a second import need not ask again

        if given.y is None:
            given = _labelled(given, listed, progress)
        if options.flaring_only:
            given = given.without(np.asarray(given.y) == QUIET, "quiet", "--flaring-only was given")
        if not len(given):
            example = commonest(given.failures)[0][0] if given.failures else None
            why = f"{example.reason} ({example.detail})" if example else "it has none"
            raise InputError(f"No sample of {path} could be imported, mostly for one reason: {why}.")
        given = _with_covariates(given, listed, region_list, progress)
        _write(workdir, given, listed, options, progress)
        return summarise(workdir.tensors)


def _read_file(
    path: Path, options: ImportOptions, choices: ColumnChoices, stack: ExitStack, progress: Progress
) -> Imported:
    if options.size is not None:
        raise InputError("--size is for SDOBenchmark's folder. Other images keep their size, so drop it.")
    if (arrays := open_arrays(path, stack)) is not None:
        given = read_arrays(path, arrays, options, progress)
    else:
        given = read_samples_table(path, options, choices, progress)
    if options.flaring_only and given.horizon is None:
        raise InputError("--flaring-only keeps the samples that flare within --horizon. Give that too.")
    return given


def _labelled(given: Imported, listed: CoveredList | None, progress: Progress) -> Imported:
    if listed is None or given.horizon is None:
        raise InputError(
            f"{given.path} has no y, so its labels must come from a flare list. Give {A_FLARE_LIST}."
        )
    if "noaa" not in given.columns:
        raise InputError(
            f"{given.path} has neither y nor noaa. To label it from a flare list, add noaa: its regions."
        )
    if not any(flare.noaa for flare in listed.flares):
        raise InputError(
            "The flare list names no NOAA region, so every sample would look quiet. "
            "Give --catalog a list that does; `flarepipe catalog FILE` shows what was read."
        )
    labels = label(listed, given.times(), given.regions(), given.horizon)
    covariates.report_labels(labels, progress)
    of_largest = {
        name: np.array([getattr(flare, name, "") for flare in labels.largest])
        for name in ("goes_class", "flux_scale")
    }
    given = replace(given, y=labels.y, columns=given.columns | of_largest)
    covered = f"the list covers {covariates.describe(listed.spans)}"
    given = given.without(np.isnan(labels.y), NOT_COVERED, covered)
    unnumbered = given.columns["noaa"] == 0
    return given.without(unnumbered, "no NOAA number", "so no flare of the list can be its own")


def _with_covariates(
    given: Imported, listed: CoveredList | None, region_list: RegionList | None, progress: Progress
) -> Imported:
    kinds = dict(given.covariates)
    if listed is not None:
        kinds["history"] = covariates.history_of(listed, given.times(), given.regions(), progress)
    elif "noaa" in given.columns:
        progress.note(f"A flare list adds history, the best forecast with no image. Give {A_FLARE_LIST}.")
    if region_list is not None:
        kinds["spots"] = covariates.spots_of(region_list, given.times(), given.regions(), progress)
        if np.isnan(kinds["spots"]).all():
            progress.warn("The list of regions has the noaa of no sample, so there are no spots covariates.")
    if not given.channels and all(np.isnan(values).all() for values in kinds.values()):
        raise InputError(
            f"{given.path} gives nothing to forecast from: it has no images and no SHARP keywords. "
            f"Give --regions for sunspots, or for flare history give {A_FLARE_LIST}."
        )
    return replace(given, covariates=kinds)


def _write(
    workdir: Workdir, given: Imported, listed: CoveredList | None, options: ImportOptions, progress: Progress
) -> None:
    question: Question = SizeQuestion(given.horizon)
    if given.horizon is not None and not options.flaring_only:
        question = ChanceQuestion(given.horizon)
        given.columns["quiet"] = np.asarray(given.y) == QUIET
        if listed is not None:
            labels = covariates.window_labels(listed, given.times(), given.regions(), given.horizon)
            given.columns.update(labels)
        if not given.columns["quiet"].any():
            progress.warn(
                "No sample is quiet, so chances fitted to these will be too high. "
                "For the size of a flare, give --flaring-only."
            )
    scales = set(map(str, given.columns.get("flux_scale", ()))) - {""}
    made = replace(
        given.provenance,
        question=question,
        flux_scale=scales.pop() if len(scales) == 1 else given.provenance.flux_scale,
        imported_from=given.path.resolve().name,
        flare_list=options.download,
        catalogs=tuple(Path(catalog).name for catalog in options.catalogs) or None,
    )
    before = _contents(workdir.tensors)
    with progress.task("Writing tensors"):
        scale, tables = scale_of(block.x for block in given.blocks()), covariates.named(given.covariates)
        write_tensors(workdir.tensors, given.blocks(), given.channels, scale, made, given.failures, tables)
    if before and before != _contents(workdir.tensors):
        progress.warn(f"This replaced the {before[0]}. To keep two data sets, give each its own --workdir.")


def _contents(path: Path) -> tuple[str, str] | None:
    """A description of the imported tensors, and their digest."""
    if not path.exists():
        return None
    with open_tensors(path) as tensors:
        made = tensors.provenance
        return f"{tensors.describe()} that were imported from {made.imported_from}", made.identity
