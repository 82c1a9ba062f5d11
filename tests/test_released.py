"""The flags, parameters and attributes that have been released. Add to these lists; never take from them."""

import inspect
import json
import shutil

import numpy as np
import pytest
import typer.main

import flarepipe
from flarepipe import TensorGPST
from flarepipe.cli._app import app
from tests.stages.helpers import as_json
from tests.support import ROOT, succeeds

FIRST = ROOT / "tests/fixtures/version-1/work"
WORKDIR = {"--workdir": "data"}
WORKERS = {"--jobs": None, "--scheduler": None}
SOURCE = {"--from": None, "--route": "rows", "--email": None, "--jsoc-url": None}
SOURCE |= {"--regions": None, "--swpc-url": None}
FETCH = {
    **dict.fromkeys(["--start", "--end", "--catalog", "--column", "--flare-list-url", "--flux-scale"]),
    **{"--flare-list": "hek", "--select": "paper", "--classes": "B,M,X", "--max-longitude": 60},
    **{"--limit": None, "--channels": None, "--segment": "Br", "--lead": "60", "--tolerance": 24},
    **SOURCE,
}
PREPROCESS = {"--crop": 201, "--size": 50, **WORKERS}
FIT = {
    **{"--lambda": "1.0", "--latent": "3x3", "--rank": "full", "--inputs": "none", "--seed": 0},
    **dict.fromkeys(["--init", "--prox", "--memory"]),
}
EVALUATE = {"--splits": 10, "--split": None, "--models": "gpst", **WORKERS}
FLAGS = {  # with their defaults; False marks a switch
    "demo": {"--jobs": None, "--workdir": "data/demo"},
    "run": FETCH | PREPROCESS | FIT | EVALUATE | WORKDIR,
    "fetch": FETCH | WORKDIR | {"--dry-run": False, "--check": False},
    "preprocess": PREPROCESS | WORKDIR,
    "fit": FIT | WORKDIR,
    "evaluate": EVALUATE | dict.fromkeys(FIT) | WORKDIR | {"--json": False},
    "report": WORKDIR,
    "predict": {
        **dict.fromkeys(["--time", "--noaa", "--harp", "--tolerance", "--tensors", "--model"]),
        **dict.fromkeys(["--until", "--figure"]),
        **dict.fromkeys(["--nrt", "--csv", "--json"], False),
        **SOURCE,
        **WORKDIR,
    },
    "status": WORKDIR | {"--left-out": False},
    "catalog": {"--flux-scale": None, "--column": None},
    "simulate": {
        **{"--datasets": 10, "--samples": "200,500", "--models": "gp,cp,tucker,se,se-tc,gpst"},
        **{"--lambda": "auto", "--init": None, "--prox": None, "--seed": 0, "--jobs": None, "--json": False},
    },
}
LISTS = dict.fromkeys(["--catalog", "--flare-list-url", "--column"])
OWN_AIA = {"--wait": 60, "--aia-corrected": False}
DAILY = {"--every": None, "--horizon": None}
MODEL = {"--stretch": "auto", "--covariates": "none", "--no-maps": False}
FLAGS["import"] = {
    **dict.fromkeys(["--flare-list", "--flux-scale", "--regions", "--swpc-url", "--horizon", "--size"]),
    **{"--channel-axis": None, "--y-is": None, "--flaring-only": False},
    **LISTS,
    **WORKDIR,
}
FLAGS["run"] |= OWN_AIA | DAILY | MODEL | {"--details": False}
FLAGS["fetch"] |= OWN_AIA | DAILY
FLAGS["fit"] |= MODEL
FLAGS["evaluate"] |= {"--stretch": None, "--covariates": None, "--details": False}
FLAGS["predict"] |= OWN_AIA | LISTS | {"--flare-list": "hek"}
REPEATABLE = {"--catalog", "--column", "--from", "--regions"}
PARAMETERS = {
    **{"lam": 1.0, "latent_shape": (3, 3), "rank": None, "inputs": (), "init": "spectral"},
    **{"prox": "builtin", "tol": 1e-4, "max_iter": 500, "memory": None, "random_state": 0},
}
ATTRIBUTES = {  # shapes, for 9x8 images of 2 channels
    **{"A_": (3, 9), "B_": (3, 8), "K1_": (3, 3), "K2_": (3, 3), "K3_": (2, 2)},
    **{"feature_maps_": (3, 3, 9, 8), "channel_variation_": (2, 2), "feature_map_variation_": (9, 9)},
    **dict.fromkeys(["sigma_", "lam_", "converged_", "n_iter_"], ()),
}


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_keeps_its_flags_and_their_defaults(command):
    found = {name: p for p in typer.main.get_command(app).commands[command].params for name in p.opts}
    for flag, default in FLAGS[command].items():
        ours = found[flag].default
        assert (ours.as_posix() if flag == "--workdir" else ours) == default, flag
        assert found[flag].is_flag == (default is False), flag
        assert found[flag].multiple == (flag in REPEATABLE), flag


def test_the_estimator_keeps_its_parameters():
    assert TensorGPST().get_params().items() >= PARAMETERS.items()
    assert list(inspect.signature(TensorGPST).parameters)[:2] == ["lam", "latent_shape"]


def test_the_estimator_keeps_its_methods_and_attributes():
    x = np.random.default_rng(0).normal(size=(40, 9, 8, 2))
    y, groups = x[:, 2:5, 2:5, 0].sum(axis=(1, 2)), np.arange(40) // 4
    model = TensorGPST(0.3).fit(x=x, y=y, groups=groups)
    assert {name: np.shape(getattr(model, name)) for name in ATTRIBUTES} == ATTRIBUTES
    assert len(model.loss_history_) == model.n_iter_ + 1
    mean, std = model.predict(x=x, return_std=True)
    np.testing.assert_array_equal((mean, std), TensorGPST(0.3).fit(x, y, groups).predict(x, True))
    assert model.score(x, y) == model.score(X=x, y=y) > 0.9


def test_sizes_are_still_scored_at_random_and_by_region(tmp_path):
    work = shutil.copytree(FIRST, tmp_path / "work")
    scores = as_json(succeeds("evaluate", "--models", "mean", "--splits", 2, "--json", "--workdir", work))
    first = json.loads((FIRST / "scores/scores.json").read_text())
    assert [facts["split"] for facts in scores["splits"]] == ["random", "region"]
    assert scores.keys() >= first.keys() - {"predictions_sha256"}
    for rows in ("splits", "results", "confusion"):
        assert scores[rows][0].keys() >= first[rows][0].keys()
    for name in ("scores.csv", "predictions.csv"):
        new, old = ((folder / "scores" / name).read_text().partition("\n")[0] for folder in (work, FIRST))
        assert new.startswith(old)


def test_the_package_keeps_its_names():
    assert {"FlarepipeError", "TensorGPST", "__version__"} <= set(flarepipe.__all__)
