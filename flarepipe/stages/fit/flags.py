"""The model flags of `fit` and `evaluate`, from text to settings."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from flarepipe._errors import InputError, check_choice, known_names
from flarepipe.evaluation.samples import Samples
from flarepipe.models.derived_channels import check_inputs
from flarepipe.models.gpst.prox import get_prox
from flarepipe.models.names import COVARIATES, INITS, STRETCHES, SUMMARY, ModelSettings

DEFAULT_MEMORY = 4 * 10**9
ALL = "all"  # the covariates that the samples hold


def override(
    settings: ModelSettings | None = None,
    *,
    lam: str | None = None,
    latent: str | None = None,
    rank: str | None = None,
    inputs: str | None = None,
    stretch: str | None = None,
    covariates: str | None = None,
    init: str | None = None,
    prox: str | None = None,
    seed: int | None = None,
    memory: str | None = None,
) -> ModelSettings:
    """`settings`, or the defaults, with the flags that were given."""
    stretch = stretch and stretch.strip().lower()
    check_choice(init, INITS, "start", "--init")
    check_choice(stretch, STRETCHES, "stretch", "--stretch")
    if prox is not None:
        get_prox(prox)
    changes: dict[str, Any] = {"init": init, "prox": prox, "stretch": stretch, "seed": seed}
    changes = {key: value for key, value in changes.items() if value is not None}
    changes["memory"] = DEFAULT_MEMORY if memory is None else _bytes(memory)
    if lam is not None:
        changes["lam"] = _lambda(lam)
    if latent is not None:
        changes["latent_shape"] = _counts(latent, 2, "--latent", "3x3")
    if rank is not None:
        changes["rank"] = None if rank.lower() == "full" else _counts(rank, 3, "--rank", "3,3,2")
    if inputs is not None:
        names = [name.strip() for name in inputs.lower().split(",")]
        changes["inputs"] = check_inputs([name for name in names if name not in ("", "none")])
    if covariates is not None:
        kinds = known_names(covariates, (*COVARIATES, ALL, "none"), "kind of covariates", "--covariates")
        changes["covariates"] = tuple(kind for kind in kinds if kind != "none")
    return replace(settings or ModelSettings(), **changes)


def for_samples(settings: ModelSettings, samples: Samples) -> ModelSettings:
    """The settings, with `--covariates all` spelt out."""
    if ALL not in settings.covariates:
        return settings
    held = [kind for kind, values in samples.covariates.items() if not np.isnan(values).all()]
    kinds = {*settings.covariates, *held, *[SUMMARY] * samples.has_images} - {ALL}
    return replace(settings, covariates=tuple(sorted(kinds)))


def _lambda(text: str) -> float | str:
    if text.strip().lower() == "auto":
        return "auto"
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise InputError(f"--lambda {text} cannot be used. Give a number from 0 up, such as 1.0, or auto.")
    return value


def _counts(text: str, length: int, flag: str, example: str) -> tuple[int, ...]:
    parts = [part.strip() for part in re.split("[x×,]", text.lower())]
    if len(parts) != length or not all(re.fullmatch("[1-9][0-9]{0,5}", part) for part in parts):
        raise InputError(
            f"{flag} {text} cannot be used. Give {length} positive whole numbers, as in {example}."
        )
    return tuple(map(int, parts))


def _bytes(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]*)?) ?([kmgt])(i?)b?", text.strip().lower())
    if not match or not float(match[1]):
        raise InputError(f"--memory {text} cannot be used. Give a size with its unit, as in 500MB or 8GB.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** ("kmgt".index(match[2]) + 1))
