"""A model's name lists all that is in it, and its settings say how it is fitted."""

from collections.abc import Iterable
from dataclasses import dataclass

from flarepipe._errors import InputError

GPST = "gpst"  # the paper's feature maps
SUMMARY = "summary"  # pooled numbers, which are made from the images
COVARIATES = ("history", "sharp", "spots", SUMMARY)
COMPARISONS = ("gp", "cp", "tucker", "se", "se-tc", "mean", "ridge")  # these stand alone
MODEL_NAMES = (GPST, *COMPARISONS, SUMMARY)
STRETCHES = ("auto", "asinh", "none")
INITS = ("spectral", "regression", "random")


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
    covariates: tuple[str, ...] = ()  # for `model_name`: a model's name alone says which it takes


def model_name(kinds: Iterable[str], maps: bool = True) -> str:
    """The name of the model of these covariates, with or without the feature maps."""
    return "+".join([GPST] * maps + sorted(set(kinds))) or "mean"


def has_maps(name: str) -> bool:
    return name.partition("+")[0] == GPST


def kinds_of(name: str) -> tuple[str, ...]:
    """The kinds of covariates in this model. An unknown name is refused."""
    if name in COMPARISONS:
        return ()
    kinds = name.split("+")[has_maps(name) :]
    if len(set(kinds) & set(COVARIATES)) != len(kinds):
        raise InputError(
            f"Unknown model {name!r}. Choose from: {', '.join((GPST, *COMPARISONS))}, "
            f"or join any of {', '.join((GPST, *COVARIATES))} by +."
        )
    return tuple(kinds)


def stored_kinds(kinds: Iterable[str]) -> tuple[str, ...]:
    """The kinds that a caller must give."""
    return tuple(kind for kind in kinds if kind != SUMMARY)


def reads_images(name: str) -> bool:
    return has_maps(name) or SUMMARY in kinds_of(name) or (name in COMPARISONS and name != "mean")
