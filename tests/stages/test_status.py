"""`status` judges a report by what it was made from."""

import os

import pytest

from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.stages.report import stage
from flarepipe.stages.status import status


@pytest.fixture
def drawn(monkeypatch):
    """What happens while a report is drawn, in place of the drawing."""
    events = []

    def render(*args, **options):
        for event in events:
            event()
        return "<html></html>", {}

    monkeypatch.setattr(stage, "render", render)
    return events


def test_a_report_is_out_of_date_if_the_tensors_changed_while_it_was_drawn(fitted, drawn):
    drawn.append(lambda: preprocess(fitted, Progress(), size=8))
    stage.report(fitted, Progress())
    assert status(fitted).stages[-1].state == "out of date"
    drawn.clear()
    stage.report(fitted, Progress())
    assert status(fitted).stages[-1].state == "done"


def test_the_times_of_files_do_not_count(fitted, drawn):
    page = stage.report(fitted, Progress())
    os.utime(page, (0, 0))
    assert status(fitted).stages[-1].state == "done"
    fitted.model.unlink()
    assert status(fitted).stages[-1].state == "out of date"


def test_a_page_that_does_not_say_what_it_was_made_from_is_judged_by_its_time(fitted, drawn):
    page = stage.report(fitted, Progress())
    page.write_text("<html></html>\n")
    assert status(fitted).stages[-1].state == "done"
    os.utime(page, (0, 0))
    assert status(fitted).stages[-1].state == "out of date"
