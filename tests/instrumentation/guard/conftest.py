import pytest

import spanledger


@pytest.fixture
def app_environment(monkeypatch, tmp_path):
    """Exports only on flush(), and gives a loaded machine time to answer."""
    monkeypatch.setenv("SPANLEDGER_SPOOL_DIR", str(tmp_path / "spool"))
    monkeypatch.setenv("SPANLEDGER_STRICT", "1")
    monkeypatch.setenv("SPANLEDGER_BUDGET_TIMEOUT", "60")
    monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "600000")
    yield monkeypatch
    spanledger.uninstrument()


@pytest.fixture
def guarded(collector, app_environment):
    """A collector, with this process instrumented to use it."""
    app_environment.setenv("SPANLEDGER_ENDPOINT", collector.url)
    spanledger.instrument()
    return collector
