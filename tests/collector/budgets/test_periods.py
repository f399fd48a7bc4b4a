from datetime import UTC, datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spanledger_collector.budgets.model import Definition
from spanledger_collector.budgets.periods import period_at
from spanledger_collector.budgets.service import Budgets
from tests.support.budgets import create
from tests.support.spans import call

# Among them: midnights that are skipped or repeated, and a shift of half an hour.
ZONES = "UTC Europe/Berlin America/Santiago America/Havana Australia/Lord_Howe Pacific/Kiritimati"


def budget(period, timezone):
    return Definition(name="b", limit_usd=1, period=period, timezone=timezone)


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", "2026-03-29", 23),
        ("Europe/Berlin", "2026-10-25", 25),
        ("America/Santiago", "2026-09-06", 23),
        ("America/Havana", "2026-11-01", 25),
    ],
)
def test_a_day_is_as_long_as_the_clocks_make_it(zone, day, hours):
    start, end = period_at(budget("daily", zone), datetime.fromisoformat(f"{day}T15:00Z"))
    assert end - start == timedelta(hours=hours)


@given(
    st.sampled_from(["daily", "weekly", "monthly"]),
    st.sampled_from(ZONES.split()),
    st.integers(1_600_000_000, 2_000_000_000),
)
def test_periods_follow_the_calendar_without_gap_or_overlap(period, zone, seconds):
    moment, definition = datetime.fromtimestamp(seconds, UTC), budget(period, zone)
    span = period_at(definition, moment)
    assert span.holds(moment)
    assert period_at(definition, span.end).start == span.end
    assert period_at(definition, span.end - timedelta(microseconds=1)) == span
    first = span.start.astimezone(ZoneInfo(zone))
    assert {"daily": True, "weekly": first.weekday() == 0, "monthly": first.day == 1}[period]


def test_spend_turns_over_at_the_zones_midnight(collector):
    made = create(collector.http, period="daily", timezone="Europe/Berlin")
    times = ("24T21:59:59", "24T22:00:00", "25T22:59:59", "25T23:00:00")
    collector.send(
        *(call(at=datetime.fromisoformat(f"2025-10-{at}Z") + timedelta(1)) for at in times)
    )
    service = collector.collector.service(Budgets)

    def calls_on(day):
        book = service.book(datetime(2025, 10, day, 12, tzinfo=UTC))
        return sum(book.tallies[made["id"]].spent.values()) / Decimal("0.0045")

    assert [calls_on(day) for day in (25, 26, 27, 28)] == [1, 2, 1, 0]
