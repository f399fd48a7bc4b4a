"""Run real instrumentation packages against the stand-in provider, and save what they send.

    .venv/bin/python -m scripts.capture_dialects [SENDER...]

Each sender of senders/senders.toml gets a file of OTLP JSON Lines in the dialects' test fixtures,
with a line for each call. It needs the package indexes, and Node.js for the Vercel AI SDK.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from scripts.peer_environments import node_environment, python_environment
from spanledger_collector.demo.provider import StandInProvider
from tests.support.otlp import as_json

APPS = Path(__file__).parent / "senders"
FIXTURES = Path(__file__).parents[1] / "tests" / "collector" / "dialects" / "fixtures"
CASES = (
    *("chat", "chat-stream", "chat-error", "responses", "responses-stream", "embeddings"),
    *("messages", "messages-stream", "messages-error"),
)
PIP = (
    "openai",
    "anthropic",
    "opentelemetry-exporter-otlp-proto-http",
    "opentelemetry-instrumentation>=0.50b0",
)
NPM = ("@opentelemetry/sdk-trace-node", "@opentelemetry/exporter-trace-otlp-proto", "zod")
# Attributes that describe the machine, not the call.
PRIVATE = ("host.", "os.", "process.", "code.", "vcs.", "service.instance.id", "logfire.code.")
TRACEBACKS = ("stacktrace", "stack_trace")


@contextmanager
def sink(bodies: list[bytes]) -> Iterator[str]:
    """The URL of an OTLP endpoint that adds each export of traces to `bodies`."""

    async def export(request: Request) -> Response:
        if request.path_params["signal"] == "traces":
            bodies.append(await request.body())
        return Response(media_type="application/x-protobuf")

    app = Starlette(routes=[Route("/v1/{signal}", export, methods=["POST"])])
    server = uvicorn.Server(uvicorn.Config(app, port=0, log_level="warning"))
    listener = server.config.bind_socket()
    listener.listen()
    threading.Thread(target=server.run, args=([listener],), daemon=True).start()
    yield f"http://127.0.0.1:{listener.getsockname()[1]}"
    server.should_exit = True


def scrubbed(value: Any) -> Any:
    if isinstance(value, list):
        return [scrubbed(item) for item in value if not is_private(item.get("key", ""))]
    if isinstance(value, dict):
        return {name: scrubbed(item) for name, item in value.items()}
    if isinstance(value, str) and ("site-packages" in value or "node_modules" in value):
        return "(a traceback)"
    return value


def is_private(key: str) -> bool:
    return key.startswith(PRIVATE) or key.endswith(TRACEBACKS)


def command(sender: dict[str, Any]) -> list[Any]:
    if "npm" in sender:
        app = shutil.copy(APPS / "app.mjs", node_environment([*sender["npm"], *NPM]))
        return ["node", app, *sender["run"]]
    return [python_environment([*sender["pip"], *PIP]), APPS / "app.py", *sender["run"]]


def capture(sender: dict[str, Any]) -> Iterator[dict[str, Any]]:
    bodies: list[bytes] = []
    with (
        sink(bodies) as endpoint,
        StandInProvider() as provider,
        tempfile.TemporaryDirectory() as home,
    ):
        environment = {
            "PATH": os.environ["PATH"],
            "HOME": home,
            "OTEL_EXPORTER_OTLP_ENDPOINT": endpoint,
            "OTEL_SERVICE_NAME": "capture",
            "OTEL_BSP_SCHEDULE_DELAY": "10",
            "OPENAI_BASE_URL": provider.url + "/v1",
            "OPENAI_API_KEY": "none",
            "ANTHROPIC_BASE_URL": provider.url,
            "ANTHROPIC_API_KEY": "none",
            # Or LiteLLM downloads these.
            "LITELLM_LOCAL_MODEL_COST_MAP": "true",
            "LITELLM_LOCAL_ANTHROPIC_BETA_HEADERS": "true",
            "LITELLM_LOCAL_AUTOROUTER_PRESETS": "true",
            **sender.get("env", {}),
        }
        pipe = subprocess.PIPE
        with subprocess.Popen(
            command(sender), stdin=pipe, stdout=pipe, text=True, env=environment, cwd=home
        ) as app:
            assert app.stdin and app.stdout
            for case in CASES:
                if case.partition("-")[0] not in sender.get("apis", CASES):
                    continue
                status = 400 if case.endswith("error") else 200
                provider.script = replace(provider.script, cache_write_tokens=100, status=status)
                print(case, file=app.stdin, flush=True)
                if "done\n" not in app.stdout:
                    sys.exit(f"The sender failed in the case {case}.")
                yield {"case": case} | scrubbed(json.loads(as_json(b"".join(bodies))))
                bodies.clear()


def main() -> None:
    senders = tomllib.loads((APPS / "senders.toml").read_text())
    for name in sys.argv[1:] or senders:
        lines = [json.dumps(case, separators=(",", ":")) for case in capture(senders[name])]
        (FIXTURES / f"{name}.jsonl").write_text("\n".join(lines) + "\n")
        print(f"{name}: {len(lines)} calls")


if __name__ == "__main__":
    main()
