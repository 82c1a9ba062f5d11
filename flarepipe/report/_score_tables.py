"""The scores as tables of text."""

from collections.abc import Iterable, Mapping

from flarepipe.evaluation.results import Difference, Scores, Summary
from flarepipe.report.content import Table

_HEADLINE = ("rmse", "r2", "msll", "tss")


def score_tables(scores: Scores, split: str, metrics: Mapping[str, str]) -> dict[str, Table]:
    """By title; the first is the headline."""
    headline = {key: metrics[key] for key in _HEADLINE}
    rest = {key: name for key, name in metrics.items() if key not in _HEADLINE}
    test, train = (
        [r for r in scores.results if (r.split, r.part) == (split, part)] for part in ("test", "train")
    )
    counts = [c for c in scores.confusion if (c.split, c.part) == (split, "test")]
    tables = {
        "Test scores": _table(test, headline),
        "Each model minus Tensor-GPST, paired by split": _table(
            (d for d in scores.differences if d.split == split), headline
        ),
        "More test scores": _table(test, rest),
        "Training scores": _table(train, headline),
        "Confusion counts at y ≥ 0, summed over the test parts": Table(
            ["model", "hits", "misses", "false alarms", "correct negatives"],
            [[c.model, *map(str, (c.tp, c.fn, c.fp, c.tn))] for c in counts],
        ),
    }
    return {title: table for title, table in tables.items() if table.rows}


def _table(results: Iterable[Summary | Difference], metrics: Mapping[str, str]) -> Table:
    cells = {(row.model, row.metric): _cell(row) for row in results}
    models = dict.fromkeys(model for model, _ in cells)
    rows = [[model, *(cells.get((model, key), "undefined") for key in metrics)] for model in models]
    return Table(["model", *metrics.values()], rows)


def _cell(row: Summary | Difference) -> str:
    if row.mean is None:
        return "undefined"
    text = f"{row.mean:z.3f}" if row.ci95 is None else f"{row.mean:z.3f} ± {row.ci95:.3f}"
    return f"{text} *" if None in row.values else text
