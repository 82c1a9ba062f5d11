"""scores/: scores.json with every figure, scores.csv with its summary, and predictions.csv."""

import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from flarepipe.evaluation import results
from flarepipe.evaluation.questions import QUESTIONS, Question
from flarepipe.evaluation.results import Finding, Predictions, Scores, Verdict
from flarepipe.store.csv import write_csv
from flarepipe.store.files import (
    atomic,
    check_version,
    damaged,
    digest,
    missing,
    reading,
    remove_partial_files,
)

FORMAT_VERSION = 3

DOCUMENT = "scores.json"
SUMMARY = "scores.csv"
PREDICTIONS = "predictions.csv"

_ROWS = {
    "splits": results.SplitFacts,
    "results": results.Summary,
    "differences": results.Difference,
    "confusion": results.Confusion,
    "channel_gains": results.ChannelGain,
}
_OWN_COLUMNS = ("model", "split", "part", "metric", "mean", "sd", "ci95")
SUMMARY_COLUMNS = (*_OWN_COLUMNS, "minus_gpst", "minus_gpst_ci95", "synthetic", "task")
_SAMPLE_COLUMNS = {"model": object, "split": object, "repeat": int, "row": int, "name": object, "y": float}
_ROWS_AT_ONCE = 10_000


def scores_document(scores: Scores) -> dict[str, Any]:
    """All but the predictions, ready for `json.dumps`."""
    document = {name: value for name, value in vars(scores).items() if name not in ("predictions", "verdict")}
    rows = {name: [vars(row) for row in document[name]] for name in _ROWS}
    verdict = asdict(scores.verdict) if scores.verdict else None
    return {"format_version": FORMAT_VERSION, "verdict": verdict, **document, **rows}


def summary_rows(scores: Scores) -> Iterator[tuple[Any, ...]]:
    """The rows of scores.csv, under SUMMARY_COLUMNS."""
    paired = {(row.model, row.split, "test", row.metric): (row.mean, row.ci95) for row in scores.differences}
    for row in scores.results:
        own = [getattr(row, name) for name in _OWN_COLUMNS]
        yield (*own, *paired.get(tuple(own[:4]), (None, None)), int(scores.synthetic), scores.task)


def write_scores(folder: Path, scores: Scores) -> None:
    """No file is replaced until all three are written. Hold the stage's lock."""
    remove_partial_files(folder)
    with (
        atomic(folder / DOCUMENT) as document_path,
        atomic(folder / SUMMARY) as summary_path,
        atomic(folder / PREDICTIONS) as predictions_path,
    ):
        _write(summary_path, SUMMARY_COLUMNS, summary_rows(scores))
        header = (*_prediction_columns(scores.question), "synthetic", "task")
        _write(predictions_path, header, _prediction_rows(scores))
        document = {**scores_document(scores), "predictions_sha256": digest(predictions_path)}
        document_path.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", encoding="utf-8")


def _prediction_columns(question: Question) -> dict[str, Any]:
    """Their names and types."""
    return _SAMPLE_COLUMNS | dict.fromkeys(question.columns, float)


def _prediction_rows(scores: Scores) -> Iterator[tuple[Any, ...]]:
    columns = [getattr(scores.predictions, name) for name in _prediction_columns(scores.question)]
    for start in range(0, len(scores.predictions), _ROWS_AT_ONCE):
        some = (column[start : start + _ROWS_AT_ONCE].tolist() for column in columns)
        yield from ((*row, int(scores.synthetic), scores.task) for row in zip(*some, strict=True))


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
    with reading(path, "evaluate"):
        document = json.loads(path.read_bytes())
        check_version(path, document["format_version"], FORMAT_VERSION)
        document.setdefault("channel_gains", [])  # new in version 3
        for name, kind in _ROWS.items():
            document[name] = [_build(kind, row) for row in document[name]]
        if verdict := document.get("verdict"):
            for name in ("findings", "map_findings"):
                verdict[name] = [_build(Finding, row) for row in verdict.get(name, ())]
            document["verdict"] = _build(Verdict, verdict)
        columns = _prediction_columns(QUESTIONS[document.get("task", Scores.task)]())
        predictions = _read_predictions(folder / PREDICTIONS, document["predictions_sha256"], columns)
        return _build(Scores, {**document, "predictions": predictions})


def _build(kind: Any, stored: dict[str, Any]) -> Any:
    """What an earlier version lacks takes the field's default."""
    values = {field.name: stored[field.name] for field in fields(kind) if field.name in stored}
    return kind(**{name: _as_tuples(value) for name, value in values.items()})


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _read_predictions(path: Path, sha256: str, columns: dict[str, Any]) -> Predictions:
    if not path.exists() or digest(path) != sha256:
        raise damaged(path, f"it is not the file that was written with {DOCUMENT}", "evaluate")
    with path.open(encoding="utf-8", newline="") as file:
        table = np.loadtxt(
            file,
            list(columns.items()),
            comments=None,
            delimiter=",",
            quotechar='"',
            skiprows=1,
            usecols=range(len(columns)),
            ndmin=1,
        )
    return Predictions(**{name: table[name] for name in columns})


def _write(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv(file, header, rows)
