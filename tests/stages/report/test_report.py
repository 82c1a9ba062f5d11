import base64
import io
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from flarepipe.report.page import FIGURES
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.fit import fit
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.report.stage import report
from flarepipe.stages.shared.model_flags import override
from flarepipe.stages.shared.progress import Progress
from flarepipe.stages.status import status
from flarepipe.store.manifest import LeftOut
from flarepipe.store.scores import read_scores
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import rewrite_manifest
from tests.support import succeeds, unavailable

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


def test_the_demo_learns_and_ends_with_a_whole_page(tmp_path):
    assert "synthetic" in succeeds("demo", cwd=tmp_path).stdout.splitlines()[0]
    workdir = Workdir(tmp_path / "data/demo")
    assert status(workdir).next_stage is None
    score = read_scores(workdir.scores).result("gpst", "region", "r2")
    assert score.mean > 0.5

    page = (workdir.report / "index.html").read_text("utf-8")
    assert figures(page) == set(FIGURES) - {"roc"} == {path.stem for path in workdir.report.glob("*.png")}
    assert "Synthetic data." in page
    assert f"{score.mean:.3f} ± {score.ci95:.3f}" in page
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


def test_a_stale_model_is_flagged_and_missing_files_cost_only_their_figures(fitted):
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
