"""The HTTP requests that the demo makes of the stand-in provider."""

import random

import httpx2

from spanledger_collector.demo.workloads import Workload

_PATHS = {"anthropic": "/v1/messages", "openai": "/v1/chat/completions"}


def call(provider: httpx2.Client, workload: Workload) -> None:
    size = random.lognormvariate(-0.1, 0.45)
    inputs = int(workload.input_tokens * size)
    wanted = {
        "input-tokens": inputs,
        "cache-read-tokens": int(inputs * workload.cached),
        "output-tokens": int(workload.output_tokens * size),
        "reasoning-tokens": 0,
        "status": 429 if random.random() < 0.015 else 200,
        "delay": round(random.uniform(0.02, 0.12), 3),
        "chunk-delay": 0.01,
    }
    headers = {f"x-stand-in-{name}": str(value) for name, value in wanted.items()}
    if workload.operation == "chat":
        provider.post(_PATHS[workload.provider], json=_chat_request(workload), headers=headers)
    else:
        body = {"model": workload.model, "input": "Simulated."}
        provider.post("/v1/embeddings", json=body, headers=headers)


def _chat_request(workload: Workload) -> dict[str, object]:
    body: dict[str, object] = {
        "model": workload.model,
        "max_tokens": 8192,
        "messages": [{"role": "user", "content": "Simulated."}],
        "stream": workload.stream,
    }
    if workload.stream and workload.provider == "openai":
        body["stream_options"] = {"include_usage": True}
    return body
