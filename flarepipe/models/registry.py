"""The models by name."""

from collections.abc import Iterable
from dataclasses import dataclass

from flarepipe._errors import InputError
from flarepipe.models._base import ImageRegressor, Regressor
from flarepipe.models._stretch import STRETCHES
from flarepipe.models.baselines.no_image import CovariateRidge
from flarepipe.models.baselines.ridge import PixelRidge, SummaryRidge, TrainingMean
from flarepipe.models.baselines.squared_exponential import ContractedSE, PixelSE
from flarepipe.models.baselines.tensor_gp import TensorGP
from flarepipe.models.covariates import COVARIATES
from flarepipe.models.gpst.estimator import TensorGPST

__all__ = [
    "COVARIATES",
    "MODEL_NAMES",
    "NO_IMAGE",
    "STRETCHES",
    "ModelSettings",
    "joint_name",
    "make_model",
    "needs",
]

NO_IMAGE = ("history", "sharp")
MODEL_NAMES = ("gpst", "gp", "cp", "tucker", "se", "se-tc", "mean", "ridge", "summary")


@dataclass(frozen=True)
class ModelSettings:
    """`lam`, `rank`, `prox` and `init` are Tensor-GPST's alone; `latent_shape` is SE+TC's too."""

    lam: float | str = 1.0
    latent_shape: tuple[int, int] = (3, 3)
    rank: tuple[int, int, int] | None = None
    inputs: tuple[str, ...] = ()
    seed: int = 0
    prox: str = "builtin"
    init: str = "spectral"
    memory: int | None = None
    stretch: str = "auto"
    covariates: tuple[str, ...] = ()  # for `joint_name`: a model's name alone says which it takes


def joint_name(kinds: Iterable[str]) -> str:
    """The name of Tensor-GPST with these covariates."""
    return "+".join(["gpst", *sorted(set(kinds))])


def needs(name: str) -> tuple[str, ...]:
    """The kinds of covariates that the caller must pass to this model. An unknown name is refused."""
    return tuple(kind for kind in _kinds(name) if kind != "summary")


def _kinds(name: str) -> tuple[str, ...]:
    first, *kinds = name.split("+")
    if name in NO_IMAGE:
        return (name,)
    if name in MODEL_NAMES or (first == "gpst" and len(set(kinds) & set(COVARIATES)) == len(kinds)):
        return tuple(kinds)
    raise InputError(
        f"Unknown model {name!r}. Choose from: {', '.join(MODEL_NAMES + NO_IMAGE)}, "
        f"or gpst joined by + to any of {', '.join(COVARIATES)}."
    )


def make_model(name: str, settings: ModelSettings) -> Regressor:
    """A new, unfitted model."""
    covariates = _kinds(name)
    if name in NO_IMAGE:
        return CovariateRidge(covariates, settings.seed)
    model: ImageRegressor
    if name.startswith("gpst"):
        model = TensorGPST(
            settings.lam,
            settings.latent_shape,
            rank=settings.rank,
            init=settings.init,
            prox=settings.prox,
            covariates=covariates,
        )
    elif name == "se-tc":
        model = ContractedSE(settings.latent_shape)
    elif name in ("cp", "tucker"):
        from flarepipe.models.baselines.low_rank import (  # tensorly is slow to load
            CPRegression,
            TuckerRegression,
        )

        model = CPRegression() if name == "cp" else TuckerRegression()
    else:
        kinds = {
            "gp": TensorGP,
            "se": PixelSE,
            "mean": TrainingMean,
            "ridge": PixelRidge,
            "summary": SummaryRidge,
        }
        model = kinds[name]()
    inputs, stretch = ((), "none") if name == "mean" else (settings.inputs, settings.stretch)
    return model.set_params(
        inputs=inputs, stretch=stretch, memory=settings.memory, random_state=settings.seed
    )
