"""`load_model`."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe._errors import InputError
from flarepipe._text import in_words
from flarepipe.models.arrays import Tensor
from flarepipe.models.covariates import Covariates
from flarepipe.stages.fit.description import name_of
from flarepipe.stages.predict.saved_model import BUILTIN, SavedModel
from flarepipe.store.workdir import Workdir


class Model:
    """A fitted model that takes images in physical units. `load_model` describes each attribute."""

    def __init__(self, saved: SavedModel) -> None:
        self._saved = saved
        stored, fitted = saved.stored, saved.estimator
        self.task, self.horizon = stored.question.task, stored.question.horizon
        self.channels = stored.channels
        self.name, self.covariate_names = name_of(stored, fitted), stored.covariate_names
        self.stretch_ = fitted.scaling.stretch_name if fitted else "none"
        self.term_shares_ = fitted.term_shares() if fitted else {}
        if fitted and (maps := fitted.maps):
            self.coef_, self.feature_maps_, self.lam_ = fitted.pixel_weights(), maps.feature_maps, maps.lam
            self.A_, self.B_, self.K1_, self.K2_, self.K3_ = maps.A, maps.B, maps.K1, maps.K2, maps.K3
            self.channel_variation_ = maps.channel_variation
            self.feature_map_variation_ = maps.feature_map_variation

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Model(state["_saved"])) | state)  # an older pickle lacks newer attributes

    def __repr__(self) -> str:
        made = self._saved.stored.provenance
        return (
            f"<Model{' of synthetic samples' if made.synthetic else ''}: {made.question}; "
            f"channels: {', '.join(self.channels) or 'none'}; "
            f"covariates: {', '.join(self.covariate_names) or 'none'}>"
        )

    def predict(self, x: Tensor | None, return_std: bool = False, covariates: Covariates = None) -> Any:
        """The numbers of `flarepipe predict`.

        Parameters
        ----------
        x : (N, H, W, C), or (H, W, C) for one sample
            The model's `channels`, in their own units, as `load_tensors` and `align` give them.
            None will do for a model that has no channels.
        return_std : bool
            For a size model, also give the standard deviation, which includes the noise.
        covariates : dict of (N, K) arrays or tables
            For a model with `covariate_names`; `load_tensors` has them as `covariates`. NaN is missing.
            The columns of a DataFrame or Table are taken by name.

        Returns
        -------
        For a size model (N,), the mean of log10(peak flux) + 5.5 if a flare occurs, or (mean, std).
        For a chance model (N, 3): the chance, within `horizon` hours, of C or above, M or above, and X.
        """
        if return_std and self.task == "chance":
            raise InputError(
                f"This model forecasts {self._saved.stored.question}, so it has no standard deviation. "
                "Drop return_std, or load a model that was fitted on flares alone."
            )
        values = self._saved.forecast(*self._input(x, covariates))
        if self.task == "chance":
            return values
        return tuple(values.T) if return_std else values[:, 0]

    def unfamiliar(self, x: Tensor | None, covariates: Covariates = None) -> np.ndarray:
        """(N,), true for a sample unlike the training samples, whose forecast is an extrapolation."""
        return self._saved.unfamiliar(*self._input(x, covariates))

    def _input(self, x: Tensor | None, covariates: Covariates) -> tuple[Tensor, Covariates]:
        if covariates is None and self.covariate_names:
            raise InputError(
                f"This model was fitted with {in_words(self.covariate_names)} among its inputs. "
                "Pass covariates=data.covariates, from `load_tensors`, or fit with --covariates none."
            )
        if x is None and not self.channels:
            tables: Any = covariates.values() if isinstance(covariates, Mapping) else [covariates]
            x = np.zeros((len(next(iter(tables), ())), 0, 0, 0))
        elif x is None:
            raise InputError(f"This model takes images of {', '.join(self.channels)}. Pass them as x.")
        x = np.asarray(x) if isinstance(x, np.ndarray) else x  # a Quantity's plain values
        fitted = self._saved.estimator
        is_one = fitted is not None and getattr(x, "shape", ()) == fitted.scaling.shape
        return x[None] if is_one else x, covariates


def load_model(path: str | PathLike[str]) -> Model:
    """Open what `flarepipe fit` saved.

    Parameters
    ----------
    path : str or path
        A model.h5, the work folder that holds it, or "builtin" for the model that comes with flarepipe.

    Returns
    -------
    Model
        predict(x, return_std=False, covariates=None) : sizes (N,), or for a chance model chances (N, 3).
        unfamiliar(x, covariates=None) : (N,), the samples that `flarepipe predict` flags.
        task : "size", of a flare if one occurs, or "chance", of a flare within `horizon` hours.
        horizon : hours, where the label was the largest flare of a window; otherwise None.
        name : all that is in the model, such as "gpst+history".
        channels : the names of the last axis of x.
        covariate_names : the columns of each kind of covariates that `predict` needs.
        stretch_, lam_ : "asinh" or "none", and λ, as they were used.
        term_shares_ : percent of the training labels' variance, for the feature maps and for each kind of
            covariates.
        coef_, feature_maps_, A_, B_, K1_, K2_, K3_, channel_variation_, feature_map_variation_ : see
            `TensorGPST`. A model without maps has none of these, and no lam_.

    Raises
    ------
    FlarepipeError
        If the file is missing, damaged, of another kind or of a later release.

    Examples
    --------
    After `flarepipe demo --workdir data`:

    >>> import flarepipe
    >>> data = flarepipe.load_tensors("data/tensors.h5")
    >>> model = flarepipe.load_model("data/model.h5")
    >>> mean, std = model.predict(data.x, return_std=True, covariates=data.covariates)
    >>> model.task, mean.shape == data.y.shape, model.feature_maps_.shape
    ('size', True, (3, 3, 50, 50))
    """
    file = BUILTIN if path == "builtin" else Path(path).expanduser()
    return Model(SavedModel(Workdir(file).model if file.is_dir() else file))
