"""From the embedded store to a cluster, and on from there."""

from datetime import UTC, datetime, timedelta

from spanledger_collector.store import retention, rollups
from tests.support.cluster import as_variables
from tests.support.collectors import in_process, spanledger
from tests.support.spans import call
from tests.support.varied_calls import ask

NOW = datetime.now(UTC)


def contents(served):
    relations = ("calls", "gateway_requests", "totals")
    return (
        [served.sql(f"from {name} order by started_at, user_id") for name in relations],
        [served.http.get(path).json() for path in ("/v1/keys", "/v1/prices")],
        [(each["id"], each["spent_usd"]) for each in served.http.get("/v1/budgets").json()],
        ask(served, "breakdown", group_by="user_id"),
    )


def test_an_installation_moves_whole_by_commands_with_no_server(collector, stores, tmp_path):
    price = {"model": "own", "prices": {"input": 1, "output": 2}}
    collector.http.post("/v1/prices", json=price).raise_for_status()
    collector.http.post("/v1/budgets", json={"name": "all", "limit_usd": "9.5"}).raise_for_status()
    key = collector.key("read", "w")
    old = [call(at=NOW - timedelta(days=50), user_id=user, tags=["t"]) for user in "ab"]
    collector.send(call("own", at=NOW, user_id="c"), call("unknown"), call(backend_calls=1), *old)
    retention.expire(collector.collector.ledger, 30)
    collector.command("export", tmp_path / "out")

    spanledger("import", tmp_path / "out", env=as_variables(stores))
    with in_process(tmp_path / "cluster", background_work=False, **stores) as moved:
        assert contents(moved) == contents(collector)
        assert moved.client(key).get("/v1/whoami").json()["workspace"] == "w"
        moved.command("export", tmp_path / "back")
    with in_process(tmp_path / "embedded again") as back:
        back.command("import", tmp_path / "back")
        assert contents(back) == contents(collector)
    assert not list(tmp_path.glob("cluster/*.duckdb"))


def test_a_command_uses_the_named_cluster_not_the_directorys_server(collector, stores, tmp_path):
    collector.send(call())
    collector.command("export", tmp_path / "out")
    count = ("sql", "select count(*) as n from calls", "--format", "csv", "--data", collector.data)
    named = as_variables(stores)
    assert spanledger(*count, env=named).stdout.split() == ["n", "0"]
    moved = spanledger("import", tmp_path / "out", "--data", collector.data, env=named, check=False)
    assert (moved.returncode, "has other databases" in moved.stderr) == (1, True)


def test_a_reprice_on_one_collector_shows_on_the_other_and_in_the_rollups(stores, tmp_path):
    with (
        in_process(tmp_path / "first", background_work=False, **stores) as first,
        in_process(tmp_path / "second", background_work=False, **stores) as second,
    ):
        first.send(*(call("own", at=NOW - timedelta(days=3)) for _ in range(5)))
        rollups.refresh(first.collector.ledger)
        assert ask(second, "summary")["unpriced_calls"] == 5
        price = {"model": "own", "prices": {"input": 1000, "output": 0}}
        first.http.post("/v1/prices", json=price).raise_for_status()
        for changed in (5, 0):
            assert first.http.post("/v1/prices/reprice", json={}).json()["calls_changed"] == changed
            summary = ask(second, "summary")
            assert (summary["calls"], summary["cost_usd"], summary["unpriced_calls"]) == (5, 5, 0)
            rollups.refresh(second.collector.ledger)
