"""Token counts made to agree with the convention: every total includes its subsets."""

import numpy as np

from spanledger_collector.dialects.values import Mask, Numbers

_CACHE = ("cache_read_tokens", "cache_write_tokens")
_REASONING = ("reasoning_tokens",)
# A count, and parts of it that do not overlap each other.
_Parts = tuple[tuple[str, tuple[str, ...]], ...]
_INNER_PARTS: _Parts = (
    ("cache_write_tokens", ("cache_write_1h_tokens",)),
    ("cache_read_tokens", ("cache_audio_read_tokens",)),
    ("input_audio_tokens", ("cache_audio_read_tokens",)),
)
_MODALITIES: _Parts = (
    ("input_tokens", ("input_audio_tokens", "input_image_tokens", "input_video_tokens")),
    ("output_tokens", ("output_audio_tokens", "output_image_tokens")),
)


def normalise_usage(
    usage: dict[str, Numbers],
    total: Numbers | None,
    input_excludes_cache: Mask,
    output_excludes_reasoning: Mask,
) -> None:
    """Repair `usage` in place.

    A count leaves out its subset if the dialect is known to, if the subset is the larger, or if
    the sender's own total exceeds input plus output by just that subset.
    """
    for whole, parts in _INNER_PARTS:
        _raise_to_fit(usage, whole, parts)

    sent = _sum(usage, ("input_tokens", "output_tokens"))
    surplus = np.nan if total is None or sent is None else total - sent
    both = _sum(usage, _CACHE + _REASONING)
    for whole, parts, excluded in (
        ("input_tokens", _CACHE, input_excludes_cache),
        ("output_tokens", _REASONING, output_excludes_reasoning),
    ):
        if (subset := _sum(usage, parts)) is None:
            continue
        given = usage.get(whole, np.full_like(subset, np.nan))
        known = np.nan_to_num(given)
        left_out = excluded | (known < subset) | (surplus == subset) | (surplus == both)
        usage[whole] = np.where(left_out & (subset > 0), known + subset, given)
        surplus = np.where(surplus == subset, np.nan, surplus)

    for whole, parts in _MODALITIES:
        _raise_to_fit(usage, whole, parts)


def _sum(usage: dict[str, Numbers], names: tuple[str, ...]) -> Numbers | None:
    """With zero for a count that a span lacks; None if no span has any."""
    counts = [np.fmax(usage[name], 0) for name in names if name in usage]
    return sum(counts[1:], counts[0]) if counts else None


def _raise_to_fit(usage: dict[str, Numbers], whole: str, parts: tuple[str, ...]) -> None:
    if (least := _sum(usage, parts)) is not None:
        usage[whole] = np.fmax(usage.get(whole, np.nan), np.where(least > 0, least, np.nan))
