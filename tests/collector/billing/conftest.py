import pytest

from spanledger_collector.billing import client
from spanledger_collector.billing.providers import PROVIDERS
from tests.support.servers import ScriptedServer


@pytest.fixture(autouse=True)
def _no_real_keys(monkeypatch):
    for provider in PROVIDERS.values():
        for name in provider.key_variables:
            monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(client, "FIRST_WAIT", 0.001)


@pytest.fixture
def provider():
    with ScriptedServer() as server:
        yield server
