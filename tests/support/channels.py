"""Local places for alerts to arrive: an HTTP server, an SMTP server, and an event stream."""

import email
import email.policy
import json
import socket
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

SECRET = "a-secret-to-sign-with"


@dataclass
class Post:
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


@dataclass
class Receiver:
    """Answers with each of `statuses`, then with 200, while `answering` is set."""

    statuses: list
    url: str = ""
    posts: list = field(default_factory=list)
    answering: threading.Event = field(default_factory=threading.Event)

    def channel(self, **more):
        return {"webhook": self.url, "secret": SECRET, **more}

    def notices(self, type):
        return [post.json for post in self.posts if post.json["type"] == type]


@contextmanager
def http_receiver(*statuses):
    receiver = Receiver(list(statuses))
    receiver.answering.set()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["content-length"]))
            status = receiver.statuses.pop(0) if receiver.statuses else 200
            receiver.posts.append(Post({k.lower(): v for k, v in self.headers.items()}, body))
            receiver.answering.wait()
            self.send_response(status)
            self.send_header("content-length", "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        receiver.url = f"http://127.0.0.1:{server.server_port}/hook/private-token"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.answering.set()
            server.shutdown()


class Mailbox:
    def __init__(self, port):
        self.url = f"mailto://127.0.0.1:{port}?from=ledger@example.com&to=ops@example.com"
        self.messages = []

    async def handle_DATA(self, server, session, envelope):
        self.messages.append(email.message_from_bytes(envelope.content, policy=email.policy.SMTP))
        return "250 OK"


@contextmanager
def smtp_server():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    mailbox = Mailbox(port)
    controller = Controller(mailbox, hostname="127.0.0.1", port=port, ready_timeout=60)
    controller.start()
    try:
        yield mailbox
    finally:
        controller.stop()


def parse_events(lines):
    """Each server-sent event as (id, type, data)."""
    fields = {}
    for line in lines:
        if line:
            name, _, value = line.partition(": ")
            fields[name] = value
        else:
            if "data" in fields:
                yield int(fields["id"]), fields["event"], json.loads(fields["data"])
            fields = {}


def past_events(client, after=0, **query):
    headers = {"last-event-id": str(after)}
    reply = client.get("/v1/events", params={"follow": False, **query}, headers=headers)
    return list(parse_events(reply.raise_for_status().text.split("\n")))
