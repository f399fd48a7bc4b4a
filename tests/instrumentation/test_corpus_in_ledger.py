"""The recorded exchanges all the way to the ledger: the collector must not change their counts."""

import base64
import json

import httpx

import spanledger
from spanledger_collector import schema
from tests.support.corpus import corpus_file


def content(message):
    if "body_base64" in message:
        return base64.b64decode(message["body_base64"])
    return (message["body"] or "").encode()


def replay(request, response):
    def answer(_):
        chunks = iter([content(response)])
        return httpx.Response(response["status"], headers=response["headers"], content=chunks)

    with httpx.Client(transport=httpx.MockTransport(answer)) as client:
        client.request(
            request["method"], request["url"], headers=request["headers"], content=content(request)
        )


def test_each_exchange_leaves_its_row_or_none(collector, monkeypatch, tmp_path):
    with corpus_file("exchanges.jsonl").open(encoding="utf-8") as lines:
        exchanges = [json.loads(line) for line in lines]
    monkeypatch.setenv("SPANLEDGER_SPOOL_DIR", str(tmp_path / "spool"))
    spanledger.instrument(endpoint=collector.url)
    try:
        for exchange in exchanges:
            with spanledger.charge_to(task=exchange["id"]):
                replay(exchange["request"], exchange["response"])
        assert spanledger.flush(60)
    finally:
        spanledger.uninstrument()

    expected = {each["id"]: each["expect"] for each in exchanges if each["expect"]}
    calls = collector.calls()
    assert sorted(call["task"] for call in calls) == sorted(expected)
    for call in calls:
        wanted = expected[call["task"]]
        counts = {name: wanted[name] for name in schema.USAGE if wanted.get(name) is not None}
        assert {name: call[name] or 0 for name in counts} == counts, call["task"]
        assert (call["status"] == "error") == bool(wanted["error"]), call["task"]
