"""Small HTTP servers for the instrumentation's tests: an OTLP sink and a scripted provider."""

import gzip
import json
import socket
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


@dataclass
class Received:
    method: str
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Reply:
    """A chunk is bytes to send, seconds to wait, an Event to wait for, or None to hang up."""

    chunks: list = field(default_factory=list)
    status: int = 200
    headers: dict = field(default_factory=dict)

    @classmethod
    def json(cls, document, status=200):
        return cls([json.dumps(document).encode()], status, {"content-type": "application/json"})

    @classmethod
    def events(cls, *events):
        """Server-sent events. A dict becomes an event, named by its `type` if it has one."""
        chunks = [_event(each) if isinstance(each, dict) else each for each in events]
        return cls(chunks, headers={"content-type": "text/event-stream"})


def _event(document):
    name = f"event: {document['type']}\n" if "type" in document else ""
    return f"{name}data: {json.dumps(document)}\n\n".encode()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def _serve(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        reply = self.server.owner.answer(Received(self.command, self.path, headers, body))
        self.send_response_only(reply.status)
        for name, value in {**reply.headers, "transfer-encoding": "chunked"}.items():
            self.send_header(name, value)
        self.end_headers()
        for chunk in reply.chunks:
            if chunk is None:
                self.close_connection = True
                return
            if isinstance(chunk, threading.Event):
                chunk.wait(30)
            elif not isinstance(chunk, bytes):
                time.sleep(chunk)
            elif chunk:
                self.wfile.write(b"%x\r\n%b\r\n" % (len(chunk), chunk))
        self.wfile.write(b"0\r\n\r\n")

    do_GET = do_POST = _serve


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request, client_address):
        """Clients hang up on purpose here."""


class ScriptedServer:
    """Answers with `reply`, which may be a function of the request."""

    def __init__(self, port=0):
        self.requests = []
        self.reply = Reply()
        self._server = _Server(("127.0.0.1", port), _Handler)
        self._server.owner = self
        self.port = self._server.server_address[1]
        self.url = f"http://127.0.0.1:{self.port}"

    def answer(self, request):
        self.requests.append(request)
        return self.reply(request) if callable(self.reply) else self.reply

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self._server.shutdown()
        self._server.server_close()


class SunkSpan(dict):
    """A span's attributes, with the message itself as `.proto` and its `.resource` and `.scope`."""


class Sink(ScriptedServer):
    """Keeps the spans of the OTLP requests that it answers with 200."""

    def __init__(self, port=0):
        super().__init__(port)
        self.accepted = []

    def answer(self, request):
        if request.path.endswith(("/traces", "/metrics")):
            reply = super().answer(request)
            if reply.status == 200:
                self.accepted.append(request)
            return reply
        return Reply(status=404)

    def messages(self, path="/v1/traces", kind=ExportTraceServiceRequest):
        for request in list(self.accepted):
            if request.path.endswith(path):
                zipped = request.headers.get("content-encoding") == "gzip"
                yield kind.FromString(gzip.decompress(request.body) if zipped else request.body)

    @property
    def span_ids(self):
        return [span.span_id for _, _, span in self._walk()]

    @property
    def spans(self):
        spans = []
        for resource, scope, span in self._walk():
            spans.append(SunkSpan(_attributes(span)))
            vars(spans[-1]).update(proto=span, resource=_attributes(resource), scope=scope.name)
        return spans

    @property
    def metric_names(self):
        return {
            metric.name
            for message in self.messages("/v1/metrics", ExportMetricsServiceRequest)
            for resource in message.resource_metrics
            for scope in resource.scope_metrics
            for metric in scope.metrics
        }

    def _walk(self):
        for message in self.messages():
            for resource in message.resource_spans:
                for scope in resource.scope_spans:
                    for span in scope.spans:
                        yield resource.resource, scope.scope, span


def _attributes(message):
    return {pair.key: _value(pair.value) for pair in message.attributes}


def _value(value):
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return [_value(each) for each in value.array_value.values]
    return getattr(value, kind)
