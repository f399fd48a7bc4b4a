"""Two real collectors, as behind a load balancer."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from decimal import Decimal
from functools import partial

import httpx2
import psutil
import psycopg
import pytest

from tests.support.alerting import add_budget, alerts, costing
from tests.support.budgets import ask, cap, verdicts
from tests.support.channels import SECRET, http_receiver, parse_events
from tests.support.cluster import as_variables, new_stores
from tests.support.collectors import as_process, eventually
from tests.support.scrapes import Scraped
from tests.support.spans import call, request


@pytest.fixture(scope="module")
def hook():
    with http_receiver() as receiver:
        yield receiver


@pytest.fixture(scope="module")
def variables(clickhouse, postgres, hook):
    channel = "SPANLEDGER_ALERTS__CHANNELS__HOOK__"
    alerting = {f"{channel}WEBHOOK": hook.url, f"{channel}SECRET": SECRET}
    return as_variables(new_stores(clickhouse, postgres)) | alerting


@pytest.fixture(scope="module")
def pair(tmp_path_factory, variables):
    """The last test kills one."""
    with (
        as_process(tmp_path_factory.mktemp("first"), env=variables) as first,
        as_process(tmp_path_factory.mktemp("second"), env=variables) as second,
    ):
        yield first, second


def deliver(served, body):
    """As an exporter does, since a loaded machine may take too long over a commit."""

    def is_stored():
        status = served.post_traces(body).status_code
        assert status in (200, 503)
        return status == 200

    eventually(is_stored)


def spend(served, usd, project):
    deliver(served, request([costing(usd, project=project)]))


def calls_of(served, project):
    return served.sql(f"select count(*) as n from calls where project = '{project}'")[0]["n"]


def fired(hook, budget):
    """Thresholds only: in the first half of a month, half a budget spent also fires a forecast."""
    notices = hook.notices("alert.fired")
    return [each for each in notices if f"Budget {budget} has reached" in str(each)]


def test_one_batch_sent_to_both_counts_once_in_the_ledger_and_the_metrics(pair):
    body = request([call("gpt-4o-mini", project="both") for _ in range(100)])
    with ThreadPoolExecutor() as senders:
        list(senders.map(deliver, pair * 2, [body] * 4))
    assert [calls_of(served, "both") for served in pair] == [100, 100]
    assert sum(Scraped(each.http).total("calls_total", model="gpt-4o-mini") for each in pair) == 100


def test_fifty_racing_calls_keep_to_a_hard_budget(pair):
    cap(pair[0].http, "race", scope={"project": "race"})
    eventually(lambda: pair[1].http.get("/v1/budgets/race").is_success)
    start = threading.Barrier(50)

    def attempt(number):
        served, asked = pair[number % 2], ask(project="race")
        start.wait()
        [verdict] = verdicts(served.http, asked)
        if verdict["status"] == 200:
            columns = {"input_tokens": 0, "output_tokens": asked["output_limit"]}
            made = call(project="race", hold_id=asked["id"], **columns)
            deliver(pair[number // 2 % 2], request([made]))

    for _ in range(2):  # the second time, the ledger's spend has taken the place of the holds
        with ThreadPoolExecutor(50) as apps:
            list(apps.map(attempt, range(50)))
        [spent] = pair[0].sql("select sum(cost_usd) as usd from calls where project = 'race'")
        assert spent["usd"] == Decimal(1)


def test_an_alert_is_sent_once_and_heard_on_every_collector(pair, hook):
    add_budget(pair[0], "heard", scope={"project": "heard"}, thresholds=[1])
    with (
        pair[0].http.stream("GET", "/v1/events") as one,
        pair[1].http.stream("GET", "/v1/events") as other,
    ):
        for served in pair:
            spend(served, 5, project="heard")
        for stream in (one, other):
            events = parse_events(stream.iter_lines())
            assert any(data.get("title") == "Budget heard has reached 100%" for *_, data in events)
    eventually(lambda: fired(hook, "heard"))
    assert len(alerts(pair[1], budget="heard")) == len(fired(hook, "heard")) == 1


@pytest.mark.parametrize("name", ["clickhouse", "postgres"])
def test_with_a_database_down_both_answer_503_and_then_recover(pair, request, name):
    database, body = request.getfixturevalue(name), spans_of(name)
    spend(pair[0], 0, name)
    database.stop()
    try:
        for served in pair:
            assert served.post_traces(body).status_code == 503
            for path in ("/healthz", "/v1/usage/summary"):
                assert served.http.get(path).status_code == 503
            assert served.http.post("/v1/sql", json={"sql": "from calls"}).status_code == 503
    finally:
        database.start()
    for served in pair:
        deliver(served, body)
        assert calls_of(served, name) == 11
        assert served.http.get("/healthz").status_code == 200
        assert "Traceback" not in served.log.read_text()
        assert "-secret" not in served.log.read_text()


def spans_of(project):
    return request([call(project=project) for _ in range(10)])


def test_killing_the_leader_loses_nothing_acknowledged_and_the_other_takes_over(
    pair, hook, variables
):
    doomed, survivor = sorted(pair, key=lambda served: not leads(served, variables))
    add_budget(survivor, "after", scope={"project": "after"}, thresholds=[1])
    sent, acknowledged = [], []

    def send_until_it_dies():
        with suppress(httpx2.TransportError):
            while True:
                sent.append(body := spans_of("killed"))
                deliver(doomed, body)
                acknowledged.append(body)

    with ThreadPoolExecutor() as senders:
        running = [senders.submit(send_until_it_dies) for _ in range(3)]
        eventually(lambda: len(acknowledged) >= 6)
        doomed.process.kill()
        for sender in running:
            sender.result()
    assert calls_of(survivor, "killed") >= 10 * len(acknowledged)
    with ThreadPoolExecutor() as senders:
        list(senders.map(partial(deliver, survivor), sent))
    assert calls_of(survivor, "killed") == 10 * len(sent)

    spend(survivor, 10, project="after")
    eventually(lambda: fired(hook, "after"))
    assert len(fired(hook, "after")) == 1
    assert len(fired(hook, "heard")) <= 1


def leads(served, variables):
    """Whether it has the connection that holds the leader's lock."""
    with psycopg.connect(variables["SPANLEDGER_CONTROL"]) as control:
        leader = (
            "SELECT client_port FROM pg_locks JOIN pg_stat_activity USING (pid) "
            "WHERE datname = current_database() AND objid = hashtext('leader')::oid"
        )
        [port] = eventually(lambda: control.execute(leader).fetchone() or control.rollback())
    return any(
        each.laddr.port == port for each in psutil.Process(served.process.pid).net_connections()
    )
