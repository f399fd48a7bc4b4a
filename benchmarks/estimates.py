"""How often an estimate's 90% interval holds, on production calls that it has not seen.

python -m benchmarks.estimates [azure-conversation-trace.csv]

The first half of the trace goes into a ledger, and each call of the second half is estimated from
its input tokens. The trace is from Azure/AzurePublicDataset (CC BY 4.0); Patel et al.,
"Splitwise", ISCA 2024.
"""

import csv
import statistics
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from spanledger_collector.budgets.output_length import history_of
from tests.support.collectors import in_process
from tests.support.spans import call

TRACE = Path(__file__).resolve().parents[2] / "shared/corpus/azure-conversation-trace.csv"


def measure(trace: Path, data: Path) -> dict[str, float]:
    with trace.open(newline="") as file:
        calls = [
            (row["TIMESTAMP"], int(row["ContextTokens"]), int(row["GeneratedTokens"]))
            for row in csv.DictReader(file)
        ]
    past, future = calls[: len(calls) // 2], calls[len(calls) // 2 :]
    with in_process(data, background_work=False) as served:
        served.send(
            *(
                call(at=_time(at), input_tokens=read, output_tokens=wrote)
                for at, read, wrote in past
            )
        )
        history = history_of(served.collector.ledger, {"workspace": "default", "model": "gpt-4o"})
    pairs = [(history.predict(read, None), wrote) for _, read, wrote in future]
    cuts = statistics.quantiles([wrote for *_, wrote in past], n=20)
    return {
        "calls": len(pairs),
        "held": statistics.fmean(each.low <= real <= each.high for each, real in pairs),
        "width": statistics.fmean(each.high - each.low for each, _ in pairs),
        "bias": sum(each.expected for each, _ in pairs) / sum(real for _, real in pairs) - 1,
        "plain_held": statistics.fmean(cuts[0] <= real <= cuts[-1] for _, real in pairs),
        "plain_width": cuts[-1] - cuts[0],
    }


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        figures = measure(Path(sys.argv[1]) if sys.argv[1:] else TRACE, Path(directory))
    print(
        "Of {calls:,} calls, {held:.1%} lay in the 90% interval, which was {width:.0f} output "
        "tokens wide on average. Expected output was {bias:+.1%} off in total.\n"
        "Plain percentiles, blind to the input: {plain_held:.1%}, {plain_width:.0f} tokens "
        "wide.".format(**figures)
    )
