"""The `report` stage: whatever the other stages have made, as one page."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

from flarepipe import __version__
from flarepipe._errors import StoreError
from flarepipe.evaluation.questions import Question, SizeQuestion
from flarepipe.evaluation.verdict import judge
from flarepipe.models.derived_channels import input_names
from flarepipe.models.fitted import FittedModel
from flarepipe.report.content import ModelContent, ReportContent, TextTable
from flarepipe.report.page import FIGURES, render
from flarepipe.stages.fit.description import describe
from flarepipe.stages.predict.saved_model import SavedModel
from flarepipe.stages.progress import Progress
from flarepipe.stages.report._facts import data_facts, notices
from flarepipe.stages.report._gallery import gather_data
from flarepipe.stages.status import NOT_NEEDED, NOT_RUN, OUTDATED, UNFINISHED, omissions, status
from flarepipe.store.files import missing
from flarepipe.store.manifest import read_settings
from flarepipe.store.report import report_sources, write_report
from flarepipe.store.scores import has_scores, read_scores
from flarepipe.store.tensors import open_tensors
from flarepipe.store.workdir import Workdir

_MOST_LEFT_OUT = 500


def report(workdir: Workdir, progress: Progress) -> Path:
    """Returns the path of the page."""
    with progress.task("Drawing the report") as advance:
        sources = report_sources(workdir)
        content = _gather(workdir)
        for warning in content.warnings:
            progress.warn(warning)
        page, pictures = render(content, advance)
    with workdir.lock("report"):
        return write_report(workdir.report, page, pictures, set(FIGURES) - set(pictures), sources)


def _model_content(fitted: FittedModel | None, channels: tuple[str, ...]) -> ModelContent | None:
    if fitted is None or (maps := fitted.maps) is None:
        return None
    return ModelContent(
        input_names(channels, fitted.scaling.inputs),
        (maps.K1, maps.K2, maps.K3),
        maps.feature_maps,
        maps.channel_variation,
        maps.feature_map_variation,
        maps.loss_history,
        maps.on_pixels(maps.T),
        fitted.used_pixels(),
        fitted.name,
        fitted.term_shares(),
    )


def _gather(workdir: Workdir) -> ReportContent:
    found = status(workdir)
    if found.problems:
        raise StoreError(found.problems[0])
    stages = [row for row in found.stages if row.stage != "report" and row.state != NOT_NEEDED]
    if all(row.state == NOT_RUN for row in stages):
        raise missing(workdir.manifest, "fetch")
    warnings = [
        f"The result of {row.stage} is {row.state}. Run `flarepipe {row.stage}` again before relying on it."
        for row in stages
        if row.state in (OUTDATED, UNFINISHED)
    ]
    synthetic, question = False, None
    if workdir.manifest.exists():
        fetched = read_settings(workdir.manifest)
        synthetic, question = fetched.synthetic, fetched.question
    facts: list[tuple[str, str]] = []
    data = model = scores = None
    if workdir.tensors.exists():
        with open_tensors(workdir.tensors) as tensors:
            data = gather_data(workdir, tensors) if tensors.channels else None
            facts = data_facts(tensors)
            synthetic, question = tensors.provenance.synthetic, tensors.question

    def is_for_the_question(stage: str, own: Question) -> bool:
        """The page answers one question: that of the earliest stage at hand."""
        nonlocal question
        question = question or own
        if own.task != question.task:
            warnings.append(f"The result of {stage} is not shown: it is for {own.subject}.")
        return own.task == question.task

    if workdir.model.exists():
        saved = SavedModel(workdir.model)
        synthetic |= saved.stored.provenance.synthetic
        if is_for_the_question("fit", saved.stored.question):
            facts += [fact for fact in describe(saved.stored, saved.estimator) if fact[0] != "Covariates"]
            model = _model_content(saved.estimator, saved.stored.channels)
    if has_scores(workdir.scores):
        scored = read_scores(workdir.scores)
        synthetic |= scored.synthetic
        if is_for_the_question("evaluate", scored.question):
            scores = replace(scored, verdict=scored.verdict or judge(scored))
    left_out = islice(omissions(workdir), _MOST_LEFT_OUT)
    return ReportContent(
        __version__,
        synthetic,
        question or SizeQuestion(),
        TextTable(["stage", "state", ""], [list(row) for row in stages]),
        warnings,
        notices(workdir),
        facts,
        TextTable(["stage", "reason", "count"], [list(map(str, row)) for row in found.left_out]),
        TextTable(["stage", "sample", "reason", "detail"], list(map(list, left_out))),
        data,
        model,
        scores,
    )
