"""The spans that Anthropic's SDKs emit by themselves once a tracer provider exists."""

from spanledger_collector.dialects import genai
from spanledger_collector.dialects.dialect import Dialect, Kind, Rank, preferring

DIALECT = Dialect(
    rank=Rank.PROVIDER_SDK,
    scopes=("com.anthropic.sdk",),
    fields=preferring(
        genai.FIELDS,
        {
            "finish_reason": ("anthropic.message.stop_reason",),
            "service_tier": ("anthropic.response.service_tier",),
            "cache_write_1h_tokens": ("anthropic.usage.cache_creation.ephemeral_1h_input_tokens",),
        },
    ),
    kinds=genai.KINDS,
    unnamed_kind=Kind.OTHER,  # counting tokens or opening a session also names a model
)
