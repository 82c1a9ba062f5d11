"""Whether new input is prepared as the model's training samples were."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from flarepipe._errors import InputError
from flarepipe.stages.preprocess.observation import Calibration, Recipe, beyond_correction
from flarepipe.stages.progress import Progress
from flarepipe.store.model import StoredModel
from flarepipe.store.tensors import Tensors
from flarepipe.store.workdir import Workdir

# Another value of these changes what a pixel means; another value of those is only worth a warning.
_MUST_MATCH = ("channels", "crop", "size", "segment", "degradation", "response_version", "method_version")
_SHOULD_MATCH = ("leads", "horizon", "pointing")


def check_tensors(model: StoredModel, tensors: Tensors, progress: Progress) -> None:
    if tensors.task != model.task:
        raise InputError(
            f"The model forecasts {model.question}, but {tensors.path} holds samples for the {tensors.task} "
            f"of a flare. Give --model one that was fitted on {tensors.task} samples."
        )
    ours = model.tensors | {"channels": model.channels}
    theirs = tensors.attrs | {"channels": tensors.channels}

    def differences(keys: Sequence[str]) -> str:
        return "; ".join(
            f"{key} is {_shown(theirs[key])} there and {_shown(ours[key])} in the model"
            for key in keys
            if key in ours and key in theirs and ours[key] != theirs[key]
        )

    if found := differences(_MUST_MATCH):
        raise InputError(
            f"{tensors.path} does not suit the model: {found}. Make it with the model's settings."
        )
    check_covariates(model, tensors.covariate_names)
    if found := differences(_SHOULD_MATCH):
        progress.warn(f"{tensors.path} differs from the model's data: {found}.")
    if tensors.identity and tensors.identity == model.tensors.get("identity"):
        progress.warn("The model was fitted on these very samples, so they say nothing of its skill.")
    if tensors.attrs.get("degradation_frozen_samples"):
        since = datetime.fromisoformat(tensors.attrs["degradation_frozen_from"])
        if text := beyond_correction(model.tensors, since, since):
            progress.warn(text)


def check_covariates(model: StoredModel, names: Mapping[str, Sequence[str]]) -> None:
    for kind, ours in model.covariate_names.items():
        if tuple(names.get(kind, ours)) != ours:
            raise InputError(
                f"The model's {kind} covariates are not these: another release of flarepipe made one of the "
                "two. Make the tensors again, and fit again."
            )


def calibration_for(model: StoredModel, workdir: Workdir, recipe: Recipe, aia_corrected: bool) -> Calibration:
    """The folder's tables, but none that the model's own data went without."""
    made, found = model.tensors, Calibration.load(workdir, recipe, aia_corrected)
    uncorrected = made["degradation"] == "uncorrected"
    if uncorrected and found.aia_corrected:
        raise InputError(
            "The model's AIA is not corrected for degradation, and --aia-corrected says that yours is. "
            "Give uncorrected files, or fit on corrected ones."
        )
    response = None if uncorrected else found.response
    if response and made.get("response_version", response.version) != response.version:
        raise InputError(
            f"response_version is {response.version} in {workdir.response_table}, but the model has "
            f"{made['response_version']}. Use the model's work folder, or fit again."
        )
    return Calibration(
        None if made["pointing"] == "uncorrected" else found.pointing, response, found.aia_corrected
    )


def _shown(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
