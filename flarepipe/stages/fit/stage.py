"""The `fit` stage: tensors.h5 to model.h5."""

import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.evaluation.samples import tuning_groups
from flarepipe.models.chance import make_chance_model, rows_for_curves
from flarepipe.models.curves import BOUNDARIES
from flarepipe.models.names import ModelSettings, kinds_of, model_name, stored_kinds
from flarepipe.models.registry import make_model
from flarepipe.models.stacking import fitted_model
from flarepipe.models.state import to_state
from flarepipe.models.whole_disk import WholeDisk
from flarepipe.stages.evaluate.samples import read_samples
from flarepipe.stages.fit.description import describe
from flarepipe.stages.fit.flags import ALL, for_samples
from flarepipe.stages.predict.saved_model import UNNATURAL
from flarepipe.stages.progress import Progress
from flarepipe.store.files import remove_partial_files
from flarepipe.store.model import StoredModel, read_model, write_model
from flarepipe.store.tensors import Tensors, open_tensors
from flarepipe.store.workdir import Workdir

_FEW_EVENTS = 10
_CURES = {  # for tensors that lack a kind of covariates, by their source
    ("history", "preprocess"): "Run `fetch` and `preprocess` again, with a flare list that covers the days "
    "before the samples; no image is downloaded twice",
    ("sharp", "preprocess"): "Run `fetch` and `preprocess` again, which adds the keywords that JSOC or your "
    "files' headers have; no image is downloaded twice",
    (
        "spots",
        "preprocess",
    ): "Run `fetch` with --regions, and `preprocess` again; no image is downloaded twice",
    ("history", "import"): "Run `import` again with --catalog, on samples with a time and a NOAA number",
    ("spots", "import"): "Run `import` again with --regions, on samples with a time and a NOAA number",
}


@dataclass(frozen=True)
class FitSummary:
    path: Path
    name: str
    samples: int
    seconds: float
    stored: StoredModel
    facts: list[tuple[str, str]]
    events: tuple[int, ...]  # for a chance: the samples that reach C, M and X
    unused_history: bool


def fit(workdir: Workdir, settings: ModelSettings, progress: Progress, maps: bool = True) -> FitSummary:
    """Fit a model on every sample, for the question that the samples were made for."""
    with open_tensors(workdir.tensors) as tensors, workdir.lock("fit"):
        tensors.warn_of_late_frames(progress.warn)
        if workdir.model.exists():
            read_model(workdir.model)  # a file that this release cannot read is not its to replace
        if not tensors.channels and not settings.covariates:
            progress.note("These samples have no images, so the model takes all their covariates.")
            settings = replace(settings, covariates=(ALL,))
        samples = read_samples(tensors)
        settings = for_samples(settings, samples)
        name = _name(tensors, settings, maps)
        covariates = covariates_of(tensors, stored_kinds(kinds_of(name)), progress, "fit without them")
        data = tensors.x, tensors.y, tuning_groups(samples), covariates
        events = _count_events(tensors, progress) if isinstance(tensors.question, ChanceQuestion) else ()
        if events and (unnumbered := int(np.sum(~rows_for_curves(covariates, np.asarray(tensors.y))))):
            progress.note(
                f"The chances are fitted without {counted(unnumbered, 'sample')} with no NOAA number or "
                "report, so that its absence is not learnt as a sign of quiet."
            )
        started = time.perf_counter()
        with progress.task(f"Fitting {name}"):
            if events:
                chance = make_chance_model(name, settings).fit(*data)
                regressor, calibration = chance.regressor_, chance.curves_.to_arrays()
                calibration |= _whole_disk(tensors, covariates)
            else:
                regressor, calibration = make_model(name, settings).fit(*data), {}
        seconds = time.perf_counter() - started
        fitted = None if regressor is None else fitted_model(regressor)
        channels = slice(fitted.scaling.shape[2] if fitted else 0)  # a model that reads no image needs none
        stored = StoredModel(
            to_state(fitted) if fitted else {},
            tensors.channels[channels],
            tensors.scale[channels],
            replace(tensors.provenance, flux_scale=tensors.provenance.flux_scale or _flux_scale(tensors)),
            {kind: tensors.covariate_names[kind] for kind in covariates},
            calibration,
            asdict(replace(settings, memory=None)),
        )
        remove_partial_files(workdir.root, workdir.model.name)
        write_model(workdir.model, stored)
        unused = "history" in tensors.covariates.keys() - covariates
        return FitSummary(
            workdir.model, name, len(tensors), seconds, stored, describe(stored, fitted), events, unused
        )


def _whole_disk(tensors: Tensors, covariates: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of a whole-disk model, where the samples allow one."""
    labels, times = tensors.column("disk_y"), tensors.column("forecast_time")
    if (
        "history" not in covariates
        or labels is None
        or times is None
        or tensors.provenance.natural_rates is False
    ):
        return {}
    disk = WholeDisk.fit(covariates["history"], labels, times)
    return disk.to_arrays() if disk else {}


def _name(tensors: Tensors, settings: ModelSettings, maps: bool) -> str:
    if not tensors.channels and settings.covariates != stored_kinds(settings.covariates):
        raise InputError(
            f"{tensors.path} holds no images to make the summary from. Take it out of --covariates."
        )
    if not tensors.channels and not settings.covariates:
        raise InputError(
            f"{tensors.path} holds neither images nor covariates. Make the samples again with a flare list, "
            "SHARP keywords or --regions."
        )
    if not maps and not settings.covariates:
        raise InputError("--no-maps leaves nothing to fit. Add --covariates, such as history or all.")
    return model_name(settings.covariates, maps and bool(tensors.channels))


def covariates_of(
    tensors: Tensors, kinds: tuple[str, ...], progress: Progress, otherwise: str
) -> dict[str, np.ndarray]:
    """These kinds, which the file must hold. `otherwise` is the cure where it cannot be made to."""
    for kind in kinds:
        if kind not in tensors.covariates:
            cure = _CURES.get((kind, tensors.provenance.source), "Make the samples with `fetch`")
            raise InputError(f"{tensors.path} holds no {kind} covariates. {cure}. Or {otherwise}.")
        if missing := int(np.isnan(tensors.covariates[kind]).all(axis=1).sum()):
            progress.warn(
                f"The {kind} covariates are missing for {missing:,} of {counted(len(tensors), 'sample')}, "
                "so the model estimates them."
            )
    return {kind: tensors.covariates[kind] for kind in kinds}


def _flux_scale(tensors: Tensors) -> str | None:
    """That of the labels, and so of the model's classes, where the file names one alone."""
    column = tensors.column("flux_scale")
    scales = set(() if column is None else column.tolist()) - {""}
    return scales.pop() if len(scales) == 1 else None


def _count_events(tensors: Tensors, progress: Progress) -> tuple[int, ...]:
    events = tuple(int((tensors.y >= boundary).sum()) for boundary in BOUNDARIES)
    if events[0] in (0, len(tensors)):
        raise InputError(
            f"{'Every one' if events[0] else 'None'} of the {counted(len(tensors), 'sample')} is followed "
            "by a flare of class C or above, and a chance needs both outcomes. Take more samples."
        )
    if few := [letter for letter, count in zip("CMX", events, strict=True) if count < _FEW_EVENTS]:
        progress.warn(
            f"Fewer than {_FEW_EVENTS} samples reach class {few[0]}, so the chances of {', '.join(few)} "
            "rest partly on the usual ratio of one class to the next."
        )
    if tensors.provenance.natural_rates is False:
        progress.warn(UNNATURAL)
    return events


def last_settings(workdir: Workdir) -> ModelSettings | None:
    """What the last `fit` was asked for: after `--lambda auto` that is auto, not the λ that it chose."""
    if not workdir.model.exists():
        return None
    stored = read_model(workdir.model).settings
    return ModelSettings(**{key: stored[key] for key in vars(ModelSettings()) if key in stored})
