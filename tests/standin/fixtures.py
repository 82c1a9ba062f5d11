import pytest

from tests.stages.fetch.harness import Folder
from tests.standin.clock import Clock
from tests.standin.server import StandIn


@pytest.fixture(autouse=True)
def _no_waiting(monkeypatch):
    monkeypatch.setenv("_FLAREPIPE_PATIENCE", "wait=0,poll=0.001")


@pytest.fixture
def clock(_no_waiting, monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def jsoc():
    """A stand-in that holds HARP 377, NOAA 11158."""
    with StandIn() as standin:
        yield standin


@pytest.fixture
def folder(jsoc, tmp_path):
    """A work folder that fetches from the stand-in."""
    return Folder(tmp_path, jsoc_url=jsoc.url)
