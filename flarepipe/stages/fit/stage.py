"""The `fit` stage: tensors.h5 to model.h5."""

import time
from dataclasses import asdict, dataclass, replace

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
from flarepipe.stages.covariates import covariates_of
from flarepipe.stages.fit.description import describe
from flarepipe.stages.fit.flags import ALL, for_samples
from flarepipe.stages.predict.saved_model import UNNATURAL
from flarepipe.stages.progress import Progress
from flarepipe.stages.samples import read_samples
from flarepipe.store.files import remove_partial_files
from flarepipe.store.model import StoredModel, read_model, write_model
from flarepipe.store.tensors import Tensors, open_tensors
from flarepipe.store.workdir import Workdir

_FEW_EVENTS = 10


@dataclass(frozen=True)
class FitSummary:
    samples: int
    lines: list[str]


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
        started = time.perf_counter()
        if isinstance(tensors.question, ChanceQuestion):
            outcomes = [_check_outcomes(tensors, covariates, progress)]
            with progress.task(f"Fitting {name}"):
                chance = make_chance_model(name, settings).fit(*data)
                regressor = chance.regressor_
                calibration = chance.curves_.to_arrays() | _whole_disk(tensors, covariates)
        else:
            with progress.task(f"Fitting {name}"):
                regressor, calibration, outcomes = make_model(name, settings).fit(*data), {}, []
        seconds = time.perf_counter() - started

        fitted = None if regressor is None else fitted_model(regressor)
        channels = slice(fitted.scaling.shape[2] if fitted else 0)  # a model that reads no image needs none
        stored = StoredModel(
            to_state(fitted) if fitted else {},
            tensors.channels[channels],
            tensors.scale[channels],
            replace(tensors.provenance, flux_scale=tensors.flux_scale()),
            {kind: tensors.covariate_names[kind] for kind in covariates},
            calibration,
            asdict(replace(settings, memory=None)),
        )
        remove_partial_files(workdir.root, workdir.model.name)
        write_model(workdir.model, stored)

    count = counted(len(tensors), "synthetic sample" if stored.provenance.synthetic else "sample")
    model, *facts = (f"{title}: {fact}." for title, fact in describe(stored, fitted))
    lines = [f"{workdir.model}: {name} on {count}, in {seconds:.1f} s.", f"It forecasts {stored.question}."]
    lines += [*outcomes, model, " ".join(facts[:2]), *facts[2:]]
    if "history" in tensors.covariates.keys() - covariates:
        advice = "which usually forecasts better: try --covariates history"
        lines.append(f"These samples have a flare history, {advice}.")
    return FitSummary(len(tensors), lines)


def _whole_disk(tensors: Tensors, covariates: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays of a whole-disk model, where the samples allow one."""
    labels, times = tensors.column("disk_y"), tensors.column("forecast_time")
    are_unnatural = tensors.provenance.natural_rates is False
    if "history" not in covariates or labels is None or times is None or are_unnatural:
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


def _check_outcomes(tensors: Tensors, covariates: dict[str, np.ndarray], progress: Progress) -> str:
    """Refuse or warn of samples from which chances cannot be learnt well. Returns a line of their counts."""
    events = tuple(int((tensors.y >= boundary).sum()) for boundary in BOUNDARIES)
    if events[0] in (0, len(tensors)):
        raise InputError(
            f"{'Every' if events[0] else 'No'} sample of the {len(tensors):,} is followed by a flare of "
            "class C or above, and a chance needs both outcomes. Take more samples."
        )
    if few := [letter for letter, count in zip("CMX", events, strict=True) if count < _FEW_EVENTS]:
        progress.warn(
            f"Fewer than {_FEW_EVENTS} samples reach class {few[0]}, so the chances of {', '.join(few)} "
            "rest partly on the usual ratio of one class to the next."
        )
    if tensors.provenance.natural_rates is False:
        progress.warn(UNNATURAL)
    if unnumbered := int(np.sum(~rows_for_curves(covariates, tensors.y))):
        progress.note(
            f"The chances are fitted without {counted(unnumbered, 'sample')} with no NOAA number or "
            "report, so that its absence is not learnt as a sign of quiet."
        )
    c, m, x = events
    return f"Calibrated on held-out samples. Followed by C or above: {c:,}; M or above: {m:,}; X: {x:,}."


def last_settings(workdir: Workdir) -> ModelSettings | None:
    """What the last `fit` was asked for: after `--lambda auto` that is auto, not the λ that it chose."""
    if not workdir.model.exists():
        return None
    stored = read_model(workdir.model).settings
    return ModelSettings(**{key: stored[key] for key in vars(ModelSettings()) if key in stored})
