import os
import runpy
from pathlib import Path

import pytest

from flarepipe._offline import astropy_offline
from tests.support import ROOT, unavailable

pytest_plugins = ["tests.standin.fixtures", "tests.stages.fixtures"]

GUARD = ROOT / "tests" / "guard"
runpy.run_path(str(GUARD / "sitecustomize.py"))
os.environ["PYTHONPATH"] = os.pathsep.join([str(GUARD), str(ROOT)])
os.environ["COLUMNS"] = "80"
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


@pytest.fixture(scope="session", autouse=True)
def _offline():
    """For the tests' own use of sunpy."""
    with astropy_offline():
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of real SDO files and flare lists."""
    folder = Path(os.environ.get("FLAREPIPE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        unavailable(f"no real test data in {folder}; set FLAREPIPE_TEST_DATA")
    return folder.resolve()
