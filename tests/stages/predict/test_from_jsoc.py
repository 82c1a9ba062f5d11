"""`predict` from the JSOC stand-in, whose AIA pixels are synthetic."""

import json
from datetime import timedelta

import pytest

from tests.stages.fetch.harness import Folder
from tests.standin.flares import season
from tests.standin.server import StandIn
from tests.support import succeeds


def test_a_model_file_alone_predicts_from_jsoc_what_the_stored_tensor_gives(data, tmp_path):
    regions, flares = season(3, 4)
    with StandIn(data, regions) as jsoc:
        folder = Folder(tmp_path, jsoc_url=jsoc.url)
        folder.fetch(flares)
        folder.tensors()
        succeeds("fit", "--lambda", 0.03, "--workdir", folder.workdir.root)
        flags = ("predict", "--model", folder.workdir.model, "--json", "--workdir", tmp_path / "elsewhere")
        stored = json.loads(succeeds(*flags, "--tensors", folder.workdir.tensors).stdout)["predictions"]
        flare = folder.samples[5].flare
        when = (flare.peak_time - timedelta(hours=1)).isoformat()
        done = succeeds(*flags, "--jsoc-url", jsoc.url, "--noaa", flare.noaa, "--time", when)
    (fresh,) = json.loads(done.stdout)["predictions"]
    assert len({round(row["mean"], 4) for row in stored}) > 6
    assert (fresh["mean"], fresh["std"]) == pytest.approx((stored[5]["mean"], stored[5]["std"]), rel=1e-9)
    assert (tmp_path / "elsewhere/calibration/response.csv").exists()
