"""The time that a hard budget adds to a call, beside a bare loopback HTTP round trip.

python -m benchmarks.admission [--calls 10000000] [--from DIRECTORY] [--ingest 5000]

The collector is the real command, on a ledger of simulated calls by 100,000 users, with 1,000
budgets, while another process sends it spans. The provider answers from inside the app's process,
so that its own time hides nothing. Each kind of request takes its turn, so all meet the same load.
"""

import argparse
import http.client
import json
import multiprocessing
import os
import random
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx2
import uvicorn

import spanledger
from benchmarks import ingest_traffic
from benchmarks.ledger_fill import fill
from spanledger_collector.demo.workloads import WORKLOADS
from tests.support.collectors import as_process, eventually
from tests.support.servers import free_port

USERS = 100_000
ZONES = ("UTC", "Europe/Berlin", "America/New_York")
PROMPT = "Summarise the report below for the finance team, in three short points. " * 14
CHAT = {"model": "gpt-4o", "max_tokens": 500, "messages": [{"role": "user", "content": PROMPT}]}
USAGE = {"prompt_tokens": 200, "completion_tokens": 100}
ANSWER = {"id": "a", "object": "chat.completion", "model": "gpt-4o", "choices": [], "usage": USAGE}


def budgets() -> list[dict[str, Any]]:
    """A thousand. The measured calls match five hard ones, and the ingested calls many more."""
    timed = {"project": "timed"}
    wanted: list[dict[str, Any]] = [
        {"per": "user_id"},
        {"scope": timed, "period": "daily"},
        {"scope": timed, "per": "user_id", "calls_per_minute": 10**6},
        {"scope": {**timed, "model": "gpt-4o"}},
        {"per": "agent", "period": "weekly"},
    ]
    projects = sorted({each.project for each in WORKLOADS} | {f"project-{n}" for n in range(5)})
    wanted += [{"scope": {"project": project}} for project in projects]
    wanted += [{"scope": {"agent": f"agent-{number}"}} for number in range(100)]
    for number in range(1000 - len(wanted)):
        period = ("daily", "weekly", "monthly")[number // 3 % 3]
        scope = {"user_id": f"user-{number}"}
        wanted.append({"scope": scope, "period": period, "timezone": ZONES[number % 3]})
    common = {"limit_usd": 10**6, "action": "block", "on_unreachable": "block"}
    return [{"name": f"budget-{number}", **common, **each} for number, each in enumerate(wanted)]


def serve_bare(port: int) -> None:
    async def app(scope: Any, receive: Any, send: Any) -> None:
        await receive()
        headers = [(b"content-length", b"2")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": b"{}"})

    uvicorn.run(app, port=port, lifespan="off", log_level="error", timeout_keep_alive=600)


def send_spans(url: str, calls_a_second: int, seconds: float, sent: Any) -> None:
    gap = ingest_traffic.BATCH / calls_a_second
    bodies = ingest_traffic.requests(int(seconds / gap) + 20, 1, seed=time.time_ns())
    headers, start = {"content-type": "application/x-protobuf"}, time.monotonic()
    with httpx2.Client(headers=headers, timeout=60, trust_env=False) as client:
        for number, body in enumerate(bodies):
            time.sleep(max(0, start + number * gap - time.monotonic()))
            client.post(url + "/v1/traces", content=body).raise_for_status()
            sent.value += ingest_traffic.BATCH


def contestants(bare_port: int) -> dict[str, Callable[[], object]]:
    plain = http.client.HTTPConnection("127.0.0.1", bare_port)
    usual = httpx2.Client(base_url=f"http://127.0.0.1:{bare_port}", trust_env=False)
    provider = httpx2.MockTransport(lambda _: httpx2.Response(200, json=ANSWER))
    app, users = httpx2.Client(transport=provider), random.Random(0)
    small = json.dumps(ANSWER).encode()

    def bare() -> None:
        plain.request("POST", "/", small)
        plain.getresponse().read()

    def call(**attribution: str) -> None:
        with spanledger.charge_to(**attribution):
            app.post("https://api.openai.com/v1/chat/completions", json=CHAT).raise_for_status()

    return {
        "bare": bare,
        "httpx": lambda: usual.post("/", content=small),
        "free": lambda: call(project="free", task="t", sprint="s"),
        "held": lambda: call(project="timed", agent="a", user_id=f"user-{users.randrange(USERS)}"),
    }


def race(runners: dict[str, Callable[[], object]], seconds: float) -> dict[str, list[float]]:
    """A round starts every 10 ms or so, whatever the last one took, to sample ingest's pauses."""
    times: dict[str, list[float]] = {name: [] for name in runners}
    end, order, chance = time.monotonic() + seconds, list(runners), random.Random(0)
    while time.monotonic() < end:
        chance.shuffle(order)
        for name in order:
            time.sleep(chance.uniform(0.001, 0.003))
            start = time.perf_counter()
            runners[name]()
            times[name].append(1000 * (time.perf_counter() - start))
    return times


def report(title: str, times: dict[str, list[float]]) -> None:
    free = statistics.median(times["free"])
    rows = {
        "Added by hard budgets": [each - free for each in times["held"]],
        "Bare round trip, http.client": times["bare"],
        "Bare round trip, httpx2": times["httpx"],
    }
    added = statistics.median(rows["Added by hard budgets"])
    print(
        f"\n{title}; {len(times['held']):,} calls\n\n||Median, ms|p99, ms|Added / this|\n|-|-|-|-|"
    )
    for name, row in rows.items():
        median, p99 = statistics.median(row), statistics.quantiles(row, n=100)[98]
        print(f"|{name}|{median:.2f}|{p99:.1f}|{added / median:.1f}|")


def measure(data: Path, calls_a_second: int, seconds: float) -> None:
    spawn, bare_port = multiprocessing.get_context("spawn"), free_port()
    sent = spawn.Value("q", 0)
    with as_process(data) as collector:
        start = time.monotonic()
        collector.http.post("/v1/budgets/apply", json={"budgets": budgets()}).raise_for_status()
        took = time.monotonic() - start
        [stored] = collector.sql("select count(*) calls from calls")
        print(f"1,000 budgets applied and loaded over {stored['calls']:,} calls in {took:.1f} s")
        os.environ["SPANLEDGER_SPOOL_DIR"] = str(data / "spool")
        os.environ["SPANLEDGER_BUDGET_TIMEOUT"] = "30"
        spanledger.instrument(endpoint=collector.url)
        bare = spawn.Process(target=serve_bare, args=(bare_port,), daemon=True)
        bare.start()
        eventually(lambda: _answers(bare_port))
        runners = contestants(bare_port)
        race(runners, 2)
        report("No other ingest", race(runners, seconds / 2))
        arguments = (collector.url, calls_a_second, seconds, sent)
        sender = spawn.Process(target=send_spans, args=arguments, daemon=True)
        sender.start()
        before = eventually(lambda: sent.value)
        times = race(runners, seconds)
        report(f"While {(sent.value - before) / seconds:,.0f} calls a second are ingested", times)
        spanledger.uninstrument()
        for process in (sender, bare):
            process.terminate()


def _answers(port: int) -> bool:
    try:
        return httpx2.get(f"http://127.0.0.1:{port}", trust_env=False).is_success
    except httpx2.ConnectError:
        return False


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, default=10_000_000, help="calls in the ledger")
    parser.add_argument("--from", dest="source", type=Path, help="copy this filled directory")
    parser.add_argument("--ingest", type=int, default=5000, help="calls a second to ingest")
    parser.add_argument("--seconds", type=float, default=30, help="how long to measure")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        data = Path(directory)
        if options.source:
            shutil.copy(options.source / "ledger.duckdb", data)
        else:
            fill(data, options.calls, users=USERS)
        # Mirroring a freshly filled ledger would be a load that no running collector has.
        (data / "spanledger.yaml").write_text("mirror_seconds: 0\n")
        measure(data, options.ingest, options.seconds)


if __name__ == "__main__":
    main()
