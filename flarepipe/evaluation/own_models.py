"""A user's scikit-learn regressor, given the methods of flarepipe's own models."""

from contextlib import suppress
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, RegressorMixin, clone, is_classifier
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from flarepipe._errors import InputError
from flarepipe.evaluation.questions import QUESTIONS, Question
from flarepipe.models.arrays import Tensor
from flarepipe.models.gpst.estimator import TensorGPST

_FOLDS = 5


def adopt(name: object, regressor: Any, question: Question) -> "OwnModel | TensorGPST":
    """The regressor in the form that a trial takes, once it is known to suit the question."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"A model's name must be text, as in models={{'mine': Ridge()}}, not {name!r}.")
    if getattr(regressor, "task", None) in [task for task in QUESTIONS if task != question.task]:
        raise InputError(
            f"{name} is a model of {QUESTIONS[regressor.task].subject}, and these data are for "
            f"{question.subject}. Give an unfitted regressor, or data of its kind."
        )
    if isinstance(regressor, type) or not (hasattr(regressor, "fit") and hasattr(regressor, "predict")):
        raise InputError(
            f"{name} must be an object with fit and predict, such as Ridge(), not {regressor!r}."
        )
    if isinstance(regressor, BaseEstimator) and is_classifier(regressor):
        raise InputError(
            f"{name} is a classifier. Give a regressor: its forecast of y is turned into chances."
        )
    return regressor if isinstance(regressor, TensorGPST) else OwnModel(regressor)


class OwnModel(RegressorMixin, BaseEstimator):
    """Fits a clone of `regressor` to the images (N, H, W, C) or, if it refuses those, to one flat row each.

    The tags cannot tell which it takes: a Pipeline claims 2-D input whatever its first step is.
    """

    def __init__(self, regressor: Any) -> None:
        self.regressor = regressor

    def __sklearn_clone__(self) -> "OwnModel":
        return OwnModel(self.regressor)  # which is never fitted itself

    def fit(self, x: Tensor, y: np.ndarray, groups: np.ndarray | None = None, covariates: Any = None) -> Self:
        self._training = x, y, np.arange(len(y)) if groups is None else groups
        self._spread: float | None = None
        failures: dict[str, str] = {}
        for form in ("images", "flat rows"):
            self._flat = form != "images"
            try:
                self._fitted = self._fit(slice(None))
                return self
            except MemoryError:
                raise
            except Exception as error:
                failures[repr(error)] = form
        told = [f"{error} on {form}" for error, form in reversed(failures.items())]
        raise InputError(", and ".join(told if len(failures) > 1 else failures))

    def predict(self, x: Tensor, return_std: bool = False, covariates: Any = None) -> Any:
        if not return_std:
            return _column(self._fitted.predict(self._shaped(x)), len(x))
        with suppress(Exception):  # wrappers refuse the argument in many ways; a true fault comes again below
            answer = self._fitted.predict(self._shaped(x), return_std=True)
            if isinstance(answer, tuple) and np.any(answer[1]):
                return _column(answer[0], len(x)), np.broadcast_to(np.ravel(answer[1]).astype(float), len(x))
        if self._spread is None:
            self._spread = self._held_out_spread()
        return self.predict(x), np.full(len(x), self._spread)

    def _shaped(self, x: Tensor) -> np.ndarray:
        images = np.require(x[:], requirements="O")  # a copy, since a step may work in place
        return images.reshape(len(images), -1) if self._flat else images

    def _fit(self, rows: slice | np.ndarray) -> Any:
        x, y, groups = self._training
        model = clone(self.regressor, safe=False)
        grouped = dict.fromkeys(_group_arguments(model), groups[rows])
        model.fit(self._shaped(x)[rows], y[rows].copy(), **grouped)
        some = self._shaped(x[:2])
        _column(model.predict(some), len(some))  # some find fault with their input only now
        return model

    def _held_out_spread(self) -> float:
        """The RMS error on training rows, each predicted by a fit that has not seen its group."""
        x, y, groups = self._training
        errors = [
            y[held] - _column(self._fit(kept).predict(self._shaped(x)[held]), len(held))
            for kept, held in GroupKFold(min(_FOLDS, len(np.unique(groups)))).split(y, groups=groups)
        ]
        return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def _group_arguments(model: Any) -> list[str]:
    """The arguments of `fit` through which this model, or a search inside it, asks for groups."""
    if isinstance(model, Pipeline):
        names = [f"{name}__{argument}" for name, step in model.steps for argument in _group_arguments(step)]
        return ["groups"] if names and get_config()["enable_metadata_routing"] else names
    splitter = getattr(model, "cv", None)
    if hasattr(splitter, "split") and get_routing_for_object(splitter).consumes("split", ["groups"]):
        return ["groups"]
    return ["groups"] if hasattr(model, "fit") and has_fit_parameter(model, "groups") else []


def _column(values: Any, rows: int) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    if values.shape not in ((rows,), (rows, 1)):
        raise ValueError(f"predict gave shape {values.shape} for {rows} samples")
    return values.ravel()
