"""CPU time to price a call, beside genai-prices' own `calc_price` on the same simulated calls.

python -m benchmarks.pricing
"""

import random
import time
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from genai_prices import Usage, calc_price

from spanledger_collector import schema
from spanledger_collector.pricing.pricer import Pricer

MODELS = (
    ("openai", "gpt-4o-2024-08-06"),
    ("openai", "gpt-5-mini"),
    ("anthropic", "claude-sonnet-4-5-20250929"),
    ("gcp.gemini", "gemini-2.5-pro"),
    ("deepseek", "deepseek-chat"),
)
COUNTS = ("input_tokens", "cache_read_tokens", "output_tokens")


def simulated(count: int) -> list[dict[str, Any]]:
    draw, now = random.Random(0), datetime.now(UTC)
    return [
        {
            "started_at": now,
            "provider": provider,
            "model": model,
            "request_model": model,
            "input_tokens": draw.randint(1000, 300_000),
            "cache_read_tokens": draw.randint(0, 1000),
            "output_tokens": draw.randint(1, 2000),
        }
        for provider, model in draw.choices(MODELS, k=count)
    ]


def microseconds(work: Callable[[], object], calls: int, repeats: int) -> float:
    """For one call, in the best of `repeats` runs."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times) * 1e6 / calls


def main() -> None:
    pricer, calls = Pricer(), simulated(2048)
    records = schema.table_from_rows(schema.RECORDS, calls)

    def by_library() -> Decimal:
        prices = (
            calc_price(
                Usage(**{name: call[name] for name in COUNTS}),
                call["model"],
                provider_id=call["provider"],
                genai_request_timestamp=call["started_at"],
            )
            for call in calls
        )
        return sum((price.total_price for price in prices), Decimal(0))

    def by_quotes() -> None:
        for call in calls:
            quote = pricer.quote(call["provider"], call["model"])
            quote.worst_cost(call["input_tokens"], call["output_tokens"])

    if sum(pricer.price(records)["cost_usd"].to_pylist()) != by_library():
        raise SystemExit("The totals differ.")
    strangers = [call | {"model": f"m-{n}"} for n, call in enumerate(simulated(50_000))]
    unknown = schema.table_from_rows(
        schema.RECORDS, [c | {"request_model": None} for c in strangers]
    )
    baseline = microseconds(by_library, len(calls), 3)
    for name, took in {
        "calc_price": baseline,
        "a batch of 2,048": microseconds(lambda: pricer.price(records), len(calls), 200),
        "a batch of 1": microseconds(lambda: pricer.price(records.slice(0, 1)), 1, 200),
        "50,000 distinct unknown models": microseconds(lambda: pricer.price(unknown), 50_000, 2),
        "a worst-case quote": microseconds(by_quotes, len(calls), 10),
    }.items():
        print(f"{name:32}{took:9.2f} µs a call{baseline / took:9.1f} times calc_price's speed")


if __name__ == "__main__":
    main()
