"""Whether new input is prepared as the model's training samples were."""

from collections.abc import Mapping, Sequence

from flarepipe._errors import InputError
from flarepipe.stages.progress import Progress
from flarepipe.store.model import StoredModel
from flarepipe.store.provenance import Provenance
from flarepipe.store.tensors import Tensors


def check_tensors(model: StoredModel, tensors: Tensors, progress: Progress) -> None:
    ours, theirs = model.provenance, tensors.provenance
    if (task := theirs.question.task) != ours.question.task:
        raise InputError(
            f"The model forecasts {ours.question}, but {tensors.path} holds samples for the {task} "
            f"of a flare. Give --model one that was fitted on {task} samples."
        )
    found = _differences(_decisive(ours, model.channels), _decisive(theirs, tensors.channels))
    if found and model.channels:
        raise InputError(
            f"{tensors.path} does not suit the model: {found}. Make it with the model's settings."
        )
    check_covariates(model, tensors.covariate_names)
    if found := _differences(_notable(ours), _notable(theirs)):
        progress.warn(f"{tensors.path} differs from the model's data: {found}.")
    if theirs.identity and theirs.identity == ours.identity:
        progress.warn("The model was fitted on these very samples, so they say nothing of its skill.")
    if ours.preprocessing and (made := theirs.preprocessing) and made.degradation_frozen_samples:
        from flarepipe.stages.preprocess.observation import beyond_correction  # slow to load

        since = made.degradation_frozen_from
        if since and (text := beyond_correction(ours.preprocessing, since, since)):
            progress.warn(text)


def _decisive(provenance: Provenance, channels: Sequence[str]) -> dict[str, object]:
    """Another value of these settings changes what a pixel means."""
    if (made := provenance.preprocessing) is None:
        return {"channels": channels}
    return {
        "channels": channels,
        "crop": made.crop,
        "size": made.size,
        "segment": made.fetch.segment,
        "degradation": made.degradation,
        "response_version": made.response_version,
        "method_version": made.method_version,
    }


def _notable(provenance: Provenance) -> dict[str, object]:
    """Another value of these is only worth a warning."""
    made = provenance.preprocessing
    return {
        "leads": made and made.fetch.leads,
        "horizon": provenance.question.horizon,
        "pointing": made and made.pointing,
    }


def _differences(ours: Mapping[str, object], theirs: Mapping[str, object]) -> str:
    return "; ".join(
        f"{key} is {_shown(theirs[key])} there and {_shown(value)} in the model"
        for key, value in ours.items()
        if value is not None and theirs.get(key) not in (None, value)
    )


def check_covariates(model: StoredModel, names: Mapping[str, Sequence[str]]) -> None:
    for kind, ours in model.covariate_names.items():
        if tuple(names.get(kind, ours)) != ours:
            raise InputError(
                f"The model's {kind} covariates are not these: another release of flarepipe made one of the "
                "two. Make the tensors again, and fit again."
            )


def _shown(value: object) -> str:
    return (",".join(map(str, value)) or "none") if isinstance(value, tuple) else str(value)
