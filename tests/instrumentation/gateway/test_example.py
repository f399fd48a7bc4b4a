"""examples/gateway.py under uvicorn, between the real Anthropic SDK and a scripted backend."""

import json
import socket
import subprocess
import sys
import threading
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import anthropic
import pytest

from spanledger import _attributes as names
from spanledger._internal.readers import count_tokens
from tests.support.app import chat_chunk
from tests.support.collectors import ROOT, clean_environment, eventually, in_process
from tests.support.reading import sse

QUESTION = "Whom do I ask about my invoice?"
PIECES = ["Please write ", "to billing", "@exam", "ple.com or call ", "the front desk."]
FILTERED = "Please write to or call the front desk."
USAGE = {"choices": [], "usage": {"prompt_tokens": 1000, "completion_tokens": 200}}


class Backend(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.asked = json.loads(self.rfile.read(int(self.headers["content-length"])))
        self.send_response(200)
        self.send_header("content-type", "text/event-stream")
        self.end_headers()
        self.wfile.write(sse(chat_chunk(PIECES[0])))
        self.server.may_go_on.wait(120)
        rest = [*map(chat_chunk, PIECES[1:]), chat_chunk(None, "stop"), USAGE, b"[DONE]"]
        self.wfile.write(sse(*rest))


@pytest.fixture(scope="module")
def system(tmp_path_factory):
    directory = tmp_path_factory.mktemp("gateway")
    with (
        in_process(directory / "data") as collector,
        ThreadingHTTPServer(("127.0.0.1", 0), Backend) as backend,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        backend.may_go_on = threading.Event()
        threading.Thread(target=backend.serve_forever, daemon=True).start()
        arguments = ["--app-dir", ROOT / "examples", "--fd", str(listener.fileno()), "gateway:app"]
        process = subprocess.Popen(
            [sys.executable, "-m", "uvicorn", *arguments],
            pass_fds=[listener.fileno()],
            env=clean_environment(
                OPENAI_API_KEY="none",
                OPENAI_BASE_URL=f"http://127.0.0.1:{backend.server_port}/v1",
                SPANLEDGER_ENDPOINT=collector.url,
                SPANLEDGER_SPOOL_DIR=directory / "spool",
                SPANLEDGER_STRICT=1,
            ),
        )
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        try:
            with anthropic.Anthropic(base_url=url, api_key="none", max_retries=0) as client:
                yield SimpleNamespace(collector=collector, backend=backend, client=client)
        finally:
            backend.may_go_on.set()
            process.kill()
            process.wait()
            backend.shutdown()


def asking(user):
    return {
        "model": "claude-haiku-4-5",
        "max_tokens": 100,
        "messages": [{"role": "user", "content": QUESTION}],
        "extra_headers": {"x-user-id": user, "x-session-id": "s1"},
    }


def row(system, table, user):
    query = f"select * from {table} where user_id = '{user}'"
    (only,) = eventually(lambda: system.collector.sql(query))
    return only


def test_the_four_legs_of_a_filtered_stream(system):
    system.backend.may_go_on.clear()
    with system.client.messages.stream(**asking("u1")) as stream:
        text = next(stream.text_stream)  # it arrives while the backend is still held back
        system.backend.may_go_on.set()
        text += "".join(stream.text_stream)
    assert text == FILTERED

    request, call = row(system, "gateway_requests", "u1"), row(system, "calls", "u1")
    policy = system.backend.asked["messages"][0]["content"]
    expected = {
        "ctp_tokens": count_tokens(QUESTION),
        "ptb_tokens": count_tokens(QUESTION) + count_tokens(policy),
        "btp_tokens": count_tokens("".join(PIECES)),
        "ptc_tokens": count_tokens(FILTERED),
        "reported_input_tokens": 1000,
        "reported_output_tokens": 200,
        "backend_calls": 1,
        "frontend_type": "anthropic",
        "session_id": "s1",
        "status": "ok",
        "status_code": 200,
        "stream": True,
        "request_model": "claude-haiku-4-5",
        "provider": "openai",
        "model": "gpt-4o",
    }
    assert {name: request[name] for name in expected} == expected
    assert request["user_agent"].startswith("Anthropic/Python")
    assert 0 < request["ttft_ms"] < request["duration_ms"]
    assert 0 < request["proxy_processing_ms"] < request["duration_ms"]
    for name in ("gateway_request_id", "frontend_type", "user_agent", "session_id"):
        assert call[name] == request[name]
    assert call["cost_usd"] == Decimal("0.0045")  # at $2.50 and $10 a million


def test_an_unstreamed_answer(system):
    system.backend.may_go_on.set()
    assert system.client.messages.create(**asking("u2")).content[0].text == FILTERED
    request = row(system, "gateway_requests", "u2")
    assert (request["stream"], request["ttft_ms"]) == (False, None)
    assert request["ptc_tokens"] == count_tokens(FILTERED) < request["btp_tokens"]


def test_a_client_that_hangs_up_leaves_a_partial_request_and_call(system):
    system.backend.may_go_on.clear()
    with system.client.messages.stream(**asking("u3")) as stream:
        text = next(stream.text_stream)
    request, call = row(system, "gateway_requests", "u3"), row(system, "calls", "u3")
    assert (request["status"], call["status"]) == ("partial", "partial")
    assert (request["ptc_tokens"], request["reported_output_tokens"]) == (count_tokens(text), None)


def test_usage_stats_has_the_gateway(system):
    system.backend.may_go_on.set()
    system.client.messages.create(**asking("u4"))
    request = row(system, "gateway_requests", "u4")
    filters = {"user_id": "u4", "frontend_type": "anthropic"}
    stats = system.collector.http.get("/v1/usage/stats", params=filters).raise_for_status().json()
    for name in names.GATEWAY_COUNTS:
        assert stats["gateway"][name] == request[name]
    assert stats["gateway"]["output_tokens_added"] < 0 < stats["gateway"]["input_tokens_added"]
    assert stats["proxy_processing_stats"]["count"] == 1
    assert Decimal(str(stats["cost_usd"])) == Decimal("0.0045")  # once, though two spans came
