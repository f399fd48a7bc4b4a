import pytest

import spanledger
from tests.support.savings import chatting, completion


@pytest.fixture(autouse=True)
def own_cache_home_and_sink(monkeypatch, tmp_path, sink):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "cache" / "responses.sqlite"


@pytest.fixture
def chat(recorded, server):
    server.reply = completion
    return chatting(server)


@pytest.fixture
def ledger(sink, collector, server, monkeypatch):
    """Gives these columns of each call in a real collector."""
    monkeypatch.setenv("SPANLEDGER_BUDGET_TIMEOUT", "60")
    spanledger.instrument(endpoint=collector.url)
    server.reply = completion

    def rows(*columns):
        assert spanledger.flush(60)
        return [tuple(call[name] for name in columns) for call in collector.calls()]

    yield rows
    spanledger.uninstrument()
