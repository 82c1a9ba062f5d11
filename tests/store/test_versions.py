"""What each version stored opens whole; a newer or damaged file is refused and left alone."""

import csv
import io
import shutil
from contextlib import closing

import h5py
import numpy as np
import pytest

from flarepipe import FlarepipeError, load_model
from flarepipe.stages.evaluate.stage import EvaluateOptions, evaluate
from flarepipe.stages.fit.flags import override
from flarepipe.stages.fit.stage import fit, last_settings
from flarepipe.stages.predict.stage import Predictor
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.stages.report.stage import report
from flarepipe.stages.status import status
from flarepipe.store.lists import cached_list_path, read_cached_list
from flarepipe.store.query_cache import QueryCache
from flarepipe.store.scores import read_scores
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import contents
from tests.support import ROOT, fails, succeeds

VERSION_1 = ROOT / "tests/fixtures/version-1"
VERSION_2 = ROOT / "tests/fixtures/version-2"
VERSION_3 = ROOT / "tests/fixtures/version-3"


@pytest.fixture
def old(tmp_path):
    return Workdir(shutil.copytree(VERSION_1 / "work", tmp_path / "work"))


def assert_predicts(workdir, recorded):
    printed = succeeds("predict", "--tensors", workdir.tensors, "--csv", "--workdir", workdir.root).stdout
    ours, theirs = (csv.DictReader(io.StringIO(text)) for text in (printed, recorded.read_text()))
    for new, first in zip(ours, theirs, strict=True):
        for key, value in first.items():
            if key in ("mean", "std") or key.startswith("p_"):
                assert float(new[key]) == pytest.approx(float(value), abs=1e-4)
            else:
                assert new[key] == value


@pytest.mark.parametrize("task", ["size", "chance"])
def test_a_folder_of_version_2_opens_whole(tmp_path, task):
    workdir = Workdir(shutil.copytree(VERSION_2 / task, tmp_path / task))
    assert_predicts(workdir, VERSION_2 / f"{task}.csv")
    assert [row.state for row in status(workdir).stages] == ["done"] * 4 + ["not run"]
    scores = read_scores(workdir.scores)
    assert (scores.task, scores.verdict.split) == (task, "region")
    assert len(scores.predictions.of("gpst+history+sharp", "region")) == sum(scores.splits[0].test_sizes)

    first = contents(workdir.tensors)
    preprocess(workdir, Progress(), crop=61, size=6)  # though most of the cutouts are gone
    again = contents(workdir.tensors)
    for name in ("x", "y", "covariates/history", "covariates/sharp"):
        np.testing.assert_allclose(again[name], first[name], rtol=1e-5, atol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("task", "model"), [("size", "gpst+history+sharp+spots+summary"), ("chance", "history+sharp+spots")]
)
def test_a_folder_of_version_3_opens_whole(tmp_path, task, model):
    workdir = Workdir(shutil.copytree(VERSION_3 / task, tmp_path / task))
    assert_predicts(workdir, VERSION_3 / f"{task}.csv")
    assert [row.state for row in status(workdir).stages] == ["done"] * 4 + ["not run"]
    scores = read_scores(workdir.scores)
    assert (scores.task, scores.verdict.split) == (task, "region")
    assert len(scores.predictions.of(model, "region")) == sum(scores.splits[0].test_sizes)

    first = contents(workdir.tensors)
    workdir.tensor_parts.mkdir()  # as after an unfinished run, so that the file is written again
    preprocess(workdir, Progress(), crop=61, size=6)
    again = contents(workdir.tensors)
    for name in ("x", "y", "covariates/history", "covariates/sharp", "covariates/spots"):
        np.testing.assert_allclose(again[name], first[name], rtol=1e-5, atol=1e-6, err_msg=name)


def test_feature_maps_of_version_3_predict_what_they_did():
    workdir = Workdir(VERSION_3 / "imported")
    assert load_model(workdir.model).feature_maps_.any()
    assert_predicts(workdir, VERSION_3 / "imported.csv")


def test_the_model_predicts_what_it_did(old):
    assert_predicts(old, VERSION_1 / "predictions.csv")
    assert last_settings(old).inputs == ("asinh", "abs", "gradient")


def test_the_cutouts_and_tables_give_the_tensors_that_they_gave(old):
    first = contents(old.tensors)
    old.tensors.unlink()
    preprocess(old, Progress(), crop=25, size=8)
    again = contents(old.tensors)
    assert set(first["flares/aia171_pointing"]) == {"updated"}
    for name, values in first.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(again[name], values, atol=1e-4, err_msg=name)
        else:
            np.testing.assert_array_equal(again[name], values, err_msg=name)


def test_status_scores_caches_and_report_open(old):
    found = status(old)
    assert [row.state for row in found.stages] == ["done"] * 4 + ["not run"]
    assert found.left_out == [("fetch", "no SHARP near the time", 1)]
    scores = read_scores(old.scores)
    assert (scores.samples, scores.regions, len(scores.predictions.of("gpst", "random"))) == (12, 3, 8)
    with closing(QueryCache(old.cache / "jsoc.sqlite")) as cache:
        assert cache.get("synthetic query") == [{"HARPNUM": "90001"}]
    assert "19099" in read_cached_list(cached_list_path(old, "synthetic")).content
    assert report(old, Progress()).read_text("utf-8").count("<figure") == 13


@pytest.mark.filterwarnings("ignore:A and B vanished")
@pytest.mark.parametrize("name", ["work", "imported"])
def test_the_tensors_can_be_fitted_and_scored(tmp_path, name):
    workdir = Workdir(shutil.copytree(VERSION_1 / name, tmp_path / name))
    assert fit(workdir, override(), Progress()).samples == 12
    scores = evaluate(workdir, EvaluateOptions(repeats=2, models="ridge", jobs=1), Progress())
    assert scores.result("ridge", "region", "rmse").mean > 0


def test_stored_scores_are_not_reused_after_an_edit_of_the_images(old):
    options = EvaluateOptions(repeats=2, models="ridge", jobs=1)
    before = evaluate(old, options, Progress()).result("ridge", "random", "rmse")
    with h5py.File(old.tensors, "r+") as file:
        file["x"][...] = file["x"][()][::-1]
    assert evaluate(old, options, Progress()).result("ridge", "random", "rmse") != before


def make_newer(path):
    if path.suffix == ".h5":
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99
    else:
        path.write_text(
            path.read_text().replace('"format_version":', '"format_version":9', 1).replace(":9 1", ":91")
        )


def cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize(("spoil", "words"), [(make_newer, "Upgrade flarepipe"), (cut_short, "is damaged")])
@pytest.mark.parametrize(
    ("name", "command"),
    [
        ("raw/manifest.jsonl", "preprocess"),
        ("tensors.h5", "preprocess"),
        ("tensors.h5", "fit"),
        ("model.h5", "fit"),
        ("model.h5", "predict"),
        ("scores/scores.json", "status"),
    ],
)
def test_a_newer_or_damaged_file_is_refused_and_kept(old, name, command, spoil, words):
    path = old.root / name
    spoil(path)
    before = path.read_bytes()
    message = fails(command, "--workdir", old.root)
    assert words in message
    assert path.name in message
    assert path.read_bytes() == before


@pytest.mark.parametrize(("name", "dataset"), [("tensors.h5", "x"), ("model.h5", "estimator/weights")])
def test_one_changed_byte_among_the_numbers_is_noticed(old, name, dataset):
    with h5py.File(old.root / name) as file:
        offset = file[dataset].id.get_chunk_info(0).byte_offset + 9
    content = bytearray((old.root / name).read_bytes())
    content[offset] ^= 1
    (old.root / name).write_bytes(content)
    with pytest.raises(FlarepipeError, match=f"{name} is damaged"):
        Predictor(old.model, Progress()).for_tensors(old.tensors)


def test_a_file_of_the_other_kind_is_named(old):
    with pytest.raises(FlarepipeError, match="is a flarepipe tensors file"):
        Predictor(old.tensors, Progress())
