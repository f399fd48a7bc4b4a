"""Logfire's own instrumentation of the OpenAI and Anthropic SDKs.

A stream is two spans: the request, which ends before the answer and says nothing of it, and then
a log line of no length that holds the usage and says how long the stream took.
"""

from dataclasses import replace

from spanledger_collector.dialects import genai
from spanledger_collector.dialects.dialect import (
    Dialect,
    Kind,
    Rank,
    Within,
    json_member,
    preferring,
)

# Logfire can announce a span when it starts, as a second span with the same attributes.
ANNOUNCEMENT = {"kind": (Within("logfire.span_type", "(?P<value>pending_span)"),)}
KINDS = {**genai.KINDS, "pending_span": Kind.OTHER}

_FIRST_WORD = Within("logfire.msg_template", r"^(?P<value>\w+)")
_OPERATIONS = {
    **dict.fromkeys(("chat", "message", "responses", "streaming"), "chat"),
    "completion": "text_completion",
    "embedding": "embeddings",
}


def _answer(member: str) -> Within:
    return Within("response_data", rf'"usage":{{(?:.*,|.*{{)?"{member}":(?P<value>\d+)')


OPENAI = Dialect(
    rank=Rank.EXACT,
    scopes=("logfire.openai",),
    provider="openai",
    fields=preferring(
        ANNOUNCEMENT,
        genai.FIELDS,
        {
            "request_model": (json_member("request_data", "model"),),
            "stream": (json_member("request_data", "stream"),),
            "stream_seconds": ("duration",),
            # Version 3 has none of the convention's names.
            "kind": (_FIRST_WORD,),
            "operation": (_FIRST_WORD,),
            "input_tokens": (_answer("prompt_tokens"), _answer("input_tokens")),
            "output_tokens": (_answer("completion_tokens"), _answer("output_tokens")),
            "cache_read_tokens": (_answer("cached_tokens"), _answer("cache_read_input_tokens")),
            "cache_write_tokens": (_answer("cache_creation_input_tokens"),),
            "uncached_input_tokens": (
                Within(
                    "response_data",
                    r'"cache_read_input_tokens":[^{}]*"input_tokens":(?P<value>\d+)',
                ),
            ),
            "reasoning_tokens": (_answer("reasoning_tokens"),),
        },
    ),
    kinds={**KINDS, **dict.fromkeys(_OPERATIONS, Kind.CALL)},
    operations=_OPERATIONS,
    needs_answer=True,
)

ANTHROPIC = replace(OPENAI, scopes=("logfire.anthropic",), provider="anthropic")
