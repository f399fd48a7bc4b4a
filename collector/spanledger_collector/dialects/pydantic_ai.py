"""Pydantic AI, with or without Logfire. An agent's span adds up the usage of its run."""

from spanledger_collector.dialects import genai, logfire
from spanledger_collector.dialects.dialect import Dialect, Rank, preferring

_DETAILS = "gen_ai.usage.details."
_RUN = "gen_ai.aggregated_usage."

DIALECT = Dialect(
    rank=Rank.EXACT,
    scopes=("pydantic-ai",),
    fields=preferring(
        logfire.ANNOUNCEMENT,
        genai.FIELDS,
        {
            "request_model": ("model_name",),
            "agent": ("agent_name",),
            "input_tokens": (_RUN + "input_tokens",),
            "output_tokens": (_RUN + "output_tokens",),
            "cache_read_tokens": (_DETAILS + "cache_read_tokens", _RUN + "cache_read.input_tokens"),
            "cache_write_tokens": (
                _DETAILS + "cache_write_tokens",
                _RUN + "cache_creation.input_tokens",
            ),
            "reasoning_tokens": (
                _DETAILS + "reasoning_tokens",
                _DETAILS + "thoughts_tokens",
                _RUN + "reasoning.output_tokens",
            ),
            "input_audio_tokens": (_DETAILS + "input_audio_tokens",),
            "output_audio_tokens": (_DETAILS + "output_audio_tokens",),
            "cache_audio_read_tokens": (_DETAILS + "cache_audio_read_tokens",),
        },
    ),
    kinds=logfire.KINDS,
)
