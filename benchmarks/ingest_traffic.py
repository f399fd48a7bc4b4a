"""Simulated calls as OTLP requests, and the plain loop that reads them."""

import random
import statistics
import struct
import time
from collections.abc import Sequence
from functools import cache

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import KeyValue

from spanledger_collector.otlp.wire import FIXED64, delimited, tagged
from tests.support.otlp import any_value

BATCH = 512
_CALLS_A_SECOND = 1000  # in the spans' own time
_MODELS = (
    ("openai", "gpt-4o", "gpt-4o-2024-08-06", "api.openai.com"),
    ("openai", "gpt-4o-mini", "gpt-4o-mini-2024-07-18", "api.openai.com"),
    ("anthropic", "claude-sonnet-4-5", "claude-sonnet-4-5-20250929", "api.anthropic.com"),
    ("gcp.gemini", "gemini-2.5-flash", "gemini-2.5-flash", "generativelanguage.googleapis.com"),
)


def _attribute(key: str, value: object, field: int = 9) -> bytes:
    value = list(value) if isinstance(value, tuple) else value
    return delimited(field, KeyValue(key=key, value=any_value(value)).SerializeToString())


_repeated = cache(_attribute)


def _attributes(rng: random.Random) -> bytes:
    """Seventeen of them."""
    provider, request_model, model, host = rng.choice(_MODELS)
    input_tokens = rng.randrange(100, 8000)
    repeating = {
        "gen_ai.operation.name": "chat",
        "gen_ai.provider.name": provider,
        "gen_ai.request.model": request_model,
        "gen_ai.request.stream": True,
        "gen_ai.response.model": model,
        "gen_ai.response.finish_reasons": ("stop",),
        "gen_ai.usage.input_tokens": input_tokens,
        "gen_ai.usage.output_tokens": rng.randrange(10, 1000),
        "gen_ai.usage.cache_read.input_tokens": rng.randrange(input_tokens) // 128 * 128,
        "gen_ai.agent.name": f"agent-{rng.randrange(8)}",
        "gen_ai.conversation.id": f"session-{rng.randrange(20_000)}",
        "server.address": host,
        "server.port": 443,
        "spanledger.project": f"project-{rng.randrange(5)}",
        "user.id": f"user-{rng.randrange(1000)}",
    }
    return (
        b"".join(_repeated(key, value) for key, value in repeating.items())
        + _attribute("gen_ai.response.id", f"chatcmpl-{rng.randbytes(12).hex()}")
        + _attribute("gen_ai.response.time_to_first_chunk", rng.uniform(0.1, 0.5))
    )


def requests(batches: int, calls_per_trace: int, seed: int) -> list[bytes]:
    """Calls that end about now. Those of one trace share a parent, which is not sent."""
    rng = random.Random(seed)
    resource = delimited(1, _attribute("service.name", "benchmark", field=1))
    scope = delimited(1, delimited(1, b"spanledger"))
    step = 10**9 // _CALLS_A_SECOND
    start = time.time_ns() - batches * BATCH * step
    bodies = []
    for _ in range(batches):
        spans = []
        for place in range(BATCH):
            if place % calls_per_trace == 0:
                family = delimited(1, rng.randbytes(16)) + delimited(4, rng.randbytes(8))
            start += step
            end = start + rng.randrange(500, 5000) * 10**6
            times = (tagged(n, FIXED64, struct.pack("<Q", t)) for n, t in ((7, start), (8, end)))
            head = family + delimited(2, rng.randbytes(8)) + delimited(5, b"chat") + b"".join(times)
            spans.append(delimited(2, head + _attributes(rng)))
        bodies.append(delimited(1, resource + delimited(2, scope + b"".join(spans))))
    return bodies


def plain_loop_seconds(bodies: Sequence[bytes]) -> float:
    """CPU a span to parse the protobuf and read its attributes into a dict; the batches' median."""
    seconds = []
    for body in bodies:
        began = time.thread_time()
        spans = [
            {
                each.key: getattr(each.value, each.value.WhichOneof("value") or "")
                for each in span.attributes
            }
            for resource in ExportTraceServiceRequest.FromString(body).resource_spans
            for scope in resource.scope_spans
            for span in scope.spans
        ]
        seconds.append((time.thread_time() - began) / len(spans))
    return statistics.median(seconds)
