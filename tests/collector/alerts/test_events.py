from datetime import timedelta

from sqlalchemy import update

from spanledger_collector.alerts.alert import now
from spanledger_collector.alerts.events import events
from spanledger_collector.alerts.service import Alerts
from tests.support.alerting import add_budget, alerts, costing, spend
from tests.support.channels import parse_events, past_events
from tests.support.collectors import eventually, in_process
from tests.support.spans import call


def test_a_stream_brings_alerts_as_they_change(collector):
    add_budget(collector, thresholds=[1])
    with collector.http.stream("GET", "/v1/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        news = (each[1:] for each in parse_events(stream.iter_lines()) if each[1] != "spend")
        spend(collector, 10)
        type, alert = next(news)
        assert (type, alert["title"]) == ("alert.fired", "Budget team has reached 100%")
        changed = collector.http.post(f"/v1/alerts/{alert['id']}/acknowledge").json()
        assert next(news) == ("alert.acknowledged", changed)


def test_spend_events_count_a_resent_call_once(collector):
    first = [costing(2), costing(3), call("a-model-with-no-price")]
    collector.send(*first)
    collector.send(*first)
    spend(collector, 7, workspace="last")
    eventually(lambda: past_events(collector.http, workspace="last"))
    assert [data for *_, data in past_events(collector.http, workspace="default")] == [
        {"workspace": "default", "calls": 3, "cost_usd": 5, "unpriced_calls": 1}
    ]


def test_a_client_resumes_after_its_last_id_even_across_a_restart(tmp_path):
    with in_process(tmp_path, background_work=False) as served:
        add_budget(served, per="user_id", thresholds=[1])
        served.send(*(costing(10, user_id=f"u{n}") for n in range(600)))
        alerts(served)
        before = past_events(served.http)
    assert len(before) >= 600
    with in_process(tmp_path, background_work=False) as served:
        assert past_events(served.http, after=before[9][0]) == before[10:]
        assert past_events(served.http, after=10**30) == []


def test_a_bound_key_hears_only_its_workspace_and_only_until_revoked(collector):
    key = collector.key("read", "acme")
    client = collector.client(key)
    add_budget(collector, "all")
    assert client.get("/v1/events", params={"workspace": "other"}).status_code == 403
    with client.stream("GET", "/v1/events") as stream:
        heard = parse_events(stream.iter_lines())
        spend(collector, 10, workspace="other")
        assert alerts(collector)
        spend(collector, 1, workspace="acme")
        assert next(heard)[2]["workspace"] == "acme"
        collector.http.delete(f"/v1/keys/{key.split('_')[1]}").raise_for_status()
        assert list(heard) == []


def test_pruning_keeps_recent_alerts_and_never_reuses_an_id(collector):
    add_budget(collector, thresholds=[0.5, 1])
    spend(collector, 10)
    eventually(lambda: {"spend", "alert.fired"} <= {e[1] for e in past_events(collector.http)})
    collector.http.post(f"/v1/alerts/{alerts(collector)[0]['id']}/resolve")
    log = collector.collector.service(Alerts).events
    latest = log.latest(fresh=True)
    for hours, left in ((1, {"alert.fired", "alert.resolved"}), (25, {"alert.resolved"})):
        with collector.collector.control.writing("test") as connection:
            connection.execute(update(events).values(created_at=now() - timedelta(hours=hours)))
        log.prune()
        assert {type for _, type, _ in past_events(collector.http)} == left
    assert log.latest(fresh=True) == latest
