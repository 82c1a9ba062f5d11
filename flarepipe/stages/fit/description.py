"""A saved model in words, for the terminal and the report."""

import numpy as np

from flarepipe._text import counted
from flarepipe.models.fitted import FittedModel
from flarepipe.models.names import SUMMARY, model_name
from flarepipe.store.model import StoredModel

_KINDS = {
    "history": "flare history",
    "sharp": "SHARP keywords",
    "spots": "NOAA's sunspot reports",
    SUMMARY: "pooled numbers of each channel's magnitude and gradient",
}


def name_of(stored: StoredModel, fitted: FittedModel | None) -> str:
    """`fitted` is the stored estimator. A model of the chance that reads no image has none."""
    return fitted.name if fitted else model_name(stored.covariate_names, maps=False)


def describe(stored: StoredModel, fitted: FittedModel | None) -> list[tuple[str, str]]:
    """Facts by title."""
    kinds = sorted(fitted.columns.kinds if fitted else stored.covariate_names)
    maps = fitted.maps if fitted else None
    parts = ["the paper's feature maps"] * bool(maps) + [_KINDS.get(kind, kind) for kind in kinds]
    facts = [("Model", f"{name_of(stored, fitted)}, from {'; '.join(parts)}{'' if kinds else ' alone'}")]
    if fitted and stored.channels:
        chosen = " (chosen by auto)" if fitted.stretch == "auto" else ""
        facts.append(("Stretch", fitted.scaling.stretch_name + chosen))
    facts.append(("Covariates", ", ".join(kinds) or "none"))
    if fitted and maps:
        chosen = " by cross-validation" if stored.settings.get("lam") == "auto" else ""
        ending = "converged" if maps.converged else "not converged"
        rounds = counted(len(maps.loss_history) - 1, "round")
        settings = f"λ = {maps.lam:.3g}{chosen}, latent shape {len(maps.A)}x{len(maps.B)}"
        facts.append(("Maps", f"{settings}, σ = {fitted.sigma:.3g}; {ending} after {rounds}"))
        if maps.T.any() and (kinds or not np.allclose(fitted.weights, maps.T)):
            weight = np.linalg.norm(fitted.weights) / np.linalg.norm(maps.T)
            why = "" if weight else ", since they add nothing on held-out samples"
            facts.append(("Weight of the maps in the forecast", f"{weight:.2f}{why}"))
    return facts
