"""A provider's answer, as the cache keeps it."""

import itertools
import json
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self


class DamagedError(Exception):
    """Stored bytes are not those that were written."""


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]
    chunks: Sequence[bytes]  # with no Content-Encoding; for gRPC, one a message
    usage: Mapping[str, int]  # by ledger column

    def packed(self) -> bytes:
        head = [self.status, self.headers, list(map(len, self.chunks)), self.usage]
        data = b"".join((json.dumps(head).encode(), b"\n", *self.chunks))
        return zlib.crc32(data).to_bytes(4) + data

    @classmethod
    def unpacked(cls, packed: object) -> Self:
        # SQLite notices damage to its own structure, but not to the content.
        if not isinstance(packed, bytes) or zlib.crc32(packed[4:]).to_bytes(4) != packed[:4]:
            raise DamagedError
        head, _, body = packed[4:].partition(b"\n")
        status, headers, lengths, usage = json.loads(head)
        bounds = itertools.pairwise(itertools.accumulate(lengths, initial=0))
        return cls(status, headers, [body[start:end] for start, end in bounds], usage)
