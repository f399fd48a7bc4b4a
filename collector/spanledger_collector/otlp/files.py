"""OTLP traces in files. A file's format is told from its content, never from its name."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import pyarrow as pa

from spanledger_collector.errors import InvalidError, SpanledgerError
from spanledger_collector.otlp import limits
from spanledger_collector.otlp.from_json import document_to_protobuf, json_to_protobuf
from spanledger_collector.otlp.json_documents import read_documents
from spanledger_collector.otlp.wire import delimited, read_delimited, read_exactly, read_sized

REQUEST_BYTES = 2 * limits.MIB

_GZIP, _ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"
_PROTOBUF = b"\x0a"  # the tag of resource_spans, and also a line feed
_SIZED_PROTOBUF = re.compile(rb"[\x80-\xff]{0,4}[\x01-\x7f]\x0a")
_HEAD = 256
_JSON_START = re.compile(r"[\s\ufeff]*([{\[][^\0-\x08\x0e-\x19]*)?")
_SIGNALS = {
    f"resource{name}"
    for each in ("spans", "metrics", "logs")
    for name in (each.title(), f"_{each}")
}
# ResourceSpans and ScopeSpans each hold what they describe in one field, and a list in another.
_ABOUT, _ITEMS = 1, 2


@dataclass(frozen=True)
class FileRequest:
    body: bytes  # protobuf, whatever the file's format
    position: int  # bytes of the file read so far


def read_requests(path: Path) -> Iterator[FileRequest]:
    """The file's spans, regrouped into requests of about REQUEST_BYTES.

    Of a file that is damaged, all that precedes the damage is yielded before InvalidError.
    """
    try:
        with path.open("rb") as file:
            requests = (delimited(1, part) for each in _resources(file) for part in _split(each, 2))
            size = path.stat().st_size  # 0 for a pipe
            for body in _joined(requests):
                # Reading text to its end closes the file beneath it.
                yield FileRequest(body, size if file.closed or not size else file.tell())
    except SpanledgerError as error:
        raise type(error)(f"{path}: {error}") from None
    except UnicodeError:
        raise InvalidError(f"{path}: The text is not valid Unicode; save it as UTF-8.") from None
    except EOFError:
        raise InvalidError(f"{path}: The compressed data is cut short.") from None
    except (OSError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InvalidError(f"Cannot read {path}: {reason}.") from None


def _resources(file: io.BufferedReader) -> Iterator[bytes]:
    """Each ResourceSpans message."""
    stream = _decompressed(file)
    head = stream.peek(_HEAD)[:_HEAD]
    encoding = json.detect_encoding(head)
    if _JSON_START.fullmatch(head.decode(encoding, "ignore")):
        with io.TextIOWrapper(stream, encoding, "surrogateescape") as text:
            for line, document in read_documents(text):
                yield from _resources_of_json(document, line)
    elif head.startswith(_PROTOBUF):
        yield from _resources_of_protobuf(stream)
    elif head[4:].startswith((_PROTOBUF, b"{", _ZSTD)) and head[0] < _PROTOBUF[0]:
        yield from _resources_of_frames(stream)
    elif _SIZED_PROTOBUF.match(head):
        for message in read_sized(stream):
            yield from _resources_of_protobuf(io.BytesIO(message))
    else:
        raise InvalidError("This is not OTLP: it starts as neither JSON nor protobuf does.")


def _decompressed(file: io.BufferedReader) -> io.BufferedReader:
    head = file.peek(len(_ZSTD))
    if head.startswith(_GZIP):
        return io.BufferedReader(gzip.GzipFile(fileobj=file))
    if head.startswith(_ZSTD):
        return io.BufferedReader(pa.CompressedInputStream(file, "zstd"))
    return file


def _resources_of_protobuf(stream: IO[bytes]) -> Iterator[bytes]:
    return (payload for field, payload in read_delimited(stream) if field == 1)


def _resources_of_frames(stream: IO[bytes]) -> Iterator[bytes]:
    """The Collector's file exporter puts four bytes of length before each binary message."""
    while prefix := stream.read(4):
        size = int.from_bytes(prefix + read_exactly(stream, 4 - len(prefix)))
        message = read_exactly(stream, size)
        if message.startswith(_ZSTD):
            with pa.CompressedInputStream(pa.BufferReader(message), "zstd") as compressed:
                message = compressed.read(limits.BODY_BYTES + 1)
            limits.check_body(len(message), ", once decompressed,")
        if message.startswith(b"{"):
            message = json_to_protobuf(message)
        yield from _resources_of_protobuf(io.BytesIO(message))


def _resources_of_json(document: object, line: int) -> Iterator[bytes]:
    for request in document if isinstance(document, list) else [document]:
        if not isinstance(request, dict) or (request and _SIGNALS.isdisjoint(request)):
            raise InvalidError(f'The JSON on line {line} is not OTLP: it has no "resourceSpans".')
        try:
            body = document_to_protobuf(request)
        except InvalidError as error:
            raise InvalidError(f"Line {line}: {error}") from None
        yield from _resources_of_protobuf(io.BytesIO(body))


def _split(message: bytes, levels: int) -> Iterator[bytes]:
    """A large ResourceSpans (two levels above spans) or ScopeSpans (one) as several small ones."""
    if len(message) <= REQUEST_BYTES or not levels:
        yield message
        return
    fields = list(read_delimited(io.BytesIO(message)))
    about = b"".join(delimited(_ABOUT, payload) for field, payload in fields if field == _ABOUT)
    items = (
        delimited(_ITEMS, part)
        for field, payload in fields
        if field == _ITEMS
        for part in _split(payload, levels - 1)
    )
    for some in _joined(items):
        yield about + some


def _joined(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Repeated fields joined end to end, which is how protobuf makes a list of them."""
    held = bytearray()
    try:
        for piece in pieces:
            if held and len(held) + len(piece) > REQUEST_BYTES:
                yield bytes(held)
                held.clear()
            held += piece
    except Exception:
        if held:
            yield bytes(held)
        raise
    if held:
        yield bytes(held)
