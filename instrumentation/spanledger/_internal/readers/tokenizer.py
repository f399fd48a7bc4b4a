"""Counts tokens offline, from the shape of the text and with no vocabulary.

Each character becomes a letter that names its class, and each short pattern of classes has a
weight. `benchmarks/tokenizer.py` fits the weights to o200k_base and measures the error.
"""

_CLASS_OF_BYTES = {
    b"a": range(ord("a"), ord("z") + 1),
    b"A": range(ord("A"), ord("Z") + 1),
    b"0": range(ord("0"), ord("9") + 1),
    b" ": b" \t",
    b"\n": b"\n\r",
    # Other characters go by the first byte of their UTF-8.
    b"e": range(0xC2, 0xCD),  # accented Latin
    b"c": range(0xCD, 0xE0),  # Greek, Cyrillic, Hebrew, Arabic
    b"i": [0xE0],  # Indic scripts, Thai
    b"v": [0xE1],  # Vietnamese, Georgian
    b"k": [0xE3],  # kana
    b"z": range(0xE4, 0xEA),  # Han
    b"h": range(0xEA, 0xEE),  # Hangul
    b"*": range(0xF0, 0xF8),  # emoji
}
_CLASS = {byte: name for name, members in _CLASS_OF_BYTES.items() for byte in members}
_TRANSLATION = b"".join(_CLASS.get(byte, b".") for byte in range(256))
_CONTINUATION_BYTES = bytes(range(0x80, 0xC0))

WEIGHTS = {
    b" a": 0.82,
    b" A": 1.28,
    b".a": 0.93,
    b".A": 1.04,
    b"\na": 0.49,
    b"\nA": 1.2,
    b"aA": 1.05,
    b"0A": 0.84,
    b"A": 0.16,
    b"aaaa": 0.18,
    b"aaaaaaaa": 0.49,
    b"000": 0.52,
    b" 0": 1.42,
    b".0": 1.19,
    b"a0": 1.89,
    b"A0": 2.82,
    b".": 0.17,
    b"a.": 0.31,
    b" .": 1.49,
    b"0.": 0.02,
    b"\n": 0.23,
    b"\n ": 0.36,
    b"  ": 0.07,
    b"e": 0.94,
    b"c": 0.06,
    b" c": 1.46,
    b"i": 0.38,
    b"k": 0.69,
    b"z": 0.8,
    b"h": 0.69,
    b"*": 1.5,
}


def classes(text: str) -> bytes:
    """With a space in front, so that the first word starts as every other does."""
    return b" " + text.encode("utf-8", "replace").translate(_TRANSLATION, _CONTINUATION_BYTES)


def weigh(text: str) -> float:
    """The unrounded count, which adds up over the pieces of a long text."""
    shape = classes(text)
    return sum(weight * shape.count(pattern) for pattern, weight in WEIGHTS.items())


def count_tokens(text: str) -> int:
    return max(1, round(weigh(text))) if text else 0
