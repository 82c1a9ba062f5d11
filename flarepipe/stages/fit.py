"""The `fit` stage: tensors.h5 to model.h5."""

import time
from dataclasses import dataclass
from pathlib import Path

from flarepipe._errors import InputError
from flarepipe.evaluation.samples import tuning_groups
from flarepipe.models.gpst.estimator import TensorGPST
from flarepipe.models.gpst.state import from_state, to_state
from flarepipe.models.registry import ModelSettings, make_model
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.shared.samples import read_samples
from flarepipe.store.files import damaged, remove_partial_files
from flarepipe.store.model import StoredModel, read_model, write_model
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir


@dataclass(frozen=True)
class FitSummary:
    path: Path
    samples: int
    lam: float
    chosen: bool  # by cross-validation
    rounds: int
    converged: bool
    sigma: float
    seconds: float
    synthetic: bool


def fit(workdir: Workdir, settings: ModelSettings, progress: Progress) -> FitSummary:
    """Fit Tensor-GPST on every sample."""
    with open_tensors(workdir.tensors) as tensors, workdir.lock("fit"):
        if workdir.model.exists():
            read_model(workdir.model)  # a file that this release cannot read is not its to replace
        model = make_model("gpst", settings)
        assert isinstance(model, TensorGPST)
        started = time.perf_counter()
        with progress.task("Fitting Tensor-GPST"):
            model.fit(tensors.x, tensors.y, groups=tuning_groups(read_samples(tensors)))
        seconds = time.perf_counter() - started
        remove_partial_files(workdir.root, workdir.model.name)
        write_model(
            workdir.model, StoredModel(to_state(model), tensors.channels, tensors.scale, tensors.attrs)
        )
        return FitSummary(
            workdir.model,
            len(tensors),
            model.lam_,
            model.lam == "auto",
            model.n_iter_,
            model.converged_,
            model.sigma_,
            seconds,
            tensors.synthetic,
        )


def load_model(path: Path) -> tuple[TensorGPST, StoredModel]:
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
    )
