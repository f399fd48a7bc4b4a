"""The spans that Anthropic's SDKs emit by themselves once a tracer provider exists."""

from spanledger_collector.dialects import genai
from spanledger_collector.dialects.dialect import Dialect, Rank

DIALECT = Dialect(
    name="Anthropic SDK",
    rank=Rank.PROVIDER_SDK,
    scopes=("com.anthropic.sdk",),
    fields=genai.FIELDS,
    kinds=genai.KINDS,
)
