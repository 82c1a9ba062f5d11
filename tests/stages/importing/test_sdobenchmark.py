"""On synthetic JPEGs in SDOBenchmark's layout, and on the real ones where they are at hand."""

import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
from PIL import ExifTags, Image

from flarepipe import load_tensors
from flarepipe.catalog.labels import QUIET
from tests.archive.test_flare_lists import archive, event  # noqa: F401
from tests.stages.helpers import contents
from tests.support import fails, succeeds

KEYS = ("94", "131", "171", "193", "211", "304", "335", "1700", "continuum", "magnetogram")
END = datetime(2014, 1, 20, 12)
NORTH_BRIGHT = np.repeat(np.array([255, 0], np.uint8), 128 * 256).reshape(256, 256)


def save(folder, key, minutes=10, grey=NORTH_BRIGHT, flagged=False):
    exif = Image.Exif()
    if flagged:
        exif[ExifTags.Base.ImageDescription] = "flagged"
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{END - timedelta(minutes=minutes):%Y-%m-%dT%H%M%S}__{key}.jpg"
    Image.fromarray(grey).save(path, exif=exif)
    return path


def add(part, noaa, flux=1e-5 / 0.85, keys=KEYS, listed=True):
    folder = part / str(noaa) / "2014_01_20_00_00_00_0"
    for key in keys:
        save(folder, key)
    table = part / "meta_data.csv"
    text = table.read_text() if table.exists() else "id,start,end,peak_flux\n"
    row = f"{noaa}_{folder.name},2014-01-20 00:00:00.000000000,{END}.450186874,{flux!r}\n"
    table.write_text(text + row * listed)
    return folder


@pytest.fixture
def root(tmp_path):
    root = tmp_path / "download" / "SDOBenchmark-data-example"
    add(root / "training", 12001)
    add(root / "training", 12002, 1e-9)
    add(root / "test", 12003, 1.1764705882352942e-06)
    return root


def imported(path, tmp_path, *flags):
    succeeds("import", path, *flags, "--workdir", tmp_path / "work")
    return load_tensors(tmp_path / "work")


def test_grey_levels_become_physical_units_with_south_in_row_0(root, tmp_path):
    data = imported(root, tmp_path, "--size", 5)
    assert data.channels == (*(f"aia{key}" for key in KEYS[:8]), "continuum", "hmi")
    low = [0.1, 0.7, 5, 20, 7, 0.1, 0.4, 220, 0, -250]
    high = [800, 1900, 3500, 5500, 3500, 3500, 1000, 5000, 65535, 250]
    column = [low, low, np.mean([low, high], axis=0), high, high]
    np.testing.assert_allclose(data.x[0, :, 3], column, rtol=1e-5, atol=1e-4)


def test_quiet_samples_are_taken_unless_the_size_is_asked_for(root, tmp_path):
    data = imported(root, tmp_path)
    assert (data.task, data.horizon, data.attrs["natural_rates"]) == ("chance", 24, False)
    assert (data.x.shape, data.y.tolist()) == ((3, 50, 50, 10), [0.5, QUIET, -0.5])
    assert data.flares["quiet"].tolist() == [False, True, False]
    assert data.flares["part"].tolist() == ["training", "training", "test"]
    assert set(data.flares["forecast_time"]) == {"2014-01-20T12:00:00"}
    assert len(set(data.groups)) == 3

    data = imported(root, tmp_path, "--flaring-only")
    assert (data.task, data.horizon, data.y.tolist()) == ("size", 24, [0.5, -0.5])
    assert contents(tmp_path / "work/tensors.h5")["left_out/reason"].tolist() == ["quiet"]


def test_one_part_or_the_folder_above_will_do(root, tmp_path):
    assert [len(imported(path, tmp_path).y) for path in (root / "test", root.parent)] == [1, 3]


def test_a_table_saved_again_by_a_spreadsheet_is_read(root, tmp_path):
    table = root / "test" / "meta_data.csv"
    table.write_text(table.read_text().upper().replace(",", "\t").replace(".", ","), "utf-16")
    assert imported(root / "test", tmp_path).y.tolist() == [-0.5]


def test_history_ends_where_the_label_begins(root, tmp_path):
    rows = [f"{END + timedelta(hours=hours)},C2.0,12009" for hours in range(-300, 30, 10)]
    rows += [f"{END - timedelta(minutes=5)},M1.0,12001", f"{END},X1.0,12003"]
    (tmp_path / "flares.csv").write_text("\n".join(["peak_time,class,noaa", *rows]))
    data = imported(root, tmp_path, "--catalog", tmp_path / "flares.csv")
    counts = data.covariates["history"][:, data.covariate_names["history"].index("region_count_6h")]
    np.testing.assert_allclose(counts, [np.log1p(np.exp(-5 / 360)), 0, 0])
    assert data.flares["previous_y"].tolist() == [0.5, QUIET, QUIET]


def test_a_list_is_downloaded_only_when_asked_for(root, tmp_path, archive):  # noqa: F811
    assert "--flare-list hek" in succeeds("import", root, "--workdir", tmp_path / "work").stderr
    archive.events = [event(f"{END - timedelta(days=days)}", "M1.0", 12001) for days in (6, 0)]
    data = imported(root, tmp_path, "--flare-list", "hek", "--flare-list-url", f"{archive.url}/her")
    counts = data.covariates["history"][:, data.covariate_names["history"].index("region_count_72h")]
    np.testing.assert_allclose(counts, [np.log1p(np.exp(-2)), 0, 0])
    assert {query["event_starttime"][:7] for query in archive.asked} == {"2014-01"}


def test_each_channel_comes_from_its_latest_sound_image(tmp_path):
    folder = add(tmp_path / "test", 12001)
    for key in KEYS[:5]:
        save(folder, key, 90, NORTH_BRIGHT[::-1])
        save(folder, key, 300)
    save(folder, "94", flagged=True)
    save(folder, "131").unlink()
    save(folder, "171").write_bytes(b"\xff\xd8")
    save(folder, "193", grey=0 * NORTH_BRIGHT)
    save(folder, "211", -5, NORTH_BRIGHT[::-1])  # inside the labelled window
    data = imported(tmp_path / "test", tmp_path)
    assert [data.flares[f"aia{key}_offset"][0] for key in KEYS[:5]] == [-5400] * 4 + [-600]
    assert (data.x[0, 0, 0, :5] > data.x[0, -1, 0, :5]).tolist() == [True] * 4 + [False]


def test_every_sample_left_out_has_its_reason(root, tmp_path):
    part = root / "test"
    add(part, 12003)
    add(part, 12004, keys=KEYS[1:])
    save(add(part, 12005), "171", flagged=True)
    add(part, 12006, listed=False)
    shutil.rmtree(add(part, 12007))
    add(part, 12008, flux="")
    path = save(add(part, 12009), "magnetogram")
    path.write_bytes(path.read_bytes()[:-300])
    assert len(imported(root, tmp_path).y) == 3
    stored = contents(tmp_path / "work/tensors.h5")
    assert {n[:5]: r for n, r in zip(stored["left_out/name"], stored["left_out/reason"], strict=True)} == {
        "12003": "listed twice",
        "12004": "missing channel",
        "12005": "flagged image",
        "12006": "no row in meta_data.csv",
        "12007": "no folder of images",
        "12008": "unreadable row in meta_data.csv",
        "12009": "unreadable image",
    }


def test_what_is_not_the_benchmark_is_refused(root, tmp_path):
    def refusal(*args):
        return fails("import", *args, "--workdir", tmp_path / "work")

    assert "is not SDOBenchmark" in refusal(root / "test" / "12003")
    assert "Unpack it" in refusal(shutil.make_archive(tmp_path / "example", "zip", root))
    for flags in (("--horizon", 12), ("--size", 500), ("--y-is", "flux")):
        assert flags[0] in refusal(root, *flags)
    shutil.rmtree(root / "test" / "12003")
    assert "no folder of images" in refusal(root / "test")
    (root / "test" / "meta_data.csv").write_text("name,label\n")
    assert "id, end, peak_flux" in refusal(root)


def test_real_images_agree_with_arrays_made_from_them_elsewhere(data, tmp_path):
    ours, theirs = (
        imported(data / "sdobenchmark/test", tmp_path),
        dict(np.load(data / "regions/preflare.npz")),
    )
    taken = ours.flares["forecast_time"].astype("datetime64[s]") - np.timedelta64(600, "s")
    same = (taken[:, None] == theirs["time"].astype("datetime64[s]")) & (
        np.array(ours.flares["noaa"])[:, None] == theirs["noaa"]
    )
    rows, others = np.nonzero(same)
    assert len(rows) >= 5
    assert ours.channels == tuple(theirs["channels"])
    x, other = ours.x[rows], theirs["x"][others].astype(float)
    assert (np.abs(x - other).mean(axis=(0, 1, 2)) < 0.3 * other.std(axis=(0, 1, 2))).all()
    np.testing.assert_allclose(np.abs(x).mean(axis=(0, 1, 2)), np.abs(other).mean(axis=(0, 1, 2)), rtol=0.06)
