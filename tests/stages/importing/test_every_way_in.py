"""One check of each kind of input behind .npz, HDF5 and tables; limits; and damaged files."""

import io
import re
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest

from flarepipe import FlarepipeError, evaluate, load_tensors
from flarepipe.catalog.labels import QUIET
from flarepipe.stages.importing.stage import import_arrays
from flarepipe.stages.preprocess.stage import preprocess
from flarepipe.stages.progress import Collected, Progress
from flarepipe.store.workdir import Workdir
from tests.stages.helpers import assert_same_contents, contents
from tests.stages.importing.test_sdobenchmark import add, save
from tests.support import fails, succeeds

Y = np.linspace(-1, 1, 12)
SOUND = {
    "x": np.random.default_rng(0).random((12, 4, 5, 2), np.float32),
    "y": Y,
    "time": np.array([f"2014-01-{day}T00:00" for day in range(10, 22)]),
    "noaa": np.arange(12) // 3 + 12001,
    "groups": np.array(list("aaabbbcccééé")),
    "channels": np.array(["hmi", "pil"]),
}


def as_npz(folder, arrays):
    np.savez(folder / "synthetic.npz", **arrays)
    return folder / "synthetic.npz"


def as_hdf5(folder, arrays, group="/"):
    with h5py.File(folder / "synthetic.h5", "w") as file:
        for name, values in arrays.items():
            file.require_group(group)[name] = values.tolist() if values.dtype.kind == "U" else values
    return folder / "synthetic.h5"


def as_table(folder, arrays):
    rows = zip(arrays["time"], arrays["noaa"], arrays["y"], strict=True)
    lines = ["time,noaa,y,USFLUX", *(f"{time},{noaa},{y},1e22" for time, noaa, y in rows)]
    (folder / "synthetic.csv").write_text("\n".join(lines))
    return folder / "synthetic.csv"


def said(path, **flags):
    """The refusal or the warnings."""
    heard = Collected()
    try:
        import_arrays(Workdir(path.parent / "work"), path, heard, **flags)
    except FlarepipeError as error:
        return f"Error: {error}"
    return " ".join(heard.warnings)


@pytest.mark.parametrize("group", ["/", "train"])
def test_hdf5_gives_what_npz_gives(tmp_path, group):
    for name, path in (("a", as_npz(tmp_path, SOUND)), ("b", as_hdf5(tmp_path, SOUND, group))):
        import_arrays(Workdir(tmp_path / name), path, Progress())
    assert_same_contents(tmp_path / "a/tensors.h5", tmp_path / "b/tensors.h5")
    assert "needs no import" in said(tmp_path / "a/tensors.h5")


@pytest.mark.parametrize("horizon", [None, 24])
@pytest.mark.parametrize("saved", [as_npz, as_hdf5, as_table])
@pytest.mark.parametrize(
    ("y", "words"),
    [
        (10 ** (Y - 5.5), "Error: .*--y-is flux"),
        (np.array(["M1.5"] * 12), "Error: .*--y-is class"),
        (np.where(Y > 0.9, np.nan, Y), "Error: .*number 11"),
        (Y - 5.5, "does not look like.*Add 5.5"),
        ((Y > 0).astype(int), "does not look like.*1 for a flare"),
        (np.append(Y[1:] + 1.2, 79), "to 79 and does not look like"),
    ],
)
def test_labels_are_checked_alike(tmp_path, saved, horizon, y, words):
    assert re.search(words, said(saved(tmp_path, SOUND | {"y": y}), horizon=horizon))


@pytest.mark.parametrize("saved", [as_npz, as_hdf5, as_table])
def test_sound_labels_with_quiet_samples_pass_in_silence(tmp_path, saved):
    assert said(saved(tmp_path, SOUND | {"y": np.where(Y < 0.7, QUIET, Y)}), horizon=24) == ""


@pytest.mark.parametrize("saved", [as_npz, as_hdf5])
@pytest.mark.parametrize(
    ("x", "words"),
    [
        (np.ones((12, 2, 20, 20)), "channels-first"),
        (np.ones((12, 4)), "has shape"),
        (SOUND["x"] * np.nan, "NaN"),
        (SOUND["x"] * 1j, "real numbers"),
    ],
)
def test_images_are_checked_alike(tmp_path, saved, x, words):
    assert words in said(saved(tmp_path, {"x": x, "y": Y}))


@pytest.mark.parametrize(("y", "words"), [(10 ** (Y - 5.5), "peak flux"), (Y - 5.5, "Add 5.5")])
def test_labels_changed_in_a_notebook_get_the_same_check(tmp_path, y, words):
    said(as_table(tmp_path, SOUND))
    data = load_tensors(tmp_path / "work")
    data.y = y
    with pytest.warns(UserWarning, match=words):
        evaluate(data, splits=1)


def test_the_reported_arrays(data, tmp_path):
    folder, work = data / "users/arrays", ("--workdir", tmp_path)
    assert "24 samples of 4x4x1" in succeeds("import", folder / "arrays.h5", *work).stdout
    assert "lacks y" in fails("import", folder / "images.npy", *work)
    succeeds("import", folder / "time_t_rec.npz", *work)
    assert load_tensors(tmp_path).flares["forecast_time"][0] == "2013-03-01T11:59:25"
    for name in ("y_flare_index", "y_binary", "y_log_flux"):
        for flags in ((), ("--horizon", 24)):
            assert "does not look like" in succeeds("import", folder / f"{name}.npz", *flags, *work).stderr


def test_replacing_other_tensors_is_said(tmp_path):
    assert said(as_npz(tmp_path, SOUND)) == said(as_npz(tmp_path, SOUND)) == ""
    told = said(as_hdf5(tmp_path, SOUND | {"y": -Y}))
    assert "replaced the 12 samples of 4x5x2 that were imported from synthetic.npz" in told


def test_whoever_holds_the_folder_is_named(tmp_path, fitted):
    path, workdir = as_npz(tmp_path, SOUND), Workdir(tmp_path / "work")
    with workdir.lock("import"):
        assert "`flarepipe import` is at work" in said(path)
    with workdir.lock("preprocess"):
        assert "`flarepipe preprocess` is at work" in said(path)
    with (
        fitted.lock("import"),
        pytest.raises(FlarepipeError, match="import` is at"),
    ):
        preprocess(fitted, Progress())


def huge_images(folder):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "|u1", "fortran_order": False, "shape": (1, 8200, 8200)}
    )
    np.savez(folder / "a.npz", y=[0.5])
    with zipfile.ZipFile(folder / "a.npz", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("x.npy", header.getvalue() + bytes(8200**2))
    return folder / "a.npz", "over the limit"


def endless_header(folder):
    with zipfile.ZipFile(folder / "a.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in ("x.npy", "y.npy"):
            archive.writestr(name, b"\x93NUMPY\x02\x00\xff\xff\xff\xff" + bytes(2**25))
    return folder / "a.npz", "is damaged"


def unwritten_dataset(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("x", (10**6, 500, 500, 10), "f4", chunks=True)
        file.create_dataset("y", (10**6,), "f4")
    return folder / "a.h5", "declares the shape"


def values_in_another_file(folder):
    (folder / "other").write_bytes(bytes(192))
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("x", (12, 4, 4), "u1", external=[(folder / "other", 0, 192)])
        file["y"] = Y
    return folder / "a.h5", "lies in other files"


@pytest.mark.parametrize("make", [huge_images, endless_header, unwritten_dataset, values_in_another_file])
def test_a_file_past_a_limit_is_refused_before_it_is_read(tmp_path, make):
    path, words = make(tmp_path)
    tracemalloc.start()
    message = said(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert words in message
    assert path.name in message
    assert peak < 2**23


def test_hdf5_text_that_the_library_never_finishes_is_refused(tmp_path):
    path = as_hdf5(tmp_path, {"x": SOUND["x"], "y": Y, "groups": SOUND["groups"]})
    content = bytearray(path.read_bytes())
    content[content.index(b"GCOL") + 25] = 8  # the length of the first text, which now ends amid zeros
    path.write_bytes(content)
    assert "groups cannot be read as text" in said(path)


def test_a_huge_jpeg_costs_only_its_sample(tmp_path):
    add(tmp_path / "test", 12001)
    with save(add(tmp_path / "test", 12002), "171").open("r+b") as file:
        file.truncate(2**23)
    assert import_arrays(Workdir(tmp_path / "work"), tmp_path / "test", Progress()).new == 1
    assert "limit of 4 MB" in contents(tmp_path / "work/tensors.h5")["left_out/detail"][0]


def damaged(content, rng):
    """With a part cut off, dropped, repeated or overwritten."""
    start = int(rng.integers(len(content)))
    stop = start + int(rng.choice([1, 2, 8, 60]))
    middle = [b"", content[start:stop] * 2, rng.bytes(stop - start), b"\xff" * (stop - start), b"9"]
    choice = int(rng.integers(len(middle) + 1))
    return content[:start] + (middle[choice] + content[stop:] if choice < len(middle) else b"")


def in_a_sound_zip(folder, rng):
    """So that the damage gets past the zip's checksum."""
    with zipfile.ZipFile(as_npz(folder, SOUND)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice(list(members))
    with zipfile.ZipFile(folder / "synthetic.npz", "w") as archive:
        for key, content in (members | {name: damaged(members[name], rng)}).items():
            archive.writestr(key, content)
    return folder / "synthetic.npz"


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")
@pytest.mark.parametrize("kind", ["npz", "member", "hdf5", "table", "jpeg", "meta_data"])
def test_a_damaged_input_gives_tensors_or_our_own_error(tmp_path, kind):
    rng, outcomes = np.random.default_rng(0), set()
    folder = add(tmp_path / "test", 12001)
    fixed_length = {name: np.char.encode(SOUND[name]) for name in ("time", "groups", "channels")}
    files = {"jpeg": save(folder, "171"), "meta_data": tmp_path / "test/meta_data.csv"}
    files |= {"hdf5": as_hdf5(tmp_path, SOUND | fixed_length), "table": as_table(tmp_path, SOUND)}
    target = files.get(kind) or as_npz(tmp_path, SOUND)
    sound = target.read_bytes()
    for _ in range(60):
        target.write_bytes(damaged(sound, rng))
        path = tmp_path / "test" if kind in ("jpeg", "meta_data") else target
        refused = said(in_a_sound_zip(tmp_path, rng) if kind == "member" else path).startswith("Error")
        if not refused:
            assert np.isfinite(load_tensors(tmp_path / "work").x).all()
        outcomes.add(refused)
    assert True in outcomes
