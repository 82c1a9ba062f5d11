"""The `fit` stage: tensors.h5 to model.h5."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flarepipe._errors import InputError
from flarepipe._text import counted
from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.evaluation.samples import tuning_groups
from flarepipe.models.chance import BOUNDARIES, calibration_of, make_chance_model
from flarepipe.models.gpst.estimator import TensorGPST
from flarepipe.models.gpst.explain import describe
from flarepipe.models.gpst.state import from_state, to_state
from flarepipe.models.registry import ModelSettings, joint_name, make_model, needs
from flarepipe.stages.evaluate.samples import read_samples
from flarepipe.stages.predict.saved_model import UNNATURAL
from flarepipe.stages.progress import Progress
from flarepipe.store.files import damaged, remove_partial_files
from flarepipe.store.model import StoredModel, read_model, write_model
from flarepipe.store.tensors import Tensors, open_tensors
from flarepipe.store.workdir import Workdir

_FEW_EVENTS = 10
_CURES = {  # for tensors that lack a kind of covariates, by their source
    ("history", "preprocess"): "Run `fetch` and `preprocess` again, with a flare list that covers the days "
    "before the samples; no image is downloaded twice",
    ("sharp", "preprocess"): "Run `fetch` and `preprocess` again, which adds the keywords that JSOC or your "
    "files' headers have; no image is downloaded twice",
    ("history", "import"): "Run `import` again with --catalog, on samples with a time and a NOAA number",
}


@dataclass(frozen=True)
class FitSummary:
    path: Path
    samples: int
    seconds: float
    estimator: TensorGPST
    stored: StoredModel
    events: tuple[int, ...]  # for a chance: the samples that reach C, M and X
    unused_history: bool

    @property
    def description(self) -> str:
        return describe(self.estimator)


def fit(workdir: Workdir, settings: ModelSettings, progress: Progress) -> FitSummary:
    """Fit Tensor-GPST on every sample, for the question that the samples were made for."""
    name = joint_name(settings.covariates)
    with open_tensors(workdir.tensors) as tensors, workdir.lock("fit"):
        tensors.warn_of_late_frames(progress.warn)
        if workdir.model.exists():
            read_model(workdir.model)  # a file that this release cannot read is not its to replace
        covariates = covariates_of(tensors, needs(name), progress, "fit without them")
        data = tensors.x, tensors.y, tuning_groups(read_samples(tensors)), covariates
        events = _count_events(tensors, progress) if isinstance(tensors.question, ChanceQuestion) else ()
        started = time.perf_counter()
        with progress.task("Fitting Tensor-GPST"):
            if events:
                chance = make_chance_model(name, settings).fit(*data)
                model, calibration = chance.regressor_, calibration_of(chance)
            else:
                model, calibration = make_model(name, settings).fit(*data), {}
        seconds = time.perf_counter() - started
        names = {kind: tensors.covariate_names[kind] for kind in covariates}
        made = replace(tensors.provenance, flux_scale=tensors.provenance.flux_scale or _flux_scale(tensors))
        stored = StoredModel(to_state(model), tensors.channels, tensors.scale, made, names, calibration)
        remove_partial_files(workdir.root, workdir.model.name)
        write_model(workdir.model, stored)
        unused = "history" in tensors.covariates.keys() - covariates
        return FitSummary(workdir.model, len(tensors), seconds, model, stored, events, unused)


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


def load_model(path: Path) -> tuple[TensorGPST, StoredModel]:
    """The estimator of a chance model is that of the floored label, which is no flare's size."""
    stored = read_model(path)
    try:
        return from_state(stored.estimator), stored
    except InputError as error:
        raise damaged(path, error, "fit") from error


def last_settings(workdir: Workdir) -> ModelSettings | None:
    """What the last `fit` was asked for: after `--lambda auto` that is auto, not the λ that it chose."""
    if not workdir.model.exists():
        return None
    model, _ = load_model(workdir.model)
    return ModelSettings(
        lam=model.lam,
        latent_shape=model.latent_shape,
        rank=model.rank,
        inputs=model.inputs,
        seed=model.random_state,
        prox=model.prox,
        init=model.init,
        stretch=model.stretch,
        covariates=tuple(model.covariates or ()),
    )
