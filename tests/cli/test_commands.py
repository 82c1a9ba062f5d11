import subprocess
import sys

import numpy as np
import pytest

import flarepipe
from flarepipe.cli._app import COMMANDS
from flarepipe.stages.status import status
from flarepipe.store.scores import read_scores
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import contents
from tests.support import fails, succeeds


@pytest.mark.parametrize(
    ("command", "first"),
    [
        ("preprocess", "fetch"),
        ("fit", "preprocess"),
        ("evaluate", "preprocess"),
        ("predict", "fit"),
        ("report", "fetch"),
    ],
)
def test_a_command_run_too_early_names_the_one_before(tmp_path, command, first):
    assert f"Run `flarepipe {first}` first" in fails(command, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_status_of_an_empty_folder_points_to_fetch(tmp_path):
    assert "Next: flarepipe fetch" in succeeds("status", cwd=tmp_path).stdout


def test_run_hands_each_flag_to_its_stage(finished, tmp_path):
    folder = finished.root / "synthetic"
    source = (
        "--catalog",
        folder / "synthetic_flares.csv",
        "--from",
        folder,
        "--select",
        "all",
        "--classes",
        "B,C,M,X",
    )
    flags = ("--channels", "hmi", "--size", 12, "--lambda", 0.5, "--splits", 2, "--jobs", 1)
    succeeds("run", *source, *flags, "--workdir", tmp_path)
    workdir = Workdir(tmp_path)
    assert status(workdir).next_stage is None
    assert contents(workdir.tensors)["x"].shape == (24, 12, 12, 1)
    settings = read_scores(workdir.scores).settings
    assert (settings["repeats"], settings["model"]["lam"]) == (2, 0.5)


def test_run_finds_a_slip_before_it_fetches(finished, tmp_path):
    folder = finished.root / "synthetic"
    assert "--lambda" in fails(
        "run", "--catalog", folder / "synthetic_flares.csv", "--from", folder, "--lambda", "x", cwd=tmp_path
    )
    assert not list(tmp_path.iterdir())


def test_the_demo_keeps_away_from_real_data(tmp_path):
    np.savez(tmp_path / "mine.npz", x=np.ones((3, 4, 4, 1)), y=np.ones(3))
    succeeds("import", "mine.npz", cwd=tmp_path)
    assert "holds real data" in fails("demo", "--workdir", "data", cwd=tmp_path)


def test_a_file_in_place_of_the_work_folder_is_named(finished):
    assert "--workdir" in fails("demo", "--workdir", finished.model)


def test_help_loads_no_science():
    code = (
        "import sys; from flarepipe.cli._app import app; app(['--help'], standalone_mode=False); "
        "print([name for name in ('numpy', 'astropy', 'flarepipe.stages') if name in sys.modules])"
    )
    output = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, encoding="utf-8", check=True
    ).stdout
    assert "preprocess" in output
    assert output.splitlines()[-1] == "[]"


def test_the_public_names():
    assert all(hasattr(flarepipe, name) for name in flarepipe.__all__)
    functions = ["align", "evaluate", "load_model", "load_tensors", "read_flares"]
    assert sorted(flarepipe.__all__) == ["FlarepipeError", "TensorGPST", "__version__", *functions]


@pytest.mark.parametrize("command", [(), *((name,) for name in COMMANDS)])
def test_help_shows_no_type_beside_a_switch(command):
    text = succeeds(*command, "--help").stdout
    assert "--help" in text
    assert "<bool>" not in text
