"""Attribute values as the type that a column needs, whatever type they were sent as."""

from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spanledger_collector import schema

Mask = NDArray[np.bool_]
# NaN stands for "not sent". What was sent and is no number reads as UNREADABLE.
Numbers = NDArray[np.float64]
UNREADABLE = -1.0
# Values by type (text, flag, integer, double, array), for those types that occur: at least one.
Values = Mapping[str, pa.Array]

NO_TEXT = pa.scalar(None, schema.TEXT)
_NOTHING = pa.array(["", "None", "null"])
_TRUE = pa.array(["true", "1", "yes"])
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"
_MONEY_STEP = Decimal(1).scaleb(-schema.MONEY.scale)
_MONEY_LIMIT = 10 ** (schema.MONEY.precision - schema.MONEY.scale)


def to_mask(flags: pa.Array) -> Mask:
    filled = flags.fill_null(False) if flags.null_count else flags
    return np.asarray(filled.to_numpy(zero_copy_only=False))


def coalesce(columns: list[pa.Array]) -> pa.Array | None:
    return pc.coalesce(*columns) if len(columns) > 1 else next(iter(columns), None)


def map_distinct(texts: pa.Array, convert: Callable[[str], object], kind: pa.DataType) -> pa.Array:
    """`convert` over a column, called once for each distinct text."""
    encoded = texts.dictionary_encode()
    converted = [convert(text) for text in encoded.dictionary.to_pylist()]
    return pa.array(converted, kind).take(encoded.indices)


def from_utf8(encoded: pa.Array) -> pa.Array:
    try:
        return encoded.cast(schema.TEXT)
    except pa.ArrowInvalid:
        texts = [each and each.decode(errors="replace") for each in encoded.to_pylist()]
        return pa.array(texts, schema.TEXT)


def without_blanks(texts: pa.Array) -> pa.Array:
    blank = pc.is_in(texts, _NOTHING)
    return pc.if_else(blank, NO_TEXT, texts) if blank.true_count else texts


def as_text(values: Values) -> pa.Array:
    """Of an array, its first item."""
    texts = []
    for kind, part in values.items():
        if kind == "array":
            offsets, items = _items(part)
            texts.append(items.take(pa.array(offsets[:-1], mask=offsets[:-1] == offsets[1:])))
        else:
            texts.append(from_utf8(part))
    return without_blanks(coalesce(texts))


def as_texts(values: Values) -> pa.Array:
    """A lone text is a list with commas, as OTEL_RESOURCE_ATTRIBUTES has no arrays."""
    lists = []
    for kind, part in values.items():
        if kind == "array":
            lists.append(pa.ListArray.from_arrays(*_items(part), mask=part.is_null()))
        else:
            lone = without_blanks(pc.utf8_trim_whitespace(from_utf8(part)))
            lists.append(pc.split_pattern_regex(lone, r"\s*,\s*"))
    return coalesce(lists)


def as_flag(values: Values) -> pa.Array:
    return values["flag"] if values.keys() == {"flag"} else text_as_flag(as_text(values))


def text_as_flag(texts: pa.Array) -> pa.Array:
    return pc.if_else(texts.is_valid(), pc.is_in(pc.ascii_lower(texts), _TRUE), None)


def as_number(values: Values) -> Numbers:
    """Flags and arrays are no numbers, and count as not sent."""
    numbers = np.full(len(next(iter(values.values()))), np.nan)
    for kind, part in values.items():
        if kind == "text":
            numbers = np.fmax(numbers, text_as_number(from_utf8(part)))
        elif kind == "integer":
            numbers = np.fmax(numbers, _floats(part))
        elif kind == "double":
            sent = _floats(part)
            numbers = np.fmax(numbers, np.where(to_mask(pc.is_nan(part)), UNREADABLE, sent))
    return numbers


def text_as_number(texts: pa.Array) -> Numbers:
    trimmed = without_blanks(pc.utf8_trim_whitespace(texts))
    readable = pc.match_substring_regex(trimmed, _NUMBER)
    return _floats(pc.if_else(readable, trimmed, str(UNREADABLE)).cast(pa.float64()))


def text_as_money(text: str) -> Decimal | None:
    """None for an amount that no call can cost, which leaves the call to the catalog."""
    try:
        amount = Decimal(text).quantize(_MONEY_STEP)
        return amount if 0 <= amount < _MONEY_LIMIT else None
    except InvalidOperation:
        return None


def to_counts(numbers: Numbers) -> pa.Array:
    absent = np.isnan(numbers)
    whole = np.where(absent, 0, np.rint(numbers)).astype(np.int64)
    return pa.array(whole, mask=absent if absent.any() else None)


def _floats(numbers: pa.Array) -> Numbers:
    return np.asarray(numbers.to_numpy(zero_copy_only=False), np.float64)


def _items(arrays: pa.StructArray) -> tuple[NDArray[np.int32], pa.Array]:
    """Where each array's texts start, and the texts of all."""
    lists = arrays.field("items")
    offsets, items = lists.offsets.to_numpy(), lists.values.field("text")
    if items.null_count:
        kept_before = np.concatenate([[0], to_mask(items.is_valid()).cumsum()])
        offsets, items = kept_before[offsets].astype(np.int32), items.drop_null()
    return offsets, from_utf8(items)
