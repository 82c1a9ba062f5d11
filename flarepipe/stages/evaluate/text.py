"""The scores for a terminal: as JSON, or as plain text of under 80 columns."""

import json
import textwrap
from collections.abc import Iterator, Sequence
from itertools import groupby

from flarepipe._text import counted
from flarepipe.evaluation.questions import EVENTS, Question, SizeQuestion
from flarepipe.evaluation.results import Scores
from flarepipe.evaluation.verdict import judge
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


def as_json(scores: Scores) -> str:
    return json.dumps(scores_document(scores), allow_nan=False)


def as_text(scores: Scores, details: bool = False) -> str:
    """The verdict and a short table, or with `details` every table."""
    verdict = scores.verdict or judge(scores)
    tables = list(_long_tables(scores) if details else _short_tables(scores, verdict.split))
    footer = described(scores), " ".join(_legend("".join(tables), scores.question, details))
    return "\n\n".join(["\n".join(map(_wrap, verdict.lines)), *tables, "\n".join(map(_wrap, footer))])


def _short_tables(scores: Scores, first: str) -> Iterator[str]:
    kinds = sorted((facts.split for facts in scores.splits), key=lambda kind: kind != first)
    if isinstance(scores.question, SizeQuestion):
        columns = [(SPLIT_TITLES[first], first, metric) for metric in ("r2", "rmse", "msll", "tss")]
        yield _short_table(scores, "Test scores", columns + [(kind, kind, "r2") for kind in kinds[1:]])
        return
    for kind in kinds:
        columns = [
            (e.title, kind, metric + e.suffix) for e in EVENTS for metric in ("auc", "brier_skill", "tss")
        ]
        yield _short_table(scores, f"By {kind}" if kind != "random" else "At random", columns)


def _short_table(scores: Scores, title: str, columns: Sequence[tuple[str, str, str]]) -> str:
    """Each column is its group's title, a kind of split and a metric."""
    rows = [
        [model, *(cell(scores.result(model, kind, metric), 2) for _, kind, metric in columns)]
        for model in scores.models
    ]
    names = (scores.question.metrics[metric] for *_, metric in columns)
    header = [title, *(name.replace("Brier skill", "Brier sk.") for name in names)]
    return _drawn(TextTable(header, rows), [group for group, *_ in columns])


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
    if "±" in drawn:
        yield "± is half the 95% interval of the mean over the splits."
    if details:
        yield question.legend
    if "*" in drawn:
        yield "* marks a mean over only the splits in which the score is defined."
    if "undefined" in drawn:
        yield "A score is undefined with one class, no spread, or a failed fit."
    if not details:
        yield "--details adds training scores and more."


def _drawn(table: TextTable, groups: Sequence[str] = ()) -> str:
    """`groups` has a title for each column of numbers. A name that does not fit has a line of its own."""
    rows = [
        [name, *(text.replace(" ± ", "±").replace(" *", "*") for text in cells)]
        for name, *cells in table.rows
    ]
    names, *columns = zip(table.header, *rows, strict=True)
    widths = [max(map(len, column)) for column in columns]
    longest = max(map(len, names))
    gap = 2 if longest + sum(widths) + 2 * len(widths) <= _WIDTH else 1
    label = max(0, min(longest, _WIDTH - sum(widths) - gap * len(widths)))
    lines = []
    if groups:
        spans = groupby(zip(groups, widths, strict=True), key=lambda pair: pair[0])
        sizes = ((title, sum(width + gap for _, width in span) - gap) for title, span in spans)
        ruled = (f" {t} ".center(size, "-") if size > len(t) + 5 else t.rjust(size) for t, size in sizes)
        lines.append(" " * label + "".join(" " * gap + title for title in ruled))
    for name, *cells in (table.header, *rows):
        if len(name) > label:
            lines.append(name)
        numbers = "".join(text.rjust(width + gap) for text, width in zip(cells, widths, strict=True))
        lines.append((name if len(name) <= label else "").ljust(label) + numbers)
    return "\n".join(lines)


def _wrap(text: str) -> str:
    """A score and its interval stay on one line."""
    glued = text.replace(" ± ", "\0±\0")
    return textwrap.fill(glued, _WIDTH, break_on_hyphens=False).replace("\0", " ")
