"""The scores as plain text of at most 80 columns. Import it inside a command."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Protocol

from flarepipe.stages.evaluate.stage import METRICS, Scores, paper_table

_WIDTH = 80
_SHOWN = {"rmse": "lower", "r2": "higher", "msll": "lower", "tss": "higher"}
_COMPARED = ("rmse", "tss")
_TITLES = {"random": "random split", "region": "split by region", "time": "forward in time"}
_LABEL, _CELL = 15, 16  # a label and four cells fill a line


class _Estimate(Protocol):
    @property
    def mean(self) -> float | None: ...
    @property
    def ci95(self) -> float | None: ...
    @property
    def values(self) -> Sequence[float | None]: ...


def tables(scores: Scores) -> Iterator[str]:
    """Paragraphs and tables, with two kinds of split side by side."""
    yield _heading(scores)
    kinds = [facts.split for facts in scores.splits]
    pairs = [kinds[start : start + 2] for start in range(0, len(kinds), 2)]
    drawn = ["\n".join(_scores(scores, pair)) for pair in pairs]
    if scores.differences:
        drawn += ["\n".join(_differences(scores, pair)) for pair in pairs]
    yield from drawn
    yield _legend(scores, "".join(drawn))
    if scores.paper_sample:
        yield "\n".join(_paper())


def _heading(scores: Scores) -> str:
    model = scores.settings["model"]
    text = f"{scores.samples:,} {'synthetic ' if scores.synthetic else ''}samples"
    if scores.regions:
        text += f" of {scores.regions:,} region{'s' if scores.regions > 1 else ''}"
    if "gpst" in scores.models:
        text += f"; λ {model['lam']}, latent {'x'.join(map(str, model['latent_shape']))}"
        text += f", ranks {','.join(map(str, model['rank']))}" if model["rank"] else ""
    text += f"; inputs {', '.join(model['inputs'])}" if model["inputs"] else ""
    text += f"; seed {scores.settings['seed']}."
    return _wrap(text + (" These scores say nothing about real flares." if scores.synthetic else ""))


def _scores(scores: Scores, kinds: Sequence[str]) -> Iterator[str]:
    facts = [facts for facts in scores.splits if facts.split in kinds]
    yield _line("", [_TITLES[kind] for kind in kinds], span=2)
    yield _line("splits", [str(len(f.test_sizes)) for f in facts], span=2)
    if scores.regions:
        yield _line("region seen", [f"{f.region_seen:.0%} of test flares" for f in facts], span=2)
    yield _line("", ["test ", "train "] * len(kinds))
    for metric, better in _SHOWN.items():
        yield f"{METRICS[metric]} ({better} is better) ".ljust(_LABEL + 2 * _CELL * len(kinds) - 1, "-")
        for model in scores.models:
            rows = (scores.result(model, kind, metric, part) for kind in kinds for part in ("test", "train"))
            yield _line(f"  {model}", [_cell(row) for row in rows])


def _differences(scores: Scores, kinds: Sequence[str]) -> Iterator[str]:
    rows = {(row.model, row.split, row.metric): row for row in scores.differences}
    yield _line("Test score", [_TITLES[kind] for kind in kinds], span=2)
    yield _line("minus gpst's", [f"{METRICS[metric]} " for metric in _COMPARED] * len(kinds))
    for model in dict.fromkeys(row.model for row in scores.differences):
        cells = [_cell(rows[model, kind, metric], "+") for kind in kinds for metric in _COMPARED]
        yield _line(f"  {model}", cells)


def _legend(scores: Scores, drawn: str) -> str:
    sentences = [
        "± is half the 95% interval of the mean over the splits, widened for their overlap.",
        "TSS divides flares at y = 0, between B and M.",
    ]
    if "*" in drawn:
        sentences.append("* marks a mean over only the splits in which the score is defined.")
    if "undefined" in drawn:
        sentences.append("A score is undefined with one class, no spread, or a failed fit.")
    if (scores.splits[0].region_seen or 0) > 0:
        sentences.append("A model can score well on regions that it has seen by recognising them.")
    return _wrap(" ".join(sentences))


def _paper() -> Iterator[str]:
    count, metrics, published = paper_table()
    yield _wrap(
        f"For reference, the test scores that Sun et al. (2023) published for their own {count:,} "
        "flares under random splits. Their R² is the squared correlation, corr2 in scores.csv."
    )
    yield _line("", [f"{METRICS[metric]} " for metric in metrics])
    for model, cells in published.items():
        yield _line(f"  {model}", [f"{cell[0]:.3f}±{cell[1]:.3f} " if cell else "- " for cell in cells])


def _cell(estimate: _Estimate, sign: str = "") -> str:
    if estimate.mean is None:
        return "undefined "
    spread = "" if estimate.ci95 is None else f"±{_number(estimate.ci95)}"
    return f"{_number(estimate.mean, sign)}{spread}{'*' if None in estimate.values else ' '}"


def _number(value: float, sign: str = "") -> str:
    """Five characters at most, and a sign."""
    for decimals in (3, 2, 1, 0):
        if len(f"{abs(value):.{decimals}f}") <= 5:
            return f"{value:{sign}z.{decimals}f}"
    return f"{value:{sign}.0e}".replace("e+", "e")


def _line(label: str, cells: Sequence[str], span: int = 1) -> str:
    """Cells end in a space or a mark, which a title over `span` of them lacks."""
    aligned = (cell.rjust(_CELL) if span == 1 else f"{cell} ".rjust(span * _CELL) for cell in cells)
    return (label.ljust(_LABEL) + "".join(aligned)).rstrip()


def _wrap(text: str) -> str:
    return textwrap.fill(text, _WIDTH - 1)
