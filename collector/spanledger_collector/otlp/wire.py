"""Protobuf's wire format, for the few places that write or cut messages by hand."""

from collections.abc import Iterator
from typing import IO

from spanledger_collector.errors import InvalidError, TooLargeError
from spanledger_collector.otlp import limits

VARINT, FIXED64, DELIMITED, FIXED32 = 0, 1, 2, 5
_FIXED_SIZES = {FIXED64: 8, FIXED32: 4}
_MALFORMED = "This is not OTLP protobuf, or it is cut short."


def varint(number: int) -> bytes:
    number &= 2**64 - 1
    encoded = bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def tagged(field: int, wire_type: int, payload: bytes) -> bytes:
    """A field whose number is under 16, as all of OTLP's trace fields that matter are."""
    return b"%c%b" % (field << 3 | wire_type, payload)


def delimited(field: int, payload: bytes) -> bytes:
    size = len(payload)
    if size <= 0x7F:
        return b"%c%c%b" % (field << 3 | DELIMITED, size, payload)
    return tagged(field, DELIMITED, varint(size) + payload)


def read_delimited(stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """The number and payload of each length-delimited field of a message; others are skipped."""
    while first := stream.read(1):
        field, wire_type = divmod(_read_varint(stream, first), 8)
        if wire_type == DELIMITED:
            yield field, read_exactly(stream, _read_varint(stream, read_exactly(stream, 1)))
        elif wire_type == VARINT:
            _read_varint(stream, read_exactly(stream, 1))
        elif wire_type in _FIXED_SIZES:
            read_exactly(stream, _FIXED_SIZES[wire_type])
        else:
            raise InvalidError(_MALFORMED)


def read_sized(stream: IO[bytes]) -> Iterator[bytes]:
    """Messages that each follow their length as a varint."""
    while first := stream.read(1):
        yield read_exactly(stream, _read_varint(stream, first))


def read_exactly(stream: IO[bytes], size: int) -> bytes:
    if size > limits.FILE_MESSAGE_BYTES:
        raise TooLargeError(
            f"A message is over the limit of {limits.FILE_MESSAGE_BYTES // limits.MIB} MiB."
        )
    payload = stream.read(size)
    if len(payload) < size:
        raise InvalidError(_MALFORMED)
    return payload


def _read_varint(stream: IO[bytes], byte: bytes) -> int:
    number = 0
    for shift in range(0, 64, 7):
        number |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            return number
        byte = read_exactly(stream, 1)
    raise InvalidError(_MALFORMED)
