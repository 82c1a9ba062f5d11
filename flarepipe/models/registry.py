"""The models by name."""

from dataclasses import dataclass

from flarepipe._errors import InputError
from flarepipe.models._base import ImageRegressor
from flarepipe.models.baselines.ridge import PixelRidge, SummaryRidge, TrainingMean
from flarepipe.models.baselines.squared_exponential import ContractedSE, PixelSE
from flarepipe.models.baselines.tensor_gp import TensorGP
from flarepipe.models.gpst.estimator import TensorGPST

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


def make_model(name: str, settings: ModelSettings) -> ImageRegressor:
    """A new, unfitted model."""
    if name not in MODEL_NAMES:
        raise InputError(f"Unknown model {name!r}. Choose from: {', '.join(MODEL_NAMES)}.")
    model: ImageRegressor
    if name == "gpst":
        model = TensorGPST(
            settings.lam, settings.latent_shape, rank=settings.rank, init=settings.init, prox=settings.prox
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
    inputs = () if name == "mean" else settings.inputs
    return model.set_params(inputs=inputs, memory=settings.memory, random_state=settings.seed)
