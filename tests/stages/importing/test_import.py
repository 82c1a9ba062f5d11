import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from flarepipe import FlarepipeError
from flarepipe.catalog.labels import NOT_COVERED, QUIET
from flarepipe.stages.fit.flags import override
from flarepipe.stages.fit.stage import fit, last_settings
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Progress
from flarepipe.store import tensors
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import assert_same_contents, attributes, contents
from tests.support import Heard, fails, succeeds

X = np.random.default_rng(0).normal(size=(12, 6, 7, 2)).astype(np.float32) * [1e-9, 1e6]
Y = np.linspace(-1, 1, 12)


def imported(tmp_path, flags=None, heard=None, **arrays):
    np.savez(
        tmp_path / "synthetic.npz", **{k: v for k, v in ({"x": X, "y": Y} | arrays).items() if v is not None}
    )
    workdir = Workdir(tmp_path / "work")
    import_arrays(workdir, tmp_path / "synthetic.npz", heard or Progress(), **flags or {})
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
        ({"x": np.moveaxis(X, 0, -1)}, "samples first"),
        ({"y": 10 ** (Y - 5.5)}, "--y-is flux"),
        ({"y": np.where(Y > 0.9, -999, 1e-6)}, "--y-is flux"),
        ({"y": ["M1.5"] * 12}, "--y-is class"),
        ({"y": ["M"] * 12, "flags": {"y_is": "class"}}, "sample 0: 'M' is not a GOES class"),
        ({"flags": {"y_is": "flux"}}, "no flare's peak flux"),
        ({"y": np.where(Y > 0, 1e-6, 0), "flags": {"y_is": "flux"}}, "6 samples as quiet"),
        ({"y": np.where(Y > 0, Y, QUIET)}, "--horizon"),
        ({"y": None, "flags": {"horizon": 24}}, "--catalog"),
        ({"flags": {"flaring_only": True}}, "--horizon"),
        ({"flags": {"channel_axis": "1"}}, "first, last"),
        ({"flags": {"size": 5}}, "--size"),
        ({"flags": {"flare_list": "hek", "catalogs": ["a.csv"]}}, "one of the two"),
        ({"flags": {"flux_scale": "science"}}, "--catalog"),
    ],
)
def test_bad_arrays_are_refused_and_the_old_ones_stay(tmp_path, arrays, cause):
    imported(tmp_path)
    with pytest.raises(FlarepipeError, match=cause):
        imported(tmp_path, **arrays)
    np.testing.assert_array_equal(contents(tmp_path / "work/tensors.h5")["y"], Y)


@pytest.mark.parametrize(
    ("shape", "names"),
    [
        ((3, 50, 50), None),
        ((1, 8, 8), None),
        ((10, 20, 30), None),
        ((20, 32, 32), None),
        ((13, 26, 40), None),
        ((2, 3, 4), ["a", "b"]),
    ],
)
def test_channels_first_is_caught_and_either_meaning_gets_through(tmp_path, shape, names):
    x = np.random.default_rng(0).random((12, *shape), np.float32)
    with pytest.raises(FlarepipeError, match="--channel-axis first"):
        imported(tmp_path, x=x, channels=names)
    stored = imported(tmp_path, {"channel_axis": "first"}, x=x, channels=names)
    np.testing.assert_array_equal(stored["x"] * stored["scale"], x.transpose(0, 2, 3, 1))
    assert imported(tmp_path, {"channel_axis": "last"}, x=x)["x"].shape == x.shape


@pytest.mark.parametrize(
    "shape", [(10, 10, 10), (8, 8, 40), (8, 10, 10), (4, 5, 6), (3, 50, 2), (20, 30, 40), (3, 50)]
)
def test_odd_shapes_with_channels_last_need_no_flag(tmp_path, shape):
    assert imported(tmp_path, x=np.ones((12, *shape)))["x"].shape[1:3] == shape[:2]


def test_named_channels_settle_the_axis(tmp_path):
    assert imported(tmp_path, x=np.ones((12, 2, 4, 4)), channels=list("abcd"))["x"].shape == (12, 2, 4, 4)


def test_fluxes_and_classes_become_labels(tmp_path):
    flux = np.array([1e-6, 1e-5, 2e-4] * 4, np.float32)
    labels = [-0.5, 0.5, pytest.approx(np.log10(2) + 1.5)] * 4
    assert imported(tmp_path, {"y_is": "flux"}, y=flux)["y"].tolist() == labels
    assert imported(tmp_path, {"y_is": "class"}, y=[b"C1.0", b"m1", b"X2.0"] * 4)["y"].tolist() == labels
    assert imported(tmp_path, {"y_is": "label"}, y=flux)["y"].tolist() == flux.tolist()
    stored = imported(tmp_path, {"y_is": "class", "horizon": 12}, y=["", "M1.0"] * 6)
    assert (stored["y"].tolist(), stored["flares/quiet"].tolist()) == ([QUIET, 0.5] * 6, [True, False] * 6)


@pytest.mark.parametrize(
    ("y", "flags", "words"),
    [
        (Y - 5.5, {}, ["Add 5.5"]),
        (Y > 0, {}, ["does not look like"]),
        (Y, {"horizon": 24}, ["No sample is quiet"]),
        (Y - 5.5, {"y_is": "label"}, []),
        (Y, {}, []),
    ],
)
def test_a_doubtful_y_is_taken_with_a_warning(tmp_path, y, flags, words):
    heard = Heard()
    np.testing.assert_array_equal(imported(tmp_path, flags, heard, y=y)["y"], y)
    assert all(word in warning for word, warning in zip(words, heard.warnings, strict=True))


@pytest.mark.parametrize("name", ["x", "y", "channels"])
def test_an_impossible_size_is_refused_before_it_is_allocated(tmp_path, name):
    np.savez(tmp_path / "a.npz", **{key: value for key, value in {"x": X, "y": Y}.items() if key != name})
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f4", "fortran_order": False, "shape": (12, 10**12)}
    )
    with zipfile.ZipFile(tmp_path / "a.npz", "a") as archive:
        archive.writestr(f"{name}.npy", header.getvalue() + bytes(100))
    assert f"{name} declares the shape (12, 1000000000000)" in fails("import", "a.npz", cwd=tmp_path)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_a_file_is_read_in_parts(tmp_path, monkeypatch, save):
    monkeypatch.setattr(tensors, "_BLOCK_BYTES", 2**17)
    x = np.arange(200, dtype=">f8")[:, None, None, None] * np.ones((50, 50, 2), ">f8")
    save(tmp_path / "a.npz", x=x, y=np.where(np.arange(200) % 50 < 20, QUIET, 0.25))
    tracemalloc.start()
    import_arrays(Workdir(tmp_path), tmp_path / "a.npz", Progress(), horizon=24, flaring_only=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 3
    stored = contents(tmp_path / "tensors.h5")
    np.testing.assert_array_equal(stored["x"] * stored["scale"], x[stored["flares/name"].astype(int)])
    assert len(stored["y"]) == 120


def test_fortran_order_comes_through(tmp_path):
    stored = imported(tmp_path, x=np.asfortranarray(X))
    np.testing.assert_array_equal(stored["x"] * stored["scale"], X.astype(np.float32))


@pytest.fixture
def listed(tmp_path):
    """Flags for a synthetic list of January 2014, and the arrays of twelve forecasts from the 22nd on."""
    rows = [f"2014-01-{day:02} 20:00,B3.0,12009" for day in range(1, 32)]
    rows += ["2014-01-22 00:00,C1.0,12001", "2014-01-23 05:00,C5.0,12001", "2014-01-23 09:00,M1.0,12001"]
    (tmp_path / "flares.csv").write_text("\n".join(["peak_time,class,noaa", *rows, "2014-01-26 03:00,M2.0,"]))
    time = np.datetime64("2014-01-22") + np.arange(12)
    return {"catalogs": [tmp_path / "flares.csv"]}, {
        "time": time,
        "noaa": [12001, 2001, 12001, 0] + [12001] * 8,
    }


def test_a_list_labels_the_windows_that_it_covers(tmp_path, listed):
    flags, arrays = listed
    heard = Heard()
    stored = imported(tmp_path, flags | {"horizon": 24}, heard, y=None, **arrays)
    assert stored["y"].tolist() == [-0.5, 0.5] + [QUIET] * 6
    assert stored["flares/goes_class"][:3].tolist() == ["C1.0", "M1.0", ""]
    assert stored["flares/previous_y"][:4].tolist() == [QUIET, -0.5, 0.5, QUIET]
    assert stored["left_out/name"].tolist() == ["9", "10", "11", "3"]
    assert stored["left_out/reason"].tolist() == [NOT_COVERED] * 3 + ["no NOAA number"]
    np.testing.assert_array_equal(
        stored["x"] * stored["scale"], X[[0, 1, 2, 4, 5, 6, 7, 8]].astype(np.float32)
    )
    assert stored["covariates/history"].shape[0] == 8
    assert attributes(tmp_path / "work/tensors.h5").items() >= {"task": "chance", "horizon": 24}.items()
    assert any("No region could be given to 1 flare" in warning for warning in heard.warnings)


def test_a_list_adds_history_and_leaves_x_and_y_alone(tmp_path, listed):
    flags, arrays = listed
    imported(tmp_path, **arrays)
    before = attributes(tmp_path / "work/tensors.h5")["identity"]
    missing = np.isnan(imported(tmp_path, flags, **arrays)["covariates/history"]).sum(axis=1)
    assert missing.tolist() == [0, 0, 0, 9] + [0] * 7 + [18]
    assert attributes(tmp_path / "work/tensors.h5")["identity"] == before


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"time": None}, "has no time"),
        ({"noaa": None}, "add noaa"),
        ({"time": ["2020-01-01"] * 12}, NOT_COVERED),
    ],
)
def test_what_a_list_cannot_label_is_refused(tmp_path, listed, change, cause):
    with pytest.raises(FlarepipeError, match=cause):
        imported(tmp_path, listed[0] | {"horizon": 24}, y=None, **listed[1] | change)


def test_a_list_without_regions_labels_nothing_quiet(tmp_path, listed):
    (tmp_path / "flares.csv").write_text("peak_time,class\n2014-01-20 00:00,C1.0\n2014-01-30 00:00,C1.0\n")
    with pytest.raises(FlarepipeError, match="names no NOAA region"):
        imported(tmp_path, listed[0] | {"horizon": 24}, y=None, **listed[1])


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


@pytest.fixture
def workdir(tmp_path):
    """Imported synthetic samples, of 384 kB."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=120)
    imported(tmp_path, x=rng.normal(size=(120, 20, 20, 2)) + y[:, None, None, None] / 10, y=y)
    return Workdir(tmp_path / "work")


def test_a_fit_in_blocks_equals_the_fit_in_memory(workdir, tmp_path):
    fit(workdir, override(lam="0.3"), Progress())
    whole = workdir.model.rename(tmp_path / "whole.h5")
    fit(workdir, override(lam="0.3", memory="200kB"), Progress())
    assert_same_contents(workdir.model, whole)


def test_the_flags_of_a_fit_are_remembered(workdir):
    flags = ("--lambda", "auto", "--latent", "2x3", "--rank", "2,2,4", "--inputs", "abs", "--seed", 3)
    assert "by cross-validation" in succeeds("fit", *flags, "--workdir", workdir.root).stdout
    last = last_settings(workdir)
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
