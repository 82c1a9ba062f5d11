"""Pickles of a `TensorGPST` from versions 0.1 and 0.2, which held its attributes one by one.

This module also answers to the two module names that the pickles of version 0.1 refer to.
"""

from dataclasses import fields
from types import SimpleNamespace
from typing import Any

MODULES = ("flarepipe.models._gpst", "flarepipe.models._images")


def __getattr__(name: str) -> Any:
    if name == "Scaling":
        return SimpleNamespace
    if name == "TensorGPST":
        from flarepipe.models.gpst.estimator import TensorGPST

        return TensorGPST
    raise AttributeError(name)


def upgraded(old: dict[str, Any]) -> dict[str, Any]:
    """What `TensorGPST.__getstate__` would give today."""
    import numpy as np  # every module of the package loads this one

    from flarepipe.models.covariates import Columns
    from flarepipe.models.fitted import FittedModel, Maps
    from flarepipe.models.images import Scaling
    from flarepipe.models.state import to_state

    parameters = {key: value for key, value in old.items() if not key.startswith("_") and key[-1] != "_"}
    parameters = {"stretch": "none", "covariates": None, **parameters}
    if "sigma_" not in old:
        return parameters
    scaling = old["_scaling"]
    if isinstance(scaling, SimpleNamespace):  # version 0.1 kept no range of brightness; this one is generous
        spread = np.divide(1, scaling.gain, out=np.zeros_like(scaling.gain), where=scaling.gain > 0)
        highest = np.abs(scaling.mean).mean(axis=(0, 1)) + 3 * spread
        brightness = np.outer([0, 1], highest[: scaling.shape[2]])
        scaling = {**vars(scaling), "stretch": None, "brightness": brightness}
    old = {**old, "T_": old["_weights"]}
    fitted = FittedModel(
        scaling=Scaling(**scaling),
        stretch=parameters["stretch"],
        maps=Maps(**{field.name: old[f"{field.name}_"] for field in fields(Maps)}),
        columns=Columns(**old["_columns"]) if "_columns" in old else Columns.learn({}),
        weights=old["_weights"],
        covariate_weights=old.get("_covariate_weights", np.empty(0)),
        covariance=old["_covariance"],
        shares=old.get("_shares", np.empty(0)),
        y_mean=old["_y_mean"],
        y_spread=old.get("_y_spread", 1.0),
        sigma=old["sigma_"],
        n_samples=old["_n_samples"],
    )
    return {**parameters, "_state": to_state(fitted), "_column_names": {}}
