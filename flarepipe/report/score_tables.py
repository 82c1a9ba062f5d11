"""The scores as tables of text, for the page and the terminal."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from flarepipe.evaluation.questions import SIZE_HEADLINE, SIZE_METRICS
from flarepipe.evaluation.results import REFERENCE_MODEL, Difference, Scores, Summary
from flarepipe.report.content import TextTable

SPLIT_TITLES = {"random": "random split", "region": "split by region", "time": "forward in time"}

PAPER_NOTE = (
    "For reference, the test scores that Sun et al. (2023) published for their own 1,329 flares under "
    "random splits. Their R² is the squared correlation (corr2)."
)

# model -> (mean, ±) of each of SIZE_HEADLINE on the test part of 10 random splits.
_PAPER_SCORES: dict[str, tuple[tuple[float, float] | None, ...]] = {
    "gpst": ((0.681, 0.043), (0.265, 0.087), (1.035, 0.061), (0.412, 0.112)),
    "gp": ((0.772, 0.239), (0.182, 0.114), (1.138, 0.085), (0.362, 0.159)),
    "cp": ((0.706, 0.051), (0.230, 0.078), None, (0.398, 0.092)),
    "tucker": ((0.683, 0.040), (0.259, 0.079), None, (0.414, 0.134)),
}


def score_tables(scores: Scores, split: str) -> dict[str, TextTable]:
    """By title: test scores, which are the headline, then differences and training scores."""
    names = scores.question.metrics
    parts: dict[str, Sequence[Summary | Difference]] = {
        "Test scores": _rows(scores, split, "test"),
        f"Test scores minus {REFERENCE_MODEL}'s": [row for row in scores.differences if row.split == split],
        "Training scores": _rows(scores, split, "train"),
    }
    return {
        ", ".join(filter(None, (part, event))): _table(rows, {key: names[key] for key in metrics})
        for part, rows in parts.items()
        for event, metrics in scores.question.headline.items()
        if rows
    }


def further_tables(scores: Scores, split: str) -> dict[str, TextTable]:
    """By title: what the page folds away and the terminal leaves to the files."""
    counts = [row for row in scores.confusion if (row.split, row.part) == (split, "test")]
    header = ["model", "hits", "misses", "false alarms", "correct negatives"]
    tables = {
        f"Confusion counts for {event}, summed over the test parts": TextTable(
            header, [[c.model, *map(str, (c.tp, c.fn, c.fp, c.tn))] for c in counts if c.event == event]
        )
        for event in dict.fromkeys(row.event for row in counts)
    }
    title, columns = scores.question.further
    return {title: _table(_rows(scores, split, "test"), columns), **tables}


def paper_table() -> TextTable:
    rows = [
        [name, *(f"{score[0]:.3f} ± {score[1]:.3f}" if score else "not given" for score in scores)]
        for name, scores in _PAPER_SCORES.items()
    ]
    return TextTable(["model", *(SIZE_METRICS[name] for name in SIZE_HEADLINE)], rows)


def described(scores: Scores) -> str:
    """The data and the settings, in a line."""
    return "; ".join(_facts(scores)) + "."


def cell(row: Summary | Difference, decimals: int = 3) -> str:
    if row.mean is None:
        return "undefined"
    text = _number(row.mean, decimals) + ("" if row.ci95 is None else f" ± {_number(row.ci95, decimals)}")
    return f"{text} *" if None in row.values else text


def _facts(scores: Scores) -> Iterator[str]:
    model = scores.settings["model"]
    regions = f" of {scores.regions:,} region{'s' if scores.regions > 1 else ''}" if scores.regions else ""
    yield f"{scores.samples:,} {'synthetic ' if scores.synthetic else ''}samples{regions}"
    if scores.stretches:
        chosen = " (auto, in each split)" if len(scores.stretches) > 1 else " (auto)"
        yield f"stretch {' or '.join(scores.stretches)}{chosen if model.get('stretch') == 'auto' else ''}"
    if any(name.startswith(REFERENCE_MODEL) for name in scores.models):
        ranks = f", ranks {','.join(map(str, model['rank']))}" if model["rank"] else ""
        yield f"λ {model['lam']}, latent {'x'.join(map(str, model['latent_shape']))}{ranks}"
    if model["inputs"]:
        yield f"inputs {', '.join(model['inputs'])}"
    yield f"seed {scores.settings['seed']}"


def _rows(scores: Scores, split: str, part: str) -> list[Summary]:
    return [row for row in scores.results if (row.split, row.part) == (split, part)]


def _table(results: Iterable[Summary | Difference], titles: Mapping[str, str]) -> TextTable:
    """`titles` has each metric's column title."""
    cells = {(row.model, row.metric): cell(row) for row in results}
    models = dict.fromkeys(model for model, _ in cells)
    rows = [[model, *(cells[model, metric] for metric in titles)] for model in models]
    return TextTable(["model", *titles.values()], rows)


def _number(value: float, decimals: int) -> str:
    """Large numbers lose decimals, so that a wild fit does not widen the table."""
    for shown in range(decimals, -1, -1):
        if len(f"{abs(value):.{shown}f}") <= decimals + 2:
            return f"{value:z.{shown}f}"
    return f"{value:.0e}".replace("e+", "e")
