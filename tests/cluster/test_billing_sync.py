"""Billing sync revises and withdraws rows of its own; here it does so in ClickHouse."""

import pytest

from tests.collector.billing import test_provider_apis as embedded
from tests.support.collectors import in_process
from tests.support.servers import ScriptedServer


@pytest.fixture
def provider():
    with ScriptedServer() as server:
        yield server


def test_sync_adds_only_what_is_lacking_and_yields_to_late_calls(provider, stores, tmp_path):
    billing = {**embedded.urls(provider), "workspaces": {"acme": {"openrouter_key": embedded.KEY}}}
    with in_process(tmp_path, background_work=False, billing=billing, **stores) as served:
        embedded.test_sync_adds_only_what_is_lacking_and_yields_to_late_calls(provider, served)
