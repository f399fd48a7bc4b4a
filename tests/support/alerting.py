"""Budgets and spend, in round dollars, for tests of what follows from them."""

import time

from tests.support.spans import call


def add_budget(served, name="team", **fields):
    reply = served.http.post("/v1/budgets", json={"name": name, "limit_usd": 10, **fields})
    assert reply.status_code == 201, reply.text
    return reply.json()


def costing(usd, *, at=None, **columns):
    return call(at=at or time.time(), reported_cost_usd=float(usd), **columns)


def spend(served, usd, **columns):
    served.send(costing(usd, **columns))


def alerts(served, kind="threshold", **query):
    """Oldest first."""
    reply = served.http.get("/v1/alerts", params={"kind": kind, **query})
    return reply.raise_for_status().json()[::-1]
