"""`evaluate`."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from flarepipe._errors import InputError
from flarepipe.api.tensors import TensorData, load_tensors
from flarepipe.evaluation.own_models import adopt
from flarepipe.evaluation.questions import QUESTIONS
from flarepipe.evaluation.results import REFERENCE_MODEL, Scores
from flarepipe.evaluation.samples import Samples
from flarepipe.models.arrays import check_targets, check_tensor
from flarepipe.stages.evaluate.scoring import Evaluation
from flarepipe.stages.fit.flags import override
from flarepipe.stages.importing.checks import label_problem
from flarepipe.stages.progress import Progress
from flarepipe.stages.samples import samples_of
from flarepipe.store.provenance import Provenance
from flarepipe.store.scores import SUMMARY_COLUMNS, summary_rows


def evaluate(
    data: TensorData | str | PathLike[str],
    models: Mapping[str, Any] | None = None,
    splits: int = 10,
    *,
    split: str | None = None,
    seed: int = 0,
) -> Table:
    """Score your regressors beside Tensor-GPST and the baselines, as `flarepipe evaluate` does.

    flarepipe's own models run with the command's default flags. Nothing is written, and all fits run in
    this process, so a class defined in a notebook will do.

    Parameters
    ----------
    data : TensorData, str or path
        What `load_tensors` gives, or the path to give it. Your changes to its attributes count.
    models : dict, optional
        A name for each scikit-learn regressor or Pipeline. Each split fits a clone to the images in
        physical units: as (N, H, W, C) or, if it refuses that, as (N, H W C). Where its `predict` has no
        `return_std`, its spread is the RMS error of five-fold cross-validation by region on the training
        rows. For the chance of a flare, its forecast of y is calibrated as Tensor-GPST's is.
        A search with a grouped splitter, such as `GridSearchCV(cv=GroupKFold())`, gets the training regions.
        A `TensorGPST` also gets the covariates that it names.
    splits : int
        Splits of each kind.
    split : str, optional
        The kinds, as for `--split`: a comma list from "random", "region" and "time".
    seed : int
        Fixes the splits and flarepipe's fits.

    Returns
    -------
    astropy.table.Table
        The rows and columns of scores.csv, with undefined scores masked. `meta["verdict"]` is the verdict
        on Tensor-GPST in plain words, and `meta["notes"]` lists what was left out or failed.

    Raises
    ------
    FlarepipeError
        If the data cannot be split, or one of `models` is no regressor or fails on every split.

    Examples
    --------
    After `flarepipe demo --workdir data`:

    >>> import flarepipe
    >>> from sklearn.linear_model import Ridge
    >>> scores = flarepipe.evaluate("data/tensors.h5", models={"mine": Ridge()}, splits=2)
    >>> r2 = scores[(scores["metric"] == "r2") & (scores["split"] == "region") & (scores["part"] == "test")]
    >>> r2["model"][[0, -1]].tolist()
    ['gpst', 'mine']
    >>> print(scores.meta["verdict"])  # doctest: +ELLIPSIS
    Question: the size of a flare if one occurs, not the chance that one occurs.
    ...
    """
    for name, value, least in (("splits", splits, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number from {least} up, not {value!r}.")
    if not isinstance(split, str | None):
        raise InputError(f"split must be text, as in split='region,time', not {split!r}.")
    if not isinstance(models, Mapping | None):
        raise InputError("models must be a dict of names and regressors, as in models={'mine': Ridge()}.")
    if not isinstance(data, TensorData | str | PathLike):
        raise InputError(f"data must be what load_tensors gives, or a path, not {type(data).__name__}.")
    loaded = _Loaded(data if isinstance(data, TensorData) else load_tensors(data))
    question = loaded.provenance.question
    own = {name: adopt(name, regressor, question) for name, regressor in (models or {}).items()}
    settings = override(seed=int(seed))
    evaluation = Evaluation(loaded, loaded.samples(), settings, int(splits), split, [REFERENCE_MODEL], own)
    return _table(evaluation.run(loaded.x, Progress(), jobs=1))


class _Loaded:
    """Data that a user may have changed, checked and made to look like an open tensors file."""

    def __init__(self, data: TensorData) -> None:
        self.x = check_tensor(data.x) if data.channels else data.x
        self.y, self._groups = check_targets(data.y, data.groups, self.x.shape[0])
        if problem := label_problem(self.y):
            warnings.warn(f"data.y {problem}", stacklevel=3)
        if data.task not in QUESTIONS:
            raise InputError(f"data.task is {data.task!r}. Set it to 'size' or 'chance'.")
        self.channels = data.channels
        self.provenance = Provenance.from_attributes(
            data.attrs | {"task": data.task, "horizon": data.horizon}
        )
        self.covariates = {kind: np.asarray(values, dtype=float) for kind, values in data.covariates.items()}
        self._flares = data.flares
        for name, table in (("flares", data.flares), *(("covariates", v) for v in self.covariates.values())):
            if len(table) not in (0, len(self.y)):
                raise InputError(
                    f"data.{name} has {len(table)} rows, and data.x has {len(self.y)}. "
                    "Choose the same rows of each."
                )

    def column(self, name: str) -> np.ndarray | None:
        if name in ("harp", "noaa", "group"):  # `groups` has the last word on regions
            return self._groups if name == "group" else None
        return np.asarray(self._flares[name]) if name in self._flares.colnames else None

    def samples(self) -> Samples:
        try:
            return samples_of(self)
        except (TypeError, ValueError) as error:
            raise InputError(f"data.flares cannot be used ({error}). Keep its times as ISO text.") from error


def _table(scores: Scores) -> Table:
    table = Table()
    for name, values in zip(SUMMARY_COLUMNS, zip(*summary_rows(scores), strict=True), strict=True):
        if isinstance(values[0], str | int):
            table[name] = values
        else:
            numbers = np.array(values, dtype=float)
            table[name] = MaskedColumn(numbers, mask=np.isnan(numbers), fill_value=np.nan)
    table.meta["verdict"] = "\n".join(scores.verdict.lines if scores.verdict else ())
    table.meta["notes"] = list(scores.notes)
    return table
