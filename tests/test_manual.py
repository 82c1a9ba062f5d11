"""The manual against the product. The tutorial's commands run on synthetic data and loopback stand-ins."""

import re
import shlex
from datetime import datetime, timedelta

import numpy as np
import pytest
import typer.main

from flarepipe.cli._app import app
from tests.archive.test_flare_lists import archive, event  # noqa: F401
from tests.stages.importing.test_sdobenchmark import END, KEYS, add, save
from tests.standin.archive import AR_11158, Region
from tests.support import ROOT, succeeds

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "data/README.md", ROOT / "tests/README.md"]
FLAGS = {
    name: {flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")}
    for name, command in typer.main.get_command(app).commands.items()
}


def blocks(page, languages):
    return re.findall(rf"```(?:{languages})\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def commands(page):
    lines = (line for block in blocks(page, "console|sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("flarepipe ")]


def synthetic_benchmark(folder):
    """Twelve regions whose brightness tells their flare, and the flares that each had before."""
    rng, events = np.random.default_rng(0), []
    for n in range(12):
        sample = add(folder / "training", 11800 + n, flux=10 ** (n / 5 - 6.5), keys=["94"])
        for key in KEYS:
            save(sample, key, grey=rng.integers(10 * n, 10 * n + 90, (256, 256), np.uint8))
        events.append(event((END - timedelta(hours=1 + n)).isoformat(), f"C{1 + n / 2:.1f}", 11800 + n))
    return events


def synthetic_sun(jsoc):
    """Four regions of March 2014, two of which flare daily; and two now, one of which is slow to appear."""
    start = datetime(2014, 3, 10)
    regions = [Region(3800 + n, (12000 + n,), start + timedelta(days=n), 30 * (n % 2) - 15) for n in range(4)]
    jsoc.archive.regions = [AR_11158, *regions]
    jsoc.archive.nrt_regions = [Region(9000 + n, (14000 + n,), jsoc.archive.now(), 20 * n) for n in (-1, 1)]
    peaks = [(day, n, start + timedelta(days=day, hours=3 + n)) for day in range(-9, 9) for n in (0, 2)]
    return [event(peak.isoformat(), "C3.0" if day % 3 else "M2.0", 12000 + n) for day, n, peak in peaks]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_tutorial_runs_from_top_to_bottom(jsoc, archive, tmp_path, monkeypatch, capsys):  # noqa: F811
    monkeypatch.chdir(tmp_path)
    archive.events = synthetic_benchmark(tmp_path / "SDOBenchmark-data-example") + synthetic_sun(jsoc)
    added = {"--jsoc-url": jsoc.url, "--flare-list-url": f"{archive.url}/her", "--size": 6, "--splits": 1}
    added |= {"--start": "2014-03-08", "--end": "2014-03-14", "--latent": "1x1"}  # the last of a flag stands
    tutorial, said = ROOT / "docs/tutorial.md", {}
    for name, *flags in commands(tutorial):
        more = [word for flag, value in added.items() if flag in FLAGS[name] for word in (flag, value)]
        said[name] = " ".join(succeeds(name, *flags, *more).stdout.split())
    assert "the size of" in said["evaluate"]
    assert "gpst+history" in said["evaluate"]
    assert "the chance of a flare" in said["run"]
    assert re.search("(13999.*14001|14001.*13999).*whole disk", said["predict"])
    assert all((tmp_path / work / "report/index.html").exists() for work in ("bench", "data"))

    (notebook,) = blocks(tutorial, "python")
    exec(notebook, {})
    assert "mine" in capsys.readouterr().out
    assert (tmp_path / "aligned.png").exists()


def test_each_flag_is_described_once():
    rows = re.findall(r"^\| (`--.*?) \| ", (ROOT / "docs/commands.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(re.findall(r"--[a-z-]+", " ".join(rows))) == sorted(set().union(*FLAGS.values()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_shows_real_flags_and_its_links_lead_somewhere(page):
    for name, *words in commands(page):
        assert {word for word in words if word.startswith("--")} <= FLAGS[name]
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)$", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
