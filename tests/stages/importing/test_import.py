import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.stages.fit import fit, last_settings
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.shared.model_flags import override
from flarepipe.stages.shared.progress import Progress
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import assert_same_contents, contents
from tests.support import succeeds

X = np.random.default_rng(0).normal(size=(12, 6, 7, 2)).astype(np.float32) * [1e-9, 1e6]
Y = np.linspace(-1, 1, 12)


def imported(tmp_path, **arrays):
    np.savez(
        tmp_path / "synthetic.npz", **{k: v for k, v in ({"x": X, "y": Y} | arrays).items() if v is not None}
    )
    workdir = Workdir(tmp_path / "work")
    import_arrays(workdir, tmp_path / "synthetic.npz", Progress())
    return contents(workdir.tensors)


def test_real_arrays_come_through_whole(data, tmp_path):
    succeeds("import", data / "regions/aia211.npz", cwd=tmp_path)
    stored, given = contents(tmp_path / "data/tensors.h5"), np.load(data / "regions/aia211.npz")
    np.testing.assert_array_equal(stored["x"] * stored["scale"], given["x"])
    np.testing.assert_array_equal(stored["y"], given["y"])
    np.testing.assert_array_equal(stored["flares/group"], given["groups"])
    np.testing.assert_array_equal(
        stored["flares/peak_time"].astype("datetime64[s]"), given["time"].astype("datetime64[s]")
    )


@pytest.mark.parametrize(
    "time",
    [
        np.datetime64("2014-01-07T18:32", "ns"),
        "2014-01-07 18:32",
        b"2014-01-07T18:32:00Z",
        "2014-01-07T20:32+02:00",
    ],
)
def test_times_become_utc(tmp_path, time):
    assert set(imported(tmp_path, time=np.array([time] * 12))["flares/peak_time"]) == {"2014-01-07T18:32:00"}


def test_forgivable_shapes_and_names(tmp_path):
    stored = imported(tmp_path, x=None, X=X[..., 1], y=Y[:, None], groups=["é", "b"] * 6, channels=[b"red"])
    np.testing.assert_array_equal(stored["x"] * stored["scale"], X[..., 1:].astype(np.float32))
    assert (stored["channels"].tolist(), stored["flares/group"][0]) == (["red"], "é")


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"y": None}, "named x and y"),
        ({"x": X[:, 0, 0]}, "shape"),
        ({"x": X[:0], "y": Y[:0]}, "shape"),
        ({"y": Y[1:]}, "12 samples"),
        ({"y": np.where(Y > 0.9, np.nan, Y)}, "number 11"),
        ({"x": X * 1e60}, "float32"),
        ({"x": X * 1j}, "real numbers"),
        ({"groups": np.array([{}] * 12)}, "Python objects"),
        ({"channels": ["a", "a"]}, "name of its own"),
        ({"time": Y}, "unit is unknown"),
        ({"time": ["01/02/2014"] * 12}, "ISO"),
    ],
)
def test_bad_arrays_are_refused_and_the_old_ones_stay(tmp_path, arrays, cause):
    imported(tmp_path)
    with pytest.raises(FlarepipeError, match=cause):
        imported(tmp_path, **arrays)
    np.testing.assert_array_equal(contents(tmp_path / "work/tensors.h5")["y"], Y)


def test_a_file_that_is_no_whole_npz_is_refused(tmp_path):
    imported(tmp_path)
    path = tmp_path / "synthetic.npz"
    whole = path.read_bytes()
    for broken in (b"", whole[:500], whole[:500] + b"\0" * 50 + whole[550:]):
        path.write_bytes(broken)
        with pytest.raises(FlarepipeError, match=r"np\.savez"):
            import_arrays(Workdir(tmp_path / "work"), path, Progress())


def test_import_and_preprocess_do_not_overwrite_each_other(fitted, tmp_path):
    with pytest.raises(FlarepipeError, match="would be lost"):
        imported(tmp_path)
    fitted.tensors.unlink()
    imported(tmp_path)
    with pytest.raises(FlarepipeError, match="would be lost"):
        preprocess(fitted, Progress())


def test_a_fit_in_blocks_equals_the_fit_in_memory(fitted, finished):
    fit(fitted, override(lam="0.3", memory="200kB"), Progress())
    assert_same_contents(fitted.model, finished.model)


def test_the_flags_of_a_fit_are_remembered(fitted):
    flags = ("--lambda", "auto", "--latent", "2x3", "--rank", "2,2,4", "--inputs", "abs", "--seed", 3)
    assert "by cross-validation" in succeeds("fit", *flags, "--workdir", fitted.root).stdout
    last = last_settings(fitted)
    assert (last.lam, last.latent_shape, last.rank, last.inputs, last.seed) == (
        "auto",
        (2, 3),
        (2, 2, 4),
        ("abs",),
        3,
    )
    assert override(last, rank="full", inputs="none").latent_shape == (2, 3)


@pytest.mark.parametrize(
    ("flag", "text"),
    [
        ("lam", "-1"),
        ("lam", "nan"),
        ("lam", "1,0"),
        ("latent", "3"),
        ("latent", "0x3"),
        ("rank", "1,2"),
        ("inputs", "log"),
        ("memory", "8"),
        ("init", "warm"),
        ("prox", "fast"),
    ],
)
def test_a_bad_model_flag_is_quoted(flag, text):
    with pytest.raises(FlarepipeError, match=text):
        override(**{flag: text})
