"""Each status that an export can have."""

import json

import pytest

from flarepipe._errors import InputError, ServiceError
from tests.stages.fetch.harness import Folder, flares_of_11158
from tests.standin.exports import EMAIL
from tests.standin.server import Canned


@pytest.fixture
def folder(jsoc, tmp_path):
    return Folder(tmp_path, jsoc_url=jsoc.url, route="cutout", email=EMAIL)


def submissions(jsoc):
    return sum(request.query.get("op") == "exp_request" for request in jsoc.log)


@pytest.mark.parametrize(("statuses", "count"), [([6, 6, 2, 1], 1), ([5], 2), ([6] * 6 + [4], 2)])
def test_an_export_that_is_unknown_or_expired_is_seen_through(jsoc, folder, statuses, count):
    jsoc.exports.statuses = statuses
    folder.fetch()
    assert folder.frame("aia171").route == "cutout" and len(jsoc.exports.submitted) == count


@pytest.mark.parametrize(("status", "reason"), [(25, "file is not online"), (3, "export failed")])
def test_a_final_refusal_is_recorded_without_polls_and_a_rerun_retries(jsoc, folder, status, reason):
    jsoc.exports.refusals = [{"status": status, "requestid": "VOID", "error": "no"}]
    folder.fetch(flares_of_11158(2))
    assert folder.reasons == [reason] and submissions(jsoc) == 2
    assert not any(request.query.get("requestid") == "VOID" for request in jsoc.log)
    assert folder.fetch().samples == 2 and submissions(jsoc) == 3


@pytest.mark.parametrize(
    "files",
    [[{"record": "warning=No FITS files were exported.", "filename": "NoDataFile"}], [], "nonsense"],
)
def test_an_export_of_nothing_falls_back_on_rows(jsoc, folder, files):
    empty = Canned(200, json.dumps({"status": "0", "dir": "/SUM3/D1", "data": files}).encode())
    jsoc.fault = lambda request: empty if request.query.get("op") == "exp_status" else None
    folder.fetch()
    assert folder.frame("aia171").route == "rows"


def test_an_export_that_never_ends_stops_the_run(jsoc, folder, monkeypatch):
    monkeypatch.setenv("_FLAREPIPE_PATIENCE", "poll=0.01,export=0.2")
    jsoc.exports.begin(polls=10**9)
    with pytest.raises(ServiceError, match=r"exports are down.*--route rows"):
        folder.fetch()


def test_exports_that_all_fail_stop_the_run(jsoc, folder):
    jsoc.exports.refusals = [{"status": 4, "error": "broken"}] * 100
    with pytest.raises(ServiceError, match=r"5 in a row.*broken"):
        folder.fetch(flares_of_11158(8))
    assert folder.reasons == ["export failed"] * 4 + ["not fetched yet"] * 4


def test_an_unregistered_address_is_refused_before_any_query(jsoc, folder):
    with pytest.raises(InputError, match=r"does not know the address other@example\.org"):
        folder.fetch(email="other@example.org")
    assert len(jsoc.log) == 1


def test_the_recorded_reply_for_a_registered_address_is_accepted(data, jsoc, folder):
    recorded = Canned(200, (data / "responses/checkAddress_request_data_error.json").read_bytes())
    jsoc.fault = lambda request: recorded if "checkAddress" in request.path else None
    assert folder.fetch(email="other@example.org", dry_run=True).samples == 1
