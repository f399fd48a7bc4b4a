"""JSON documents one after another, a line each or spread over many."""

import json
import re
from collections.abc import Iterator
from typing import IO, Any

from spanledger_collector.errors import InvalidError, TooLargeError
from spanledger_collector.otlp import limits
from spanledger_collector.otlp.from_json import check_nesting

# Files that were joined end to end hold a byte-order mark at each seam; DOS ends a file with ^Z.
_BETWEEN = re.compile(r"[\s\ufeff\x1a]*")
_DECODER = json.JSONDecoder()


def read_documents(stream: IO[str]) -> Iterator[tuple[int, Any]]:
    """Each document, with the number of the line that it starts on."""
    text, line = "", 1
    while more := _whole_lines(stream, max(len(text), limits.MIB)):
        text, start = text + more, 0
        while True:
            gap = _BETWEEN.match(text, start)
            assert gap
            line, start = line + gap[0].count("\n"), gap.end()
            if (parsed := _parse(text, start, line)) is None:
                break
            document, end = parsed
            yield line, document
            line, start = line + text.count("\n", start, end), end
        text = text[start:]
        if len(text) > limits.FILE_MESSAGE_BYTES:
            raise _too_large()
    if text:
        raise InvalidError(f"The JSON that starts on line {line} is cut short.")


def _whole_lines(stream: IO[str], at_least: int) -> str:
    """No JSON token spans lines, so a document in these can only be cut between two tokens."""
    text = stream.read(at_least) + stream.readline(limits.FILE_MESSAGE_BYTES)
    if len(text) >= at_least + limits.FILE_MESSAGE_BYTES:
        raise _too_large()
    return text


def _parse(text: str, start: int, line: int) -> tuple[Any, int] | None:
    """The document at `start` and where it ends, or None if it goes on past `text`."""
    try:
        document, end = _DECODER.raw_decode(text, start)
    except json.JSONDecodeError as error:
        if error.pos == len(text):
            return None
        line += text.count("\n", start, error.pos)
        problem = error.msg.removesuffix(" at").removesuffix(" starting")
        raise InvalidError(
            f"Line {line}, column {error.colno} is not valid JSON: {problem}."
        ) from None
    except (RecursionError, ValueError):
        check_nesting(text[start:].encode(errors="replace"))
        raise InvalidError(f"The JSON that starts on line {line} has an endless number.") from None
    try:
        check_nesting(text[start:end].encode())
    except UnicodeEncodeError as error:
        line += text.count("\n", start, start + error.start)
        raise InvalidError(f"Line {line} is not valid UTF-8; save the file as UTF-8.") from None
    return document, end


def _too_large() -> TooLargeError:
    return TooLargeError(
        f"A JSON document is over the limit of {limits.FILE_MESSAGE_BYTES // limits.MIB} MiB; "
        "save it as JSON Lines."
    )
