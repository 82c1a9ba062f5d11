"""The page: which figures it holds, and its HTML."""

import base64
from collections.abc import Callable, Iterator
from importlib.resources import files

import jinja2
from matplotlib.figure import Figure

from flarepipe.evaluation.questions import ChanceQuestion
from flarepipe.evaluation.results import STABLE_SHARE
from flarepipe.report import _chance_figures, _image_figures, _model_figures, _score_figures, _where_figures
from flarepipe.report._style import MOST_CHANNELS, png, styled
from flarepipe.report.content import ReportContent
from flarepipe.report.score_tables import PAPER_NOTE, described, further_tables, paper_table, score_tables

FIGURES = (
    *("before", "after", "class-averages", "contact-sheet"),
    *("kernels", "feature-maps", "selected-pixels", "channel-weights", "explained-variation", "loss"),
    *("scores", "predictions", "roc", "reliability"),
)


def render(content: ReportContent, advance: Callable[[], None]) -> tuple[str, dict[str, bytes]]:
    """The self-contained page, and its figures as PNG by name. `advance` is called after each figure."""
    pictures, titles = {}, {}
    with styled():
        for name, title, figure in _figures(content):
            pictures[name], titles[name] = png(figure, title, content.synthetic), title
            advance()
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    page = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8")).render(
        **vars(content),
        pictures={name: base64.b64encode(picture).decode() for name, picture in pictures.items()},
        titles=titles,
        described=described,
        score_tables=score_tables,
        further_tables=further_tables,
        paper=paper_table(),
        paper_note=PAPER_NOTE,
        stable_share=STABLE_SHARE,
        most_channels=MOST_CHANNELS,
    )
    return page, pictures


def _figures(content: ReportContent) -> Iterator[tuple[str, str, Figure]]:
    data, model, scores = content.data, content.model, content.scores
    if data and (example := data.example):
        yield "before", f"{example.title}, before alignment", _image_figures.before_alignment(example)
        yield "after", f"{example.title}, after alignment", _image_figures.after_alignment(example)
    if data:
        yield "class-averages", "Class averages", _image_figures.class_averages(data)
        title = f"Contact sheet of {data.sheet_channel[:40]}"
        yield "contact-sheet", title, _image_figures.contact_sheet(data)
    if scores and scores.selection:
        yield "selected-pixels", "Where, and in which channel", _where_figures.stable_pixels(scores, data)
    elif model:
        yield "selected-pixels", "Selected pixels", _where_figures.used_pixels(model, data)
    if model:
        title = "Weights of the maps in each channel"
        yield "channel-weights", title, _where_figures.channel_weights(model)
        yield "kernels", "Kernel factors", _model_figures.kernels(model)
        yield "feature-maps", "Feature maps", _model_figures.feature_maps(model)
        yield "explained-variation", "Explained variation", _model_figures.explained_variation(model)
        yield "loss", "Loss history", _model_figures.loss_history(model)
    if scores:
        yield "scores", "Test scores with 95% intervals", _score_figures.score_intervals(scores)
    if scores and isinstance(scores.question, ChanceQuestion):
        asked = scores.question.subject
        yield "roc", f"ROC curves for {asked}", _chance_figures.roc(scores)
        yield "reliability", f"Reliability of {asked}", _chance_figures.reliability(scores)
    elif scores:
        solar, name = bool(data and data.solar), scores.models[0]
        title = f"Sizes that {name} predicted for test flares"
        yield "predictions", title, _score_figures.predicted_against_observed(scores, solar)
        title = f"Reliability of {name}, given a flare"
        yield "reliability", title, _score_figures.reliability(scores, solar)
