"""OTLP requests for tests, built with the protocol's own classes."""

import base64
import json
import os

from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.common.v1.common_pb2 import AnyValue, KeyValue
from opentelemetry.proto.trace.v1.trace_pb2 import Span

START_NS = 1_780_000_000 * 10**9  # 2026-05-28T20:26:40Z
PROTOBUF = {"content-type": "application/x-protobuf"}
CALL = {
    "gen_ai.operation.name": "chat",
    "gen_ai.provider.name": "openai",
    "gen_ai.request.model": "gpt-4o",
    "gen_ai.usage.input_tokens": 1000,
    "gen_ai.usage.output_tokens": 200,
}
_VALUE_FIELDS = {
    bool: "bool_value",
    int: "int_value",
    float: "double_value",
    str: "string_value",
    bytes: "bytes_value",
}


def any_value(value: object) -> AnyValue:
    if isinstance(value, list):
        return AnyValue(array_value={"values": [any_value(item) for item in value]})
    if isinstance(value, dict):
        return AnyValue(kvlist_value={"values": key_values(value)})
    return AnyValue(**{_VALUE_FIELDS[type(value)]: value})


def key_values(attributes):
    """An attribute whose value is None is left out."""
    return [KeyValue(key=k, value=any_value(v)) for k, v in attributes.items() if v is not None]


def span(attributes=CALL, *, parent=None, start=START_NS, end=None, **fields):
    """A span with new ids; `parent` is another span, and `fields` are those of the message."""
    defaults = {
        "trace_id": parent.trace_id if parent else os.urandom(16),
        "span_id": os.urandom(8),
        "parent_span_id": parent.span_id if parent else b"",
        "name": "a span",
        "start_time_unix_nano": start,
        "end_time_unix_nano": start + 10**9 if end is None else end,
        "attributes": key_values(attributes),
    }
    return Span(**defaults | fields)


def request(*spans, scope="tests", resource=None):
    """The protobuf body of an export request. Two bodies joined are one request."""
    group = {
        "resource": {"attributes": key_values(resource or {})},
        "scope_spans": [{"scope": {"name": scope}, "spans": spans}],
    }
    return ExportTraceServiceRequest(resource_spans=[group]).SerializeToString()


def as_json(body: bytes) -> bytes:
    """The same request in OTLP/JSON."""
    message = ExportTraceServiceRequest.FromString(body)
    document = MessageToDict(message, use_integers_for_enums=True)
    for group in document.get("resourceSpans", ()):
        for scope in group.get("scopeSpans", ()):
            for each in scope.get("spans", ()):
                for name in {"traceId", "spanId", "parentSpanId"} & set(each):
                    each[name] = base64.b64decode(each[name]).hex()
    return json.dumps(document).encode()
