"""The `import` stage: a user's own arrays or table, or SDOBenchmark, to tensors.h5."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import InputError
from flarepipe.catalog.coverage import CoveredList
from flarepipe.catalog.history import DAYS_BEFORE
from flarepipe.catalog.labels import NOT_COVERED, QUIET, check_horizon, label
from flarepipe.catalog.region_list import RegionList
from flarepipe.catalog.schema import ColumnChoices
from flarepipe.evaluation.questions import ChanceQuestion, SizeQuestion
from flarepipe.stages import covariates
from flarepipe.stages.flare_list.load import load_covered
from flarepipe.stages.importing import _sdobenchmark
from flarepipe.stages.importing._array_files import holds_arrays, open_arrays
from flarepipe.stages.importing._arrays import CHANNEL_AXES, read_arrays
from flarepipe.stages.importing._imported import Imported
from flarepipe.stages.importing._table import read_samples_table
from flarepipe.stages.importing.checks import Y_KINDS
from flarepipe.stages.preprocess.stage import DEFAULT_SIZE
from flarepipe.stages.preprocess.summary import TensorsSummary, commonest, refuse_to_replace, summarise
from flarepipe.stages.progress import Progress
from flarepipe.stages.region_list import load_regions, spots_of
from flarepipe.store.files import remove_partial_files, writing
from flarepipe.store.region_list import write_kept_regions
from flarepipe.store.tensors import Block, Failure, scale_of, write_tensors
from flarepipe.store.workdir import Workdir

_A_LIST = "--flare-list hek to download one, or --catalog FILE"


@dataclass(frozen=True)
class ImportOptions:
    """The flags of `flarepipe import`."""

    catalogs: Sequence[Path] = ()
    flare_list: str | None = None
    flare_list_url: str | None = None
    flux_scale: str | None = None
    region_lists: Sequence[Path] = ()
    swpc_url: str | None = None
    columns: Sequence[str] = ()
    horizon: float | None = None
    flaring_only: bool = False
    size: int | None = None
    channel_axis: str | None = None
    y_is: str | None = None

    def __post_init__(self) -> None:
        if self.download and self.catalogs:
            raise InputError("--flare-list downloads a list in place of --catalog. Give one of the two.")
        if self.flux_scale and not (self.catalogs or self.download):
            raise InputError(f"--flux-scale converts the classes of a flare list. Give {_A_LIST}.")
        if self.swpc_url and self.region_lists:
            raise InputError("--swpc-url downloads regions in place of --regions. Give one of the two.")
        if self.channel_axis not in (None, *CHANNEL_AXES):
            raise InputError(
                f"--channel-axis is {self.channel_axis!r}. Give one of: {', '.join(CHANNEL_AXES)}."
            )
        if self.y_is not in (None, *Y_KINDS):
            raise InputError(f"--y-is is {self.y_is!r}. Give one of: {', '.join(Y_KINDS)}.")
        if self.horizon is not None:
            check_horizon(self.horizon)

    @property
    def download(self) -> str | None:
        """The flare list to download."""
        return self.flare_list or ("hek" if self.flare_list_url else None)


def import_arrays(workdir: Workdir, path: Path, progress: Progress, **flags: Any) -> TensorsSummary:
    options = ImportOptions(**flags)
    choices = ColumnChoices(options.columns)
    if not path.exists():
        raise InputError(f"{path} does not exist. Give a file of arrays, a table, or SDOBenchmark's folder.")
    with ExitStack() as stack:
        # A slip in a file or a list is found before the work folder is touched, and before a long read.
        given = None if path.is_dir() else _read_file(path, options, choices, stack, progress)
        listed = _flare_list(workdir, options, choices, given, progress) if options.catalogs else None
        region_list = load_regions(options.region_lists, [], progress)
        choices.check_used()

        stack.enter_context(workdir.lock("import"))
        stack.enter_context(workdir.lock("preprocess"))
        stack.enter_context(writing(workdir.tensors))
        refuse_to_replace(workdir.tensors, "preprocess")
        remove_partial_files(workdir.root, workdir.tensors.name)
        given = given or _read_folder(workdir, path, options, stack, progress)
        if (options.download or options.swpc_url) and len(given.columns["name"]):
            times = _places(path, given.columns)[0].astype("datetime64[s]").tolist()
            listed = listed or _flare_list(workdir, options, choices, given, progress, times)
            region_list = region_list or _downloaded_regions(workdir, options, times, progress)

        names = tuple(Path(catalog).name for catalog in options.catalogs)
        made = replace(
            given.provenance,
            imported_from=path.resolve().name,
            flare_list=options.download,
            catalogs=names or None,
        )
        before = summarise(workdir.tensors) if workdir.tensors.exists() else None
        _write(
            workdir,
            path,
            replace(given, provenance=made),
            listed,
            region_list,
            options.flaring_only,
            progress,
        )
        summary = summarise(workdir.tensors)
    if before and before.provenance.identity != summary.provenance.identity:
        progress.warn(
            f"This replaced the {before.description} that were imported from "
            f"{before.provenance.imported_from}. To keep two data sets, give each its own --workdir."
        )
    return summary


def _read_file(
    path: Path, options: ImportOptions, choices: ColumnChoices, stack: ExitStack, progress: Progress
) -> Imported:
    if options.size is not None:
        raise InputError("--size is for SDOBenchmark's folder. Other images keep their size, so drop it.")
    if holds_arrays(path):
        arrays = stack.enter_context(open_arrays(path))
        given = read_arrays(path, arrays, progress, options.horizon, options.channel_axis, options.y_is)
    elif options.channel_axis:
        raise InputError(f"--channel-axis describes images, and {path} is taken for a table. Drop it.")
    else:
        given = read_samples_table(path, progress, options.horizon, options.y_is, choices)
    if options.flaring_only and given.horizon is None:
        raise InputError("--flaring-only keeps the samples that flare within --horizon. Give that too.")
    return given


def _read_folder(
    workdir: Workdir, path: Path, options: ImportOptions, stack: ExitStack, progress: Progress
) -> Imported:
    size = DEFAULT_SIZE if options.size is None else options.size
    if options.channel_axis or options.y_is:
        raise InputError("--channel-axis and --y-is describe a file of arrays. Drop them for a folder.")
    if options.horizon not in (None, _sdobenchmark.HORIZON):
        raise InputError(f"SDOBenchmark's labels are for {_sdobenchmark.HORIZON:g} hours. Drop --horizon.")
    if not 3 <= size <= _sdobenchmark.SIDE:
        raise InputError(
            f"--size is {size}. Give 3 to {_sdobenchmark.SIDE}, the side of SDOBenchmark's images."
        )
    spool = stack.enter_context(tempfile.TemporaryFile(dir=workdir.root))  # noqa: SIM115
    return _sdobenchmark.read_sdobenchmark(path, size, spool, progress)


def _flare_list(
    workdir: Workdir,
    options: ImportOptions,
    choices: ColumnChoices,
    given: Imported | None,
    progress: Progress,
    times: Sequence[datetime] = (),
) -> CoveredList | None:
    """All of the user's lists, or a download that is wide enough for the history and labels of `times`."""
    if not (options.catalogs or options.download):
        return None
    window = timedelta(hours=(given and given.horizon) or 0)
    return load_covered(
        workdir,
        options.catalogs,
        min(times, default=None),
        max(times, default=None),
        progress,
        source=options.download or "hek",
        url=options.flare_list_url,
        flux_scale=options.flux_scale,
        before=max(window, timedelta(days=DAYS_BEFORE)),
        after=window,
        choices=choices,
        for_labels=given is not None and given.y is None,
    )


def _downloaded_regions(
    workdir: Workdir, options: ImportOptions, times: Sequence[datetime], progress: Progress
) -> RegionList | None:
    if not options.swpc_url:
        return None
    if found := load_regions((), times, progress, swpc_url=options.swpc_url, workdir=workdir):
        write_kept_regions(workdir, found)  # so that a second import need not ask again
    return found


def _write(
    workdir: Workdir,
    path: Path,
    given: Imported,
    listed: CoveredList | None,
    region_list: RegionList | None,
    flaring_only: bool,
    progress: Progress,
) -> None:
    y, columns, left_out = _labelled(path, given, listed, progress)
    if flaring_only:
        for row in np.flatnonzero(y == QUIET).tolist():
            left_out.setdefault(row, ("quiet", "--flaring-only was given"))
    failures = given.failures + [Failure(str(given.columns["name"][row]), *left_out[row]) for row in left_out]
    kept = ~np.isin(np.arange(len(y)), list(left_out))
    if not kept.any():
        why = "{0.reason} ({0.detail})".format(commonest(failures)[0][0]) if failures else "it has none"
        raise InputError(f"No sample of {path} could be imported, mostly for one reason: {why}.")
    y, columns = y[kept], {name: values[kept] for name, values in columns.items()}

    kinds = {}
    if listed is not None:
        kinds["history"] = covariates.history_of(listed, *_places(path, columns), progress)
    elif "noaa" in columns:
        progress.note(f"A flare list adds history, the best forecast with no image. Give {_A_LIST}.")
    kinds |= {kind: values[kept] for kind, values in given.covariates.items()}
    if region_list is not None:
        kinds["spots"] = _spots(path, columns, region_list, progress)
    if not given.channels and all(np.isnan(values).all() for values in kinds.values()):
        raise InputError(
            f"{path} gives nothing to forecast from: it has no images and no SHARP keywords. "
            f"Give --regions for sunspots, or for flare history give {_A_LIST}."
        )

    made = replace(given.provenance, question=SizeQuestion(given.horizon))
    if given.horizon is not None and not flaring_only:
        made = replace(made, question=ChanceQuestion(given.horizon))
        columns |= _chance_columns(path, y, columns, listed, given.horizon, progress)
    if len(scales := set(columns.get("flux_scale", ())) - {""}) == 1:
        made = replace(made, flux_scale=str(scales.pop()))

    def blocks() -> Iterator[Block]:
        read = written = 0
        for x in given.images():
            wanted = kept[read : read + len(x)]
            rows = slice(written, written + int(wanted.sum()))
            read, written = read + len(x), rows.stop
            if wanted.any():
                yield Block(x[wanted], y[rows], {name: values[rows] for name, values in columns.items()})

    with progress.task("Writing tensors"):
        scale = scale_of(block.x for block in blocks())
        write_tensors(
            workdir.tensors, blocks(), given.channels, scale, made, failures, covariates.named(kinds)
        )


def _spots(
    path: Path, columns: dict[str, np.ndarray], region_list: RegionList, progress: Progress
) -> np.ndarray:
    if "noaa" not in columns:
        raise InputError(f"{path} has no noaa, which a list of regions needs. Add each sample's NOAA number.")
    values = spots_of(region_list, *_places(path, columns), progress)
    if np.isnan(values).all():
        progress.warn("The list of regions describes none of the samples, so they get no spots covariates.")
    return values


def _chance_columns(
    path: Path,
    y: np.ndarray,
    columns: dict[str, np.ndarray],
    listed: CoveredList | None,
    horizon: float,
    progress: Progress,
) -> dict[str, np.ndarray]:
    if QUIET not in y:
        progress.warn(
            "No sample is quiet, so chances fitted to these will be too high. "
            "For the size of a flare, give --flaring-only."
        )
    if listed is None:
        return {"quiet": y == QUIET}
    return {"quiet": y == QUIET} | covariates.window_labels(listed, *_places(path, columns), horizon)


def _labelled(
    path: Path, given: Imported, listed: CoveredList | None, progress: Progress
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[int, tuple[str, str]]]:
    """y, the columns, and by row the reason and detail for which a sample has none."""
    if given.y is not None:
        return given.y, given.columns, {}
    if listed is None or given.horizon is None:
        raise InputError(f"{path} has no y, so its labels must come from a flare list. Give {_A_LIST}.")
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
    """Each sample's time and regions, by which it is looked up in a list."""
    if "forecast_time" not in columns:
        raise InputError(
            f"{path} has no time, which a list of flares or regions needs. "
            "Add the moment of each sample's forecast."
        )
    times = columns["forecast_time"]
    if "noaa_ars" in columns:
        return times, [[int(noaa) for noaa in cell.split(",") if noaa] for cell in columns["noaa_ars"]]
    return times, columns.get("noaa", np.zeros(len(times), int))[:, None].tolist()
