"""The scores for a terminal: as JSON, or as plain text of under 80 columns."""

import json
import textwrap
from collections.abc import Iterator

from flarepipe._display import format_table, printable, terminal_width
from flarepipe._text import counted
from flarepipe.evaluation.questions import Question
from flarepipe.evaluation.results import Scores
from flarepipe.evaluation.verdict import BEFORE_COMMAND
from flarepipe.report.content import TextTable
from flarepipe.report.score_tables import PAPER_NOTE, SPLIT_TITLES, cell, described, paper_table, score_tables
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
    for kind, columns in scores.question.short_tables(kinds).items():
        rows = [
            [model, *(cell(scores.result(model, split, metric), 2) for split, metric, _ in columns)]
            for model in scores.models
        ]
        yield _drawn(TextTable([_SHORT_TITLES[kind], *(title for *_, title in columns)], rows))


def _long_tables(scores: Scores) -> Iterator[str]:
    for facts in scores.splits:
        heading = f"{SPLIT_TITLES[facts.split].capitalize()}: {counted(len(facts.test_sizes), 'split')}."
        if facts.region_seen is not None:
            heading += f" {facts.region_seen:.0%} of test samples are of a region seen in training."
        yield _wrap(heading)
        for title, table in score_tables(scores, facts.split).items():
            yield f"{title}\n{_drawn(table)}"
    if scores.paper_sample:
        yield f"{_wrap(PAPER_NOTE)}\n{_drawn(paper_table())}"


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
    text, _, command = text.partition(f" {BEFORE_COMMAND} ")
    glued = printable(text.replace(" ± ", "\0±\0"))
    wrapped = textwrap.fill(glued, min(_WIDTH, terminal_width()), break_on_hyphens=False).replace("\0", " ")
    return f"{wrapped} {BEFORE_COMMAND}\n  {command}" if command else wrapped
