"""Attribute values as the type that a column needs, whatever type they were sent as."""

from collections.abc import Callable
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

NO_TEXT = pa.scalar(None, schema.TEXT)
_NOTHING = pa.array(["", "None", "null"])
_TRUE = pa.array(["true", "1", "yes"])
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?$"
_MONEY_STEP = Decimal(1).scaleb(-schema.MONEY.scale)
_MONEY_LIMIT = 10 ** (schema.MONEY.precision - schema.MONEY.scale)


def to_mask(flags: pa.Array) -> Mask:
    filled = flags.fill_null(False) if flags.null_count else flags
    return np.asarray(filled.to_numpy(zero_copy_only=False))


def any_valid(array: pa.Array) -> bool:
    return bool(array.null_count < len(array))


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


def as_text(values: pa.StructArray) -> pa.Array:
    """Of an array, its first item."""
    texts = from_utf8(values.field("text"))
    if texts.null_count:
        for name in ("integer", "double", "flag"):
            if any_valid(other := values.field(name)):
                texts = pc.coalesce(texts, other.cast(schema.TEXT))
        if any_valid(values.field("array")):
            offsets, items = _items(values)
            firsts = pa.array(offsets[:-1], mask=offsets[:-1] == offsets[1:])
            texts = pc.coalesce(texts, items.take(firsts))
    return without_blanks(texts)


def as_texts(values: pa.StructArray) -> pa.Array:
    """A lone text is a list with commas, as OTEL_RESOURCE_ATTRIBUTES has no arrays."""
    offsets, items = _items(values)
    is_array = values.field("array").is_valid()
    lists = pa.ListArray.from_arrays(offsets, items, mask=pc.invert(is_array))
    if any_valid(texts := values.field("text")):
        lone = without_blanks(pc.utf8_trim_whitespace(from_utf8(texts)))
        lists = pc.coalesce(lists, pc.split_pattern_regex(lone, r"\s*,\s*"))
    return lists


def as_flag(values: pa.StructArray) -> pa.Array:
    flags = values.field("flag")
    return text_as_flag(as_text(values)) if flags.null_count else flags


def text_as_flag(texts: pa.Array) -> pa.Array:
    return pc.if_else(texts.is_valid(), pc.is_in(pc.ascii_lower(texts), _TRUE), None)


def as_number(values: pa.StructArray) -> Numbers:
    numbers = _floats(values.field("integer"))
    if any_valid(doubles := values.field("double")):
        sent = np.nan_to_num(_floats(doubles), nan=UNREADABLE)
        numbers = np.where(to_mask(doubles.is_valid()), sent, numbers)
    if any_valid(texts := values.field("text")):
        numbers = np.where(np.isnan(numbers), text_as_number(from_utf8(texts)), numbers)
    return numbers


def text_as_number(texts: pa.Array) -> Numbers:
    trimmed = without_blanks(pc.utf8_trim_whitespace(texts))
    readable = pc.match_substring_regex(trimmed, _NUMBER)
    numbers = _floats(pc.if_else(readable, trimmed, str(UNREADABLE)).cast(pa.float64()))
    return np.clip(numbers, UNREADABLE, np.finfo(np.float64).max)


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


def _items(values: pa.StructArray) -> tuple[NDArray[np.int32], pa.Array]:
    """The texts in the values that are arrays, and where each value's texts start."""
    lists = values.field("array").field("items")
    offsets, items = lists.offsets.to_numpy(), lists.values.field("text")
    if items.null_count:
        kept_before = np.concatenate([[0], to_mask(items.is_valid()).cumsum()])
        offsets, items = kept_before[offsets].astype(np.int32), items.drop_null()
    return offsets, from_utf8(items)
