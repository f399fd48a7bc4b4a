"""What the instrumentation adds to an app that uses the real openai SDK, beside its peers.

    .venv/bin/python -m benchmarks.overhead [--rounds 15] [CONTENDER ...]

Each contender runs in its own environment, with spans alone, no content, and OTLP export. It takes
turns with a bare twin in that environment, and a figure is the median difference in CPU time
between the two, over all threads and with a flush in every turn. The provider is simulated.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median, quantiles

import psutil

from scripts.peer_environments import python_environment
from tests.support.servers import Sink

ROOT = Path(__file__).parents[1]
_COMMON = ("opentelemetry-sdk==1.46.1", "opentelemetry-exporter-otlp-proto-http==1.46.1")
_CURRENT = (*_COMMON, "openai==3.74.1", "opentelemetry-instrumentation==0.67b1")
# By the name of its set-up in overhead_app.py. Ours is imported from the checkout.
CONTENDERS = {
    "spanledger": _CURRENT,
    "spanledger_joined": _CURRENT,  # beside the app's own provider, so each span is exported twice
    "openai_v2": (
        *_CURRENT,
        "opentelemetry-instrumentation-openai-v2==2.4b0",
        "opentelemetry-util-genai<0.5",
        "httpx",
    ),
    "openinference": (*_CURRENT, "openinference-instrumentation-openai==0.1.81"),
    "openllmetry": (*_CURRENT, "opentelemetry-instrumentation-openai==0.62.4", "httpx"),
    "openlit": ("openlit==1.45.0", "opentelemetry-instrumentation>=0.60b0"),
}
# Calls in a turn, and chunks in each.
PLAIN, SHORT_STREAM, LONG_STREAM = (100, 0), (4, 10), (4, 510)
STARTS = 7


class App:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdin and process.stdout
        self._process, self._input, self._output = process, process.stdin, process.stdout
        self.start_up = float(self._output.readline())

    def cpu(self, calls: int, chunks: int) -> float:
        """Seconds a call."""
        print(calls, chunks, file=self._input, flush=True)
        return float(self._output.readline()) / calls

    @property
    def memory(self) -> int:
        return int(psutil.Process(self._process.pid).memory_info().rss)


@contextmanager
def running(python: Path, contender: str, provider: str, sink: Sink) -> Iterator[App]:
    # -P keeps this folder's modules from shadowing a package.
    command = [python, "-P", ROOT / "benchmarks" / "overhead_app.py", contender, provider, sink.url]
    with tempfile.TemporaryDirectory() as home:
        variables = {
            "PATH": os.environ["PATH"],
            "HOME": home,
            "PYTHONHASHSEED": "0",
            "PYTHONPATH": str(ROOT / "instrumentation"),
        }
        with subprocess.Popen(
            command, env=variables, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as process:
            yield App(process)


def measure(contender: str, provider: str, rounds: int) -> str:
    python = python_environment(CONTENDERS[contender])
    with Sink() as sink, ExitStack() as stack:
        bare, ours = apps = [
            stack.enter_context(running(python, name, provider, sink))
            for name in ("bare", contender)
        ]

        def added(turn: tuple[int, int]) -> float:
            apps.reverse()
            taken = {app: app.cpu(*turn) for app in apps}
            return (taken[ours] - taken[bare]) * 1e6

        turns = PLAIN, SHORT_STREAM, LONG_STREAM
        plain, short, long = zip(
            *[[*map(added, turns)] for _ in range(rounds + 1)][1:], strict=True
        )
        if (exported := len(sink.span_ids)) < (rounds + 1) * sum(calls for calls, _ in turns):
            raise RuntimeError(f"{contender} exported only {exported} spans.")
        memory = (ours.memory - bare.memory) / 2**20
        bare_call = min(bare.cpu(*PLAIN) for _ in range(3)) * 1e6

        start_ups: dict[str, list[float]] = {"bare": [], contender: []}
        for name in [*start_ups] * STARTS:
            with running(python, name, provider, sink) as app:
                start_ups[name].append(app.start_up)
    more_chunks = LONG_STREAM[1] - SHORT_STREAM[1]
    chunk = [(many - few) / more_chunks for few, many in zip(short, long, strict=True)]
    start_up = (min(start_ups[contender]) - min(start_ups["bare"])) * 1e3
    cells = _spread(plain, 0), _spread(chunk, 1), f"{start_up:.0f}", f"{memory:.0f}"
    return f"|{contender}|{'|'.join(cells)}|{bare_call:.0f}|"


def _spread(values: tuple[float, ...] | list[float], places: int) -> str:
    low, _, high = quantiles(values)
    return f"{median(values):.{places}f} ({low:.{places}f} to {high:.{places}f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("contenders", nargs="*", help=", ".join(CONTENDERS))
    parser.add_argument("--rounds", type=int, default=15)
    arguments = parser.parse_args()
    if unknown := set(arguments.contenders) - set(CONTENDERS):
        parser.error(f"unknown contender: {', '.join(unknown)}")
    command = [sys.executable, "-m", "spanledger_collector.demo.provider"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as provider:
        try:
            assert provider.stdout
            url = provider.stdout.readline().strip()
            print("Added to the app: median (quartiles)\n")
            print("|Contender|µs a call|µs a chunk|Start-up, ms|Memory, MB|Bare call, µs|")
            print("|-|-|-|-|-|-|")
            for contender in arguments.contenders or CONTENDERS:
                print(measure(contender, url, arguments.rounds), flush=True)
        finally:
            provider.terminate()


if __name__ == "__main__":
    main()
