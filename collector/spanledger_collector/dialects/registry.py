"""The known dialects. A new one is a file beside this, and a line here."""

from spanledger_collector.dialects import anthropic_sdk, genai, spanledger

# The first that claims a span reads it. The last reads those that none claims.
DIALECTS = (
    spanledger.DIALECT,
    anthropic_sdk.DIALECT,
    genai.DIALECT,
)
