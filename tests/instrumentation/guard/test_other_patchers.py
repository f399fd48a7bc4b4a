"""Beside libraries that replace threads or HTTP connections."""

import pytest

from tests.support.app import run_python
from tests.support.budgets import cap

PRELUDE = """
    import os, signal, sys, httpx2, spanledger
    def post(project):
        with spanledger.charge_to(project=project):
            body = {"model": "gpt-4o", "messages": []}
            return httpx2.post(os.environ["PROVIDER"], json=body).status_code
"""
GEVENT = """
    spanledger.instrument()
    if os.environ["FORK"] and os.fork():  # as gunicorn does before its worker patches
        sys.exit(os.waitstatus_to_exitcode(os.wait()[1]))
    import gevent.monkey
    gevent.monkey.patch_all()
    calls = [gevent.spawn(post, project) for project in ["broke", "other"] * 5]
    print(*[call.get() for call in calls], len(signal.pthread_sigmask(signal.SIG_BLOCK, ())))
    assert spanledger.flush(60)
"""
VCR = """
    import vcr
    with vcr.use_cassette(os.environ["CASSETTE"]):
        spanledger.instrument()
        print(post("broke"))
        assert spanledger.flush(60)
"""


@pytest.fixture
def app(collector, app_environment, provider):
    cap(collector.http, limit_usd=0, scope={"project": "broke"})
    places = {"SPANLEDGER_ENDPOINT": collector.url, "PROVIDER": f"{provider.url}/chat/completions"}
    return lambda source, **more: run_python(PRELUDE + source, **places, **more).stdout.split()


@pytest.mark.parametrize("fork", ["", "yes"], ids=["same process", "forked worker"])
def test_a_burst_of_greenlets_keeps_to_budgets_and_blocks_no_signal(app, collector, fork):
    assert app(GEVENT, FORK=fork) == [*["402", "200"] * 5, "0"]
    assert sorted(row["status"] for row in collector.calls()) == ["blocked"] * 5 + ["ok"] * 5


def test_a_cassette_sees_none_of_our_requests(app, collector, tmp_path):
    assert app(VCR, CASSETTE=str(tmp_path / "cassette.yaml")) == ["402"]
    assert [row["status"] for row in collector.calls()] == ["blocked"]
    assert not (tmp_path / "cassette.yaml").exists()
