import json
from datetime import UTC, datetime, timedelta

import pytest

from spanledger_collector.alerts.service import Alerts
from tests.support.alerting import add_budget, alerts, costing, spend
from tests.support.channels import http_receiver
from tests.support.collectors import eventually, in_process, spanledger

NOW = datetime.now(UTC)


def between(start, end):
    return {"period": "range", "starts_at": start.isoformat(), "ends_at": end.isoformat()}


def test_each_threshold_fires_once_when_reached_across_restarts(tmp_path):
    with in_process(tmp_path) as served:
        add_budget(served)
        spend(served, 4.99)
        assert alerts(served) == []
        spend(served, 0.01)
        (first,) = alerts(served)
        assert first["title"] == "Budget team has reached 50%"
        assert first["message"].startswith("$5.00 of $10.00 is spent.")
    with in_process(tmp_path) as served:
        spend(served, 1)
        assert alerts(served) == [first]
        spend(served, 5)
        assert sorted((a["threshold"], a["severity"], a["status"]) for a in alerts(served)) == [
            (0.5, "info", "pending"),
            (0.8, "warning", "pending"),
            (1, "critical", "pending"),
        ]


def test_each_per_value_has_its_own_alerts(collector):
    add_budget(collector, per="user_id", thresholds=[0.9])
    collector.send(*(costing(usd, user_id=f"u{usd}") for usd in (1, 9, 12)))
    assert {(a["per_value"], a["spent_usd"]) for a in alerts(collector)} == {("u9", 9), ("u12", 12)}


def test_a_raised_limit_resolves_and_can_be_reached_in_turn(collector):
    add_budget(collector, thresholds=[0.5, 1])
    spend(collector, 10)
    assert len(alerts(collector)) == 2
    collector.http.patch("/v1/budgets/team", json={"limit_usd": 15}).raise_for_status()
    assert {a["threshold"]: a["status"] for a in alerts(collector)} == {
        0.5: "pending",
        1: "resolved",
    }
    spend(collector, 5)
    assert [(a["threshold"], a["limit_usd"]) for a in alerts(collector)[2:]] == [(1, 15)]
    collector.http.delete("/v1/budgets/team").raise_for_status()
    assert {a["status"] for a in alerts(collector)} == {"resolved"}


def test_a_new_period_resolves_the_old_alert_and_fires_again(collector):
    day = timedelta(days=1)
    add_budget(collector, thresholds=[1], **between(NOW - day, NOW + day))
    spend(collector, 10)
    assert len(alerts(collector)) == 1
    later = between(NOW - day / 2, NOW + day)
    collector.http.patch("/v1/budgets/team", json=later).raise_for_status()
    assert [a["status"] for a in alerts(collector)] == ["resolved", "pending"]


def test_an_alert_resolved_by_hand_stays_so(collector):
    add_budget(collector, thresholds=[1])
    spend(collector, 10)
    (alert,) = alerts(collector)
    for action in ("resolve", "acknowledge"):
        reply = collector.http.post(f"/v1/alerts/{alert['id']}/{action}")
        assert reply.json()["status"] == "resolved"
    spend(collector, 1)
    assert [a["status"] for a in alerts(collector)] == ["resolved"]


def test_only_an_unacknowledged_critical_alert_escalates_and_only_once(tmp_path):
    with http_receiver() as pager:
        settings = {"channels": {"pager": pager.channel(send="escalations")}}
        with in_process(tmp_path, alerts=settings) as served:
            for name in ("seen", "ignored"):
                add_budget(served, name)
            spend(served, 10)
            (seen,) = alerts(served, budget="seen", severity="critical")
            served.http.post(f"/v1/alerts/{seen['id']}/acknowledge").raise_for_status()
            assert not any(a["escalated_at"] for a in alerts(served))
        with in_process(tmp_path, alerts=settings | {"escalate_after_minutes": 0.001}) as served:
            eventually(lambda: pager.posts)
            service = served.collector.service(Alerts)
            service.store.escalate(datetime.now(UTC))
            eventually(lambda: service.channel_states()[0].waiting == 0)
    assert [post.json["title"] for post in pager.posts] == [
        "Not acknowledged: Budget ignored has reached 100%"
    ]


def test_a_budget_that_refuses_short_of_its_limit_says_so_once(collector):
    add_budget(collector, action="block", limit_usd=1)
    who = {"workspace": "default", "provider": "openai", "model": "gpt-4o"}
    asks = [{"id": f"c{n}", "who": who, "input_tokens": 10**6, "output_limit": 1} for n in range(3)]
    for limit, statuses in ((1, ["pending"]), (2, ["resolved", "pending"])):
        collector.http.patch("/v1/budgets/team", json={"limit_usd": limit}).raise_for_status()
        verdicts = collector.http.post("/v1/admission", json={"asks": asks}).json()["verdicts"]
        assert {each["status"] for each in verdicts} == {402}
        assert [a["status"] for a in alerts(collector, "refusal")] == statuses
    last = alerts(collector, "refusal")[-1]
    assert (last["title"], last["severity"]) == ("Budget team is refusing calls", "critical")


def test_a_forecast_overrun_alerts_before_any_threshold(collector):
    month = between(NOW - timedelta(days=10), NOW + timedelta(days=30))
    add_budget(collector, "tight", limit_usd=25, **month)
    add_budget(collector, "roomy", limit_usd=100, **month)
    collector.send(*(costing(1, at=NOW - timedelta(days=day)) for day in range(10)))
    assert [a["title"] for a in alerts(collector, "forecast")] == [
        "Budget tight is forecast to run over"
    ]
    assert alerts(collector) == []


def test_a_spike_alerts_once_in_its_workspace_and_names_its_cause(tmp_path):
    with in_process(tmp_path, background_work=False) as served:
        for workspace in ("calm", "wild"):
            hours = (NOW - timedelta(hours=hour) for hour in range(24 * 28))
            served.send(*(costing(0.1, at=at, workspace=workspace, agent="a") for at in hours))
        spend(served, 80, workspace="wild", agent="runaway")
    for _ in range(2):
        with in_process(tmp_path) as served:
            served.collector.service(Alerts).check_anomalies()
            (alert,) = alerts(served, "anomaly")
            assert alert["workspace"] == "wild"
            assert "runaway" in alert["message"]


def test_a_bound_key_sees_and_changes_only_its_own(collector):
    for name in ("acme", "other"):
        add_budget(collector, name, scope={"workspace": name}, thresholds=[1])
        spend(collector, 10, workspace=name)
    add_budget(collector, "all", thresholds=[1])
    ids = {a["workspace"]: a["id"] for a in alerts(collector)}
    admin = collector.client(collector.key("admin", "acme"))
    assert [a["id"] for a in admin.get("/v1/alerts").json()] == [ids["acme"]]
    for id in (ids["other"], ids[None]):
        assert admin.get(f"/v1/alerts/{id}").status_code == 404
        assert admin.get("/v1/alerts", params={"before": id}).status_code == 404
        for action in ("acknowledge", "resolve"):
            assert admin.post(f"/v1/alerts/{id}/{action}").status_code == 404
    assert admin.get("/v1/alerts/channels").status_code == 403
    reader = collector.client(collector.key("read", "acme"))
    assert reader.post(f"/v1/alerts/{ids['acme']}/acknowledge").status_code == 403
    assert admin.post(f"/v1/alerts/{ids['acme']}/acknowledge").json()["acknowledged_by"]


def test_pages_hold_every_alert_once(collector):
    add_budget(collector, per="user_id", thresholds=[1])
    collector.send(*(costing(10, user_id=f"u{n}") for n in range(250)))
    seen, query = [], {}
    while page := alerts(collector, **query):
        seen += [a["per_value"] for a in page]
        query = {"before": page[0]["id"]}
    assert sorted(seen) == sorted(f"u{n}" for n in range(250))


@pytest.mark.parametrize("query", ["status=open", "severity=loud", "limit=0", "colour=red"])
def test_a_wrong_filter_is_refused(collector, query):
    assert collector.http.get(f"/v1/alerts?{query}").status_code in (400, 422)


def test_the_command_needs_no_server(tmp_path):
    with in_process(tmp_path, background_work=False) as served:
        add_budget(served, thresholds=[1])
        spend(served, 10)
    (alert,) = json.loads(spanledger("alerts", "--format", "json", "--data", tmp_path).stdout)
    with in_process(tmp_path) as served:
        assert "is acknowledged" in served.command("alerts", "acknowledge", alert["id"]).stderr
        table = served.command("alerts", "list", "--status", "acknowledged").stdout
    assert "Budget team has reached 100%" in table
