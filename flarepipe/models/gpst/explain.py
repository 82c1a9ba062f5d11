"""What a fitted Tensor-GPST did to its images, and where its forecast comes from."""

import numpy as np

from flarepipe.models.gpst.estimator import TensorGPST

MAPS = "feature maps"


def describe(model: TensorGPST) -> str:
    """One sentence for a report."""
    kinds = model._columns.kinds
    stretched = model.stretch_ == "asinh"
    parts = [f"feature maps on {'asinh-stretched' if stretched else 'unstretched'} images"]
    if "summary" in kinds:
        parts.append("pooled numbers of each channel's magnitude and gradient (summary)")
    parts += [f"{kind} covariates" for kind in kinds if kind != "summary"]
    if not stretched and not kinds:
        return "The paper's linear model: feature maps on unstretched images."
    return f"One Gaussian process of {'; '.join(parts)}."


def term_shares(model: TensorGPST) -> dict[str, float]:
    """The percent of the training y's variance that the maps and each kind of covariate account for.

    A share is the covariance of that term with the whole fitted mean, so the shares add up to the variance
    of the fit. One can be negative. A model of the first release has none.
    """
    if not len(model._shares):
        return {}
    maps, rest = np.split(model._shares, [model._weights.size])
    columns = model._columns
    by_kind = np.bincount(columns.kind_of_column, rest, len(columns.kinds))
    return {MAPS: float(maps.sum()), **dict(zip(columns.kinds, by_kind.tolist(), strict=True))}


def summary_shares(model: TensorGPST) -> np.ndarray | None:
    """The `summary` term's share, split among the raw channels, (C,). None without that term."""
    columns = model._columns
    if "summary" not in columns.kinds:
        return None
    own = model._shares[model._weights.size :][columns.kind_of_column == columns.kinds.index("summary")]
    return own.reshape(-1, model._scaling.shape[2]).sum(axis=0)
