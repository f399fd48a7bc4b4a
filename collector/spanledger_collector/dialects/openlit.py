"""OpenLIT. It passes on each provider's counts as they come, under the convention's names."""

from dataclasses import replace

from spanledger_collector.dialects import genai
from spanledger_collector.dialects.dialect import Dialect, Kind, Rank, preferring

DIALECT = Dialect(
    rank=Rank.LOSSY,
    scopes=("openlit.instrumentation",),
    fields=preferring(
        genai.FIELDS,
        {
            "stream": ("gen_ai.request.is_stream",),
            "ttft": ("gen_ai.server.time_to_first_token",),
            "total_tokens": ("gen_ai.client.token.usage",),
            "user_id": ("gen_ai.request.user",),
        },
    ),
    kinds={
        **genai.KINDS,
        **dict.fromkeys(("image", "audio"), Kind.CALL),
        **dict.fromkeys(("agent", "workflow", "framework", "execute_task"), Kind.AGENT),
        "vectordb": Kind.OTHER,
    },
)

# Where the scope does not name the instrumented library, the provider has to tell.
UNDER_ANOTHER_SCOPE = replace(
    DIALECT,
    scopes=("openlit",),
    markers=("gen_ai.client.token.usage",),
    uncached_input_of=("anthropic", "aws.bedrock"),
)

INPUT_WITHOUT_CACHE = replace(
    DIALECT,
    scopes=("openlit.instrumentation.anthropic", "openlit.instrumentation.bedrock"),
    fields={**DIALECT.fields, "uncached_input_tokens": DIALECT.fields["input_tokens"]},
)

OUTPUT_WITHOUT_REASONING = replace(
    DIALECT,
    scopes=("openlit.instrumentation.google_ai_studio",),
    fields={**DIALECT.fields, "visible_output_tokens": DIALECT.fields["output_tokens"]},
)
