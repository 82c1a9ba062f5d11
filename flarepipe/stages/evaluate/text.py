"""The scores for a terminal: as JSON, or as plain text of under 80 columns."""

import json
import textwrap
from collections.abc import Iterator, Sequence

from flarepipe._display import format_table, printable, terminal_width
from flarepipe._text import counted
from flarepipe.evaluation.questions import EVENTS, Question, SizeQuestion
from flarepipe.evaluation.results import Scores
from flarepipe.report.content import TextTable
from flarepipe.report.score_tables import (
    PAPER_SAMPLES,
    SPLIT_TITLES,
    cell,
    described,
    paper_table,
    score_tables,
)
from flarepipe.store.scores import scores_document

_WIDTH = 79
_SHORT_TITLES = {"region": "By region", "time": "By time", "random": "At random"}


def as_json(scores: Scores) -> str:
    return json.dumps(scores_document(scores), allow_nan=False)


def as_text(scores: Scores, details: bool = False) -> str:
    """The verdict and a short table, or with `details` every table."""
    verdict = scores.verdict
    assert verdict
    tables = list(_long_tables(scores) if details else _short_tables(scores, verdict.split))
    footer = described(scores), " ".join(_legend("".join(tables), scores.question, details))
    return "\n\n".join(["\n".join(map(_wrap, verdict.lines)), *tables, "\n".join(map(_wrap, footer))])


def _short_tables(scores: Scores, first: str) -> Iterator[str]:
    kinds = sorted((facts.split for facts in scores.splits), key=lambda kind: kind != first)
    if isinstance(scores.question, SizeQuestion):
        metrics = (
            ("r2", "rmse", "msll", "tss") if len(kinds) < 3 else ("r2", "rmse", "tss")
        )  # to fit 80 columns
        columns = [(first, metric, "") for metric in metrics] + [
            (kind, "r2", f"{kind} ") for kind in kinds[1:]
        ]
        yield _short_table(scores, _SHORT_TITLES[first], columns)
        return
    for kind in kinds:
        columns = [(kind, name + e.suffix, f"{e.title}\n") for e in EVENTS for name in ("auc", "brier_skill")]
        yield _short_table(scores, _SHORT_TITLES[kind], columns)


def _short_table(scores: Scores, title: str, columns: Sequence[tuple[str, str, str]]) -> str:
    """Each column is a kind of split, a metric, and what its header says before the metric's name."""
    rows = [
        [model, *(cell(scores.result(model, kind, metric), 2) for kind, metric, _ in columns)]
        for model in scores.models
    ]
    header = [title, *(prefix + scores.question.metrics[metric] for _, metric, prefix in columns)]
    return _drawn(TextTable(header, rows))


def _long_tables(scores: Scores) -> Iterator[str]:
    for facts in scores.splits:
        heading = f"{SPLIT_TITLES[facts.split].capitalize()}: {counted(len(facts.test_sizes), 'split')}."
        if facts.region_seen is not None:
            heading += f" {facts.region_seen:.0%} of test samples are of a region seen in training."
        yield _wrap(heading)
        for title, table in score_tables(scores, facts.split).items():
            yield f"{title}\n{_drawn(table)}"
    if scores.paper_sample:
        heading = (
            f"For reference, the test scores that Sun et al. (2023) published for their own "
            f"{PAPER_SAMPLES:,} flares under random splits. Their R² is the squared correlation (corr2)."
        )
        yield f"{_wrap(heading)}\n{_drawn(paper_table())}"


def _legend(drawn: str, question: Question, details: bool) -> Iterator[str]:
    if printable("±") in drawn:
        yield "± is half the 95% interval of the mean over the splits."
    if details:
        yield question.legend
    if "*" in drawn:
        yield "* marks a mean over only the splits in which the score is defined."
    if "undefined" in drawn:
        yield "A score is undefined with one class, no spread, or a failed fit."
    if not details:
        yield "--details adds training scores and more."


def _drawn(table: TextTable) -> str:
    rows = [[text.replace(" ± ", "±").replace(" *", "*") for text in row] for row in table.rows]
    return format_table(table.header, rows)


def _wrap(text: str) -> str:
    """A score and its interval stay on one line, and so does a command, so that it can be copied."""
    text, _, command = text.partition(" To fit it: ")
    glued = printable(text.replace(" ± ", "\0±\0"))
    wrapped = textwrap.fill(glued, min(_WIDTH, terminal_width()), break_on_hyphens=False).replace("\0", " ")
    return f"{wrapped} To fit it:\n  {command}" if command else wrapped
