"""Counts tokens offline."""


def weigh(text: str) -> float:
    return len(text) / 4


def count_tokens(text: str) -> int:
    return round(weigh(text))
