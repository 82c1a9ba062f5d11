"""The commands, as typed, on real SDO files."""

import csv
import io
import math

import numpy as np
import pytest
import sunpy.map

from tests.imaging import reference
from tests.stages.helpers import REAL_FLAGS, as_json, attributes, contents
from tests.support import succeeds


def test_the_four_commands_score_the_flares_of_noaa_11158(data, tmp_path):
    catalog = data / "catalogs/hek_2010_2018.csv"
    succeeds(
        "fetch",
        "--catalog",
        catalog,
        "--from",
        data / "harp377",
        "--channels",
        "hmi,pil",
        *REAL_FLAGS,
        cwd=tmp_path,
    )
    succeeds("preprocess", cwd=tmp_path)
    succeeds("fit", "--lambda", "1.0", "--covariates", "history,sharp", cwd=tmp_path)
    results = as_json(succeeds("evaluate", "--splits", "3", "--json", cwd=tmp_path))["results"]

    tensors = contents(tmp_path / "data/tensors.h5")
    assert tensors["x"].shape[1:] == (50, 50, 2)
    assert (tensors["flares/noaa"] == 11158).sum() >= 38
    assert np.abs(tensors["flares/hmi_offset"]).max() <= 35 * 60
    assert tensors["y"][tensors["flares/goes_class"] == "X2.2"] == pytest.approx([math.log10(2.2e-4) + 5.5])
    scores = {(r["part"], r["metric"]): r for r in results if r["model"] == "gpst"}
    assert {"history", "sharp", "gpst+history+sharp"} <= {r["model"] for r in results}
    assert np.isfinite(tensors["covariates/history"]).all()
    assert np.nanmax(tensors["covariates/sharp"][:, 0]) > 1e22  # USFLUX, in maxwells
    for part in ("train", "test"):
        for metric in ("rmse", "r2", "msll", "tss"):
            assert np.isfinite([scores[part, metric]["mean"], scores[part, metric]["ci95"]]).all()

    listed = csv.DictReader(io.StringIO(succeeds("catalog", catalog).stdout))
    left_out = list(csv.DictReader(io.StringIO(succeeds("status", "--left-out", cwd=tmp_path).stdout)))
    assert all(row["reason"] for row in left_out)
    assert len(left_out) + len(tensors["y"]) == sum(row["goes_class"][0] != "A" for row in listed)

    flags = ("--from", data / "harp377", "--noaa", 11158, "--time", "2011-02-15T00:56", "--json")
    (from_fits,) = as_json(succeeds("predict", *flags, cwd=tmp_path))["predictions"]
    stored = as_json(succeeds("predict", "--tensors", "data/tensors.h5", "--json", cwd=tmp_path))[
        "predictions"
    ]
    (from_tensor,) = (row for row in stored if "X2.2" in row["name"])
    assert (from_fits["mean"], from_fits["std"]) == pytest.approx(
        (from_tensor["mean"], from_tensor["std"]), rel=1e-9
    )
    assert from_fits["time"] == from_tensor["time"]


@pytest.mark.filterwarnings("ignore")
def test_six_real_aia_cutouts_give_the_tensor_that_sunpy_gives(data, tmp_path):
    sharp, images = reference.noaa11158(data)
    catalog = tmp_path / "made_up_flare.csv"  # the region had none at this time
    catalog.write_text("goes_class,noaa,peak_time\nC1.0,11158,2011-02-12T16:45:00\n")
    folders = ("--from", data / "harp377", "--from", data / "aia/noaa11158")
    succeeds(
        "fetch",
        "--catalog",
        catalog,
        *folders,
        "--channels",
        ",".join([*images, "hmi", "pil"]),
        *REAL_FLAGS,
        cwd=tmp_path,
    )
    warning = succeeds("preprocess", cwd=tmp_path).stderr
    assert warning.count("uncorrected") == 1
    assert attributes(tmp_path / "data/tensors.h5")["degradation"] == "uncorrected"

    tensors = contents(tmp_path / "data/tensors.h5")
    assert tensors["x"].shape == (1, 50, 50, 8)
    row, col, angle, half_turn = (
        tensors[f"flares/{name}"][0] for name in ("center_row", "center_col", "pil_angle", "half_turn")
    )
    for channel, image in enumerate(images.values()):
        plane = reference.reproject(sunpy.map.Map(*image), reference.sharp_map(*sharp))
        expected = reference.rotate_and_crop(plane, row, col, angle + 180 * half_turn)
        ours = tensors["x"][0, ..., channel] * tensors["scale"][channel]
        assert reference.correlation(ours, expected) > 0.999
        assert ours.mean() == pytest.approx(expected.mean(), rel=0.01)
