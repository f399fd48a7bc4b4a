"""What the first release stored opens, whole.

format-1.tar.xz was written by that release from made-up calls, and must never be written again. It
has a stopped server's `data`, its `export`, an app's `spool` and `cache.sqlite`, the `spans.pb`
that were sent, and `expected.json`: what that release answered.
"""

import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.collectors import clean_environment, in_process

ANSWERS = {
    "/v1/usage/breakdown?group_by=workspace,model": "rows",
    "/v1/usage/recent": "records",
    "/v1/usage/gateway": "rows",
    "/v1/budgets": None,
    "/v1/prices": None,
    "/v1/keys": None,
    "/v1/alerts": None,
}
CHANGES_WITH_TIME = ("forecast_usd", "expected_exhaustion", "status", "resolved_at")
CACHED_CALL = """
import sys, httpx2, spanledger
choices = [{"message": {"content": sys.argv[2]}}]
answer = {"id": "a", "choices": choices, "usage": {"prompt_tokens": 1, "completion_tokens": 1}}
transport = httpx2.MockTransport(lambda _: httpx2.Response(200, json=answer))
provider = httpx2.Client(transport=transport)
with spanledger.savings.cache(sys.argv[1], ttl=10**10):
    body = {"model": "gpt-4o", "messages": [{"role": "user", "content": "Hello?"}]}
    reply = provider.post("https://api.openai.com/v1/chat/completions", json=body)
print(reply.json()["choices"][0]["message"]["content"])
assert spanledger.flush(60)
"""


def answers(server):
    replies = {path: server.http.get(path).raise_for_status().json() for path in ANSWERS}
    return {path: replies[path][part] if part else replies[path] for path, part in ANSWERS.items()}


def assert_holds(server, stored):
    """Later releases may add fields."""
    now = answers(server)
    for path, rows in json.loads((stored / "expected.json").read_text())["answers"].items():
        assert len(now[path]) == len(rows) > 0, path
        moving = CHANGES_WITH_TIME if path in ("/v1/budgets", "/v1/alerts") else ()
        for row, then in zip(now[path], rows, strict=True):
            kept = [name for name in then if name not in moving]
            assert {name: row[name] for name in kept} == {name: then[name] for name in kept}
    key = json.loads((stored / "expected.json").read_text())["key"]
    assert server.client(key).get("/v1/whoami").json() == {"role": "read", "workspace": "acme"}


@pytest.fixture
def stored(tmp_path):
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as archive:
        archive.extractall(tmp_path / "stored", filter="data")
    return tmp_path / "stored"


def test_a_data_directory_opens_and_still_knows_its_spans(stored):
    with in_process(stored / "data", background_work=False) as server:
        assert_holds(server, stored)
        server.post_traces((stored / "spans.pb").read_bytes()).raise_for_status()
        assert_holds(server, stored)


def test_an_export_imports(stored, tmp_path):
    with in_process(tmp_path / "new", background_work=False) as server:
        server.command("import", stored / "export")
        assert_holds(server, stored)


def test_a_spool_is_delivered_and_a_cache_answers(stored, collector):
    variables = {"SPANLEDGER_ENDPOINT": collector.url, "SPANLEDGER_SPOOL_DIR": stored / "spool"}
    said = subprocess.check_output(
        [sys.executable, "-c", CACHED_CALL, stored / "cache.sqlite", "fresh"],
        env=clean_environment(**variables),
        text=True,
    )
    assert said == "stored\n"
    calls = [(row["input_tokens"], row["saving_technique"]) for row in collector.calls()]
    assert calls == [(1234, None), (0, "cache")]
