"""JSON in which money is a number with all its digits."""

from decimal import Decimal
from typing import Any

import msgspec


def _plain(value: Any) -> object:
    if hasattr(value, "model_dump"):
        return value.model_dump(by_alias=True)
    return value.item() if hasattr(value, "item") else str(value)


_encoder = msgspec.json.Encoder(enc_hook=_plain, decimal_format="number")
_decoder = msgspec.json.Decoder(float_hook=Decimal)


def dump_json(value: object) -> bytes:
    """Takes pydantic models, dataclasses and times too. NaN and infinity become null."""
    return _encoder.encode(value)


def load_json(text: bytes | str) -> Any:
    """A number with a fraction or an exponent becomes a Decimal."""
    return _decoder.decode(text)
