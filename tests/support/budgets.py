"""Budgets, and asking for admission as an app does."""

import secrets
from datetime import UTC, datetime, timedelta
from decimal import Decimal

NOW = datetime.now(UTC)
# A period whose edge no test can run into.
AROUND_NOW = {
    "period": "range",
    "starts_at": (NOW - timedelta(days=10)).isoformat(),
    "ends_at": (NOW + timedelta(days=30)).isoformat(),
}
DIME = 10_000  # output tokens of gpt-4o that cost $0.10


def create(http, name="b", **fields):
    reply = http.post("/v1/budgets", json={"name": name, "limit_usd": 1, **fields})
    assert reply.status_code == 201, reply.text
    return reply.json(parse_float=Decimal)


def cap(http, name="cap", **fields):
    return create(http, name, **{"action": "block", **AROUND_NOW, **fields})


def ask(output_limit=DIME, model="gpt-4o", input_tokens=0, provider="openai", **who):
    return {
        "id": secrets.token_hex(8),
        "who": {"provider": provider, "model": model, "request_model": model, **who},
        "input_tokens": input_tokens,
        "output_limit": output_limit,
        "may_downgrade": True,
    }


def finished(asked, output_tokens):
    return {**asked, "usage": {"output_tokens": output_tokens}}


def verdicts(http, *asks, reports=()):
    reply = http.post("/v1/admission", json={"asks": asks, "reports": reports})
    assert reply.status_code == 200, reply.text
    return reply.json()["verdicts"]
