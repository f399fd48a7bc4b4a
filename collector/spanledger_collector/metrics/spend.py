"""Gauges read from the ledger: the same as SQL, and the same on every collector of a cluster."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal

import pyarrow as pa
from prometheus_client.core import GaugeMetricFamily, Metric

from spanledger_collector.metrics.labels import CALL_LABELS, MAX_LABEL_SETS, Labels, LabelSets
from spanledger_collector.store.ledger import Reader

_PROMPT_CACHE = "prompt_cache"
_LEGS = ("ctp", "ptb", "btp", "ptc")
Row = tuple[Iterable[str | None], Decimal | int | None]


@dataclass(frozen=True)
class LedgerGauges:
    families: list[Metric]
    active: list[Iterable[str | None]]  # the CALL_LABELS of today's calls


def read_gauges(ledger: Reader, workspace: str | None, now: datetime) -> LedgerGauges:
    """Days and months are those of `now`'s time zone."""
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    first = midnight.replace(day=1)
    hour_ago = datetime.fromtimestamp(now.timestamp() - 3600, now.tzinfo)

    def sums(source: str, by: Iterable[str], of: str, start: datetime, end: datetime) -> pa.Table:
        own = {} if workspace is None else {"workspace": workspace}
        return ledger.query(
            f"""
            SELECT {", ".join(by)}, {of} FROM {source}
            WHERE started_at >= $start AND started_at < $end
                {"AND workspace = $workspace" if own else ""}
            GROUP BY {", ".join(by)}
            """,
            {"start": start, "end": end, **own},
        )

    cost = "sum(cost_usd) AS cost"
    tomorrow = midnight + timedelta(days=1)
    next_month = (first + timedelta(days=31)).replace(day=1)
    month = sums(
        "totals",
        (*CALL_LABELS, "saving_technique"),
        f"{cost}, sum(saved_usd) AS saved, sum(cache_saving_usd) AS cache_saving, "
        "sum(CASE WHEN cost_source = 'unpriced' THEN call_count ELSE 0 END) AS unpriced",
        first,
        next_month,
    )
    today = _rows(sums("totals", CALL_LABELS, cost, midnight, tomorrow), CALL_LABELS, "cost")
    hour = sums("totals", CALL_LABELS, cost, hour_ago, now)
    legs = ", ".join(f"sum({leg}_tokens) AS {leg}" for leg in _LEGS)
    gateway = sums("gateway_requests", ["workspace"], legs, midnight, tomorrow)
    saved = [
        *_rows(month, ("workspace", "saving_technique"), "saved"),
        *_rows(month, ["workspace"], "cache_saving", _PROMPT_CACHE),
    ]
    families = [
        _gauge("spend_today_usd", "Spend today.", today),
        _gauge("spend_month_usd", "Spend this month.", _rows(month, CALL_LABELS, "cost")),
        _gauge("spend_last_hour_usd", "Spend in the last hour.", _rows(hour, CALL_LABELS, "cost")),
        _gauge(
            "unpriced_month_calls",
            "This month's calls that have no price, and so are missing from spend.",
            [row for row in _rows(month, CALL_LABELS, "unpriced") if row[1]],
        ),
        _gauge(
            "saved_month_usd",
            "Saved this month.",
            [row for row in saved if row[1]],
            ("workspace", "technique"),
        ),
        _gauge(
            "gateway_today_tokens",
            "Tokens on each leg of a gateway today.",
            [row for leg in _LEGS for row in _rows(gateway, ["workspace"], leg, leg)],
            ("workspace", "leg"),
        ),
    ]
    return LedgerGauges(families, [names for names, _ in today[:MAX_LABEL_SETS]])


def _rows(table: pa.Table, labels: Iterable[str], value: str, *more_labels: str) -> list[Row]:
    names = zip(*(table[label].to_pylist() for label in labels), strict=True)
    values = table[value].to_pylist()
    return [((*each, *more_labels), amount) for each, amount in zip(names, values, strict=True)]


def _folded(rows: list[Row]) -> Mapping[Labels, Decimal]:
    """The largest keep their labels. The order is total, so every collector folds alike."""
    sets = LabelSets()
    sums: defaultdict[Labels, Decimal] = defaultdict(Decimal)
    for names, amount in sorted(rows, key=lambda row: (-(row[1] or 0), str(row[0]))):
        sums[sets.admit(names)] += amount or 0
    return sums


def _gauge(name: str, meaning: str, rows: list[Row], labels: Labels = CALL_LABELS) -> Metric:
    family = GaugeMetricFamily(f"spanledger_{name}", f"{meaning} From the ledger.", labels=labels)
    for values, amount in _folded(rows).items():
        family.add_metric(values, float(amount))
    return family
