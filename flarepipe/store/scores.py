"""scores/: scores.json with every figure, scores.csv with its summary, and predictions.csv."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe.evaluation.results import Confusion, Difference, Predictions, Scores, SplitFacts, Summary
from flarepipe.store.csv import write_csv
from flarepipe.store.files import atomic, check_version, damaged, digest, missing, remove_partial_files

FORMAT_VERSION = 1

DOCUMENT = "scores.json"
SUMMARY = "scores.csv"
PREDICTIONS = "predictions.csv"

_ROWS = {"splits": SplitFacts, "results": Summary, "differences": Difference, "confusion": Confusion}
_SUMMARY_COLUMNS = ("model", "split", "part", "metric", "mean", "sd", "ci95")
_PREDICTION_COLUMNS = {
    **{"model": "U16", "split": "U8", "repeat": int, "row": int, "name": object},
    **{"y": float, "mean": float, "std": float, "p_m_or_above": float},
}


def scores_document(scores: Scores) -> dict[str, Any]:
    """All but the predictions, ready for `json.dumps`."""
    document = {name: value for name, value in vars(scores).items() if name != "predictions"}
    rows = {name: [vars(row) for row in document[name]] for name in _ROWS}
    return {"format_version": FORMAT_VERSION, **document, **rows}


def write_scores(folder: Path, scores: Scores) -> None:
    """No file is replaced until all three are written. Hold the stage's lock."""
    remove_partial_files(folder)
    paired = {(row.model, row.split, "test", row.metric): (row.mean, row.ci95) for row in scores.differences}
    summary = ([getattr(row, name) for name in _SUMMARY_COLUMNS] for row in scores.results)
    columns = [getattr(scores.predictions, name) for name in _PREDICTION_COLUMNS]
    with (
        atomic(folder / DOCUMENT) as document_path,
        atomic(folder / SUMMARY) as summary_path,
        atomic(folder / PREDICTIONS) as predictions_path,
    ):
        _write(
            summary_path,
            (*_SUMMARY_COLUMNS, "minus_gpst", "minus_gpst_ci95", "synthetic"),
            ((*row, *paired.get(tuple(row[:4]), (None, None)), int(scores.synthetic)) for row in summary),
        )
        _write(
            predictions_path,
            (*_PREDICTION_COLUMNS, "synthetic"),
            ((*row, int(scores.synthetic)) for row in zip(*columns, strict=True)),
        )
        document = {**scores_document(scores), "predictions_sha256": digest(predictions_path)}
        document_path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def check_replaceable(folder: Path) -> None:
    """Refuse to write over scores of a later release. Damaged ones may go."""
    with suppress(OSError, KeyError, TypeError, ValueError):
        path = folder / DOCUMENT
        check_version(path, json.loads(path.read_bytes())["format_version"], FORMAT_VERSION)


def has_scores(folder: Path) -> bool:
    return (folder / DOCUMENT).exists()


def read_scores(folder: Path) -> Scores:
    path = folder / DOCUMENT
    if not path.exists():
        raise missing(path, "evaluate")
    try:
        document = json.loads(path.read_bytes())
        check_version(path, document["format_version"], FORMAT_VERSION)
        for name, kind in _ROWS.items():
            document[name] = [_build(kind, row) for row in document[name]]
        predictions = _read_predictions(folder / PREDICTIONS, document["predictions_sha256"])
        return _build(Scores, {**document, "predictions": predictions})
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise damaged(path, repr(error), "evaluate") from error


def _build(kind: Any, stored: dict[str, Any]) -> Any:
    values = (stored[field.name] for field in fields(kind))
    return kind(*(tuple(value) if isinstance(value, list) else value for value in values))


def _read_predictions(path: Path, sha256: str) -> Predictions:
    if not path.exists() or digest(path) != sha256:
        raise damaged(path, f"it is not the file that was written with {DOCUMENT}", "evaluate")
    with path.open(encoding="utf-8", newline="") as file:
        table = np.loadtxt(
            file,
            list(_PREDICTION_COLUMNS.items()),
            comments=None,
            delimiter=",",
            quotechar='"',
            skiprows=1,
            usecols=range(len(_PREDICTION_COLUMNS)),
            ndmin=1,
        )
    return Predictions(**{name: table[name] for name in _PREDICTION_COLUMNS})


def _write(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, header, rows)
