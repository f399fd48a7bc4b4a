"""Pydantic AI, with or without Logfire. An agent's span adds up the usage of its run."""

from spanledger_collector.dialects import genai, logfire
from spanledger_collector.dialects.dialect import Dialect, Rank, preferring

_DETAILS = "gen_ai.usage.details."
_RUN = "gen_ai.aggregated_usage."
# Details go by Pydantic AI's own names, or by the provider's.
_CACHE_READS = (
    _DETAILS + "cache_read_tokens",
    _DETAILS + "cache_read_input_tokens",
    _DETAILS + "cached_tokens",
    _DETAILS + "cached_content_tokens",
)
_CACHE_WRITES = (_DETAILS + "cache_write_tokens", _DETAILS + "cache_creation_input_tokens")
_REASONING = (_DETAILS + "reasoning_tokens", _DETAILS + "thoughts_tokens")

DIALECT = Dialect(
    rank=Rank.EXACT,
    scopes=("pydantic-ai",),
    markers=(*_CACHE_READS, *_CACHE_WRITES, *_REASONING),
    fields=preferring(
        logfire.ANNOUNCEMENT,
        genai.FIELDS,
        {
            "request_model": ("model_name",),
            "agent": ("agent_name",),
            "input_tokens": (_RUN + "input_tokens",),
            "output_tokens": (_RUN + "output_tokens",),
            "cache_read_tokens": (*_CACHE_READS, _RUN + "cache_read.input_tokens"),
            "cache_write_tokens": (*_CACHE_WRITES, _RUN + "cache_creation.input_tokens"),
            "reasoning_tokens": (*_REASONING, _RUN + "reasoning.output_tokens"),
            "input_audio_tokens": (_DETAILS + "input_audio_tokens",),
            "output_audio_tokens": (_DETAILS + "output_audio_tokens",),
            "cache_audio_read_tokens": (_DETAILS + "cache_audio_read_tokens",),
        },
    ),
    kinds=logfire.KINDS,
)
