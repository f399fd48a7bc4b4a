"""Logfire's own instrumentation of the OpenAI and Anthropic SDKs.

A stream is two spans: the request, which ends before the answer and says nothing of it, and then
a log line of no length that holds the usage and says how long the stream took.
"""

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


def _answer(member: str) -> Within:
    return Within("response_data", rf'"usage":{{(?:.*,|.*{{)?"{member}":(?P<value>\d+)')


DIALECT = Dialect(
    name="Logfire",
    rank=Rank.EXACT,
    scopes=("logfire.openai", "logfire.anthropic"),
    fields=preferring(
        ANNOUNCEMENT,
        genai.FIELDS,
        {
            "request_model": (json_member("request_data", "model"),),
            "stream": (json_member("request_data", "stream"),),
            "stream_seconds": ("duration",),
            # Before version 4 there is only the provider's own usage object, within the answer.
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
    kinds=KINDS,
    needs_answer=True,
)
