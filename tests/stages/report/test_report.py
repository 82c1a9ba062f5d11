import base64
import html
import io
import os
import re
import shutil
import subprocess
from dataclasses import replace

import h5py
import numpy as np
import pytest
from PIL import Image

from flarepipe.evaluation.questions import SizeQuestion
from flarepipe.report.page import FIGURES
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.fit.flags import override
from flarepipe.stages.fit.stage import fit
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.stages.report.stage import report
from flarepipe.stages.status import status
from flarepipe.store.manifest import LeftOut
from flarepipe.store.scores import read_scores
from flarepipe.store.workdir import Workdir
from tests.evaluation.made_up import store, store_region_days, with_covariate
from tests.stages.helpers import rewrite_manifest
from tests.support import Heard, succeeds, unavailable

MARKUP = "<b>$\\bad{$"


def figures(page):
    return set(re.findall(r'<figure id="([^"]+)"', page))


def in_chromium(path, scratch):
    """The size of each image as the browser decoded it, and whether the page scrolls sideways."""
    browser = (
        shutil.which("chromium") or shutil.which("chromium-browser") or unavailable("no Chromium on the PATH")
    )
    probe = """<script>onload = () => document.title = "probe "
        + [...document.images].map(i => i.naturalWidth)
        + " " + (document.documentElement.scrollWidth > innerWidth)</script>"""
    (scratch / "alone.html").write_text(path.read_text("utf-8") + probe, "utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += ["--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"]
    flags += [f"--user-data-dir={scratch / 'profile'}", "--window-size=600,800", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    done = subprocess.run(
        [browser, *flags, (scratch / "alone.html").as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    widths, overflows = re.search(r"<title>probe (\S+) (\w+)</title>", done.stdout).groups()
    return list(map(int, widths.split(","))), overflows == "true"


def test_the_demo_learns_and_ends_with_a_whole_page(tmp_path, monkeypatch):
    monkeypatch.setattr("flarepipe.cli._run._DEMO_SPLITS", 2)
    monkeypatch.setattr(SizeQuestion, "splits", ("region",))
    monkeypatch.setattr("flarepipe.stages.report._gallery._MOST_THUMBNAILS", 12)
    assert "synthetic" in succeeds("demo", cwd=tmp_path).stdout.splitlines()[0]
    workdir = Workdir(tmp_path / "data/demo")
    assert status(workdir).next_stage is None
    score = read_scores(workdir.scores).result("gpst", "region", "r2")
    assert score.mean > 0.5

    page = (workdir.report / "index.html").read_text("utf-8")
    assert figures(page) == set(FIGURES) - {"roc"} == {path.stem for path in workdir.report.glob("*.png")}
    assert "Synthetic data." in page
    opening = page[: page.index("<h2")]
    assert f"On unseen regions, gpst scores R² {score.mean:.3f} ± {score.ci95:.3f}" in opening
    assert "The images add" in opening
    assert re.search("<th>Stretch</th><td>(asinh|none).*chosen by auto", page)
    assert "The paper's test scores" not in page
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    for picture in re.findall(r"base64,([^\"]+)", page):
        assert len(Image.open(io.BytesIO(base64.b64decode(picture))).getcolors(10**7)) > 100

    widths, overflows = in_chromium(workdir.report / "index.html", tmp_path)
    assert len(widths) == len(FIGURES) - 1
    assert min(widths) > 400
    assert not overflows


def test_a_report_after_fetch_alone_lists_the_flares_left_out(fetched):
    rewrite_manifest(fetched, lambda samples: [*samples[1:], LeftOut(samples[0].flare, "eclipse", MARKUP)])
    page = report(fetched, Progress()).read_text("utf-8")
    assert not figures(page)
    assert "eclipse" in page
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_a_stale_model_is_flagged_and_missing_files_cost_only_their_figures(fitted, monkeypatch):
    monkeypatch.setattr("flarepipe.report.page.png", lambda *figure: b"not drawn")
    rewrite_manifest(fitted, lambda samples: samples[:2])
    assert status(fitted).next_stage == "preprocess"
    preprocess(fitted, Progress(), size=20)
    assert status(fitted).next_stage == "fit"
    shutil.rmtree(fitted.raw)
    fitted.report.mkdir()
    (fitted.report / "before.png").write_bytes(b"of an earlier report")
    page = report(fitted, Progress()).read_text("utf-8")
    assert "The result of fit is out of date" in page
    assert figures(page) == {path.stem for path in fitted.report.glob("*.png")}
    assert {"kernels", "class-averages"} <= figures(page)
    assert "before" not in figures(page)


def test_the_page_counts_stand_ins_and_repeats_what_preprocess_said(fetched, monkeypatch):
    def blurred(sample):
        frames = sample.observation.frames
        frames["aia171"] = replace(frames["aia171"], stand_in="synoptic image")
        return sample

    rewrite_manifest(fetched, lambda samples: [*map(blurred, samples[:3])])
    heard = Heard()
    preprocess(fetched, heard, size=8)
    with h5py.File(fetched.tensors, "r+") as file:
        file.attrs.update(
            degradation_frozen_samples=2, degradation_frozen_from="2020-06-01", response_version=10
        )
    monkeypatch.setattr("flarepipe.report.page._figures", lambda content: ())
    page = html.unescape(report(fetched, Progress()).read_text("utf-8"))
    assert "Stand-in frames: 3 synoptic image" in page
    assert re.search("frozen from 2020-06-01.* 2 samples", page)
    (applied,) = (note for note in heard.notes if note.startswith("Applied to the files"))
    assert applied in page


def test_a_chance_has_its_curves_and_a_warning_and_is_never_shown_as_a_size(tmp_path, monkeypatch):
    workdir = store_region_days(tmp_path, natural_rates=False)
    evaluate(workdir, EvaluateOptions(repeats=2, models="summary", jobs=1), Progress())
    monkeypatch.setattr("flarepipe.stages.report._gallery._MOST_THUMBNAILS", 12)
    page = report(workdir, Progress()).read_text("utf-8")
    assert figures(page) == {"scores", "roc", "reliability", "class-averages", "contact-sheet"}
    opening = page[: page.index("<h2")]
    assert "the chance of a flare in the next 24 h" in opening
    assert "are not natural" in opening
    auc = read_scores(workdir.scores).result("history", "time", "auc_c")
    assert f"{auc.mean:.3f} ± {auc.ci95:.3f}" in page
    assert "<th>RMSE" not in page

    monkeypatch.setattr("flarepipe.report.page._figures", lambda content: ())
    store(tmp_path, *with_covariate("image")[:3])
    page = report(workdir, Progress()).read_text("utf-8")
    assert "evaluate is not shown: it is for the chance of a flare" in page
    assert "Question: the size of a flare" in page
    assert "Brier" not in page


@pytest.mark.filterwarnings("ignore:A and B vanished")
def test_imported_arrays_with_odd_names_one_class_and_an_empty_model(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 5, 9, 2)) * [1, 0]
    np.savez(
        tmp_path / "synthetic.npz", x=x, y=100 + rng.random(20), channels=[MARKUP, "太陽"], synthetic=True
    )
    workdir = Workdir(tmp_path / "work")
    import_arrays(workdir, tmp_path / "synthetic.npz", Progress())
    fit(workdir, override(lam="1e6"), Progress())
    evaluate(workdir, EvaluateOptions(repeats=2, jobs=1), Progress())
    page = report(workdir, Progress()).read_text("utf-8")
    assert figures(page) == set(FIGURES) - {"before", "after", "roc"}
    assert "<b>" not in page
    assert "undefined" in page
    assert "NASA" not in page
