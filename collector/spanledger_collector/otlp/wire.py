"""Protobuf's wire format, for the few places that write or cut messages by hand."""

VARINT, FIXED64, DELIMITED, FIXED32 = 0, 1, 2, 5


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
