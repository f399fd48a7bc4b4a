"""The response cache's speed, with 100,000 entries, as ratios within one run.

python -m benchmarks.savings [entries]

The entries are simulated: random vectors, all with one prompt, model and set of names, which is the
worst case for a semantic lookup. The stand-in provider runs in its own process, with no delay.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openai

import spanledger
from spanledger._internal.savings import embedder
from spanledger._internal.savings.cache.file import file_at
from spanledger._internal.savings.cache.reply import Reply
from spanledger._internal.savings.cache.semantic import Matcher
from spanledger._internal.savings.cache.store import Store
from spanledger.savings import cache
from tests.support.servers import Sink

ROUNDS = 300
SETTING = b"s" * 32
REPLY = Reply(200, {"content-type": "application/json"}, [b"x" * 1000], {"input_tokens": 100})
STORED = "How many points did the Panthers defense surrender?"
REWORDED = "How many points did the Panthers' defense surrender"
UNKNOWN = "What made the coach of the Panthers surrender his job?"


def fill(store: Store, entries: int) -> None:
    random = np.random.default_rng(0)
    # Real questions are not spread evenly: these have a mean cosine of 0.5.
    shared = random.normal(size=384)
    matcher = Matcher(lambda text: shared + random.normal(size=384), 0.95)
    for _ in range(entries):
        store.put(os.urandom(32), REPLY, matcher.embedded(STORED, SETTING))


def medians(**ways: Callable[[], object]) -> dict[str, float]:
    """Milliseconds. The ways take turns, so that other load falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(ROUNDS):
        for name, way in ways.items():
            began = time.perf_counter()
            way()
            times[name].append(time.perf_counter() - began)
    return {name: statistics.median(each) * 1000 for name, each in times.items()}


@contextmanager
def stand_in_provider() -> Iterator[str]:
    command = [sys.executable, "-m", "spanledger_collector.demo.provider"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield process.stdout.readline().strip()
        finally:
            process.terminate()


def exact(path: Path, url: str) -> None:
    create = openai.OpenAI(base_url=f"{url}/v1", api_key="k").chat.completions.with_raw_response
    asked: dict[str, Any] = {"model": "gpt-4o", "messages": [{"role": "user", "content": STORED}]}

    def call() -> bool:
        response = create.create(**asked)
        response.parse()
        return "x-spanledger-cache" in response.headers

    cached = cache(path)(call)
    assert [cached(), cached(), call()] == [False, True, False]
    found = medians(provider=call, hit=cached)
    print(
        f"exact hit {found['hit']:.2f} ms, stand-in provider {found['provider']:.2f} ms:"
        f" {found['hit'] / found['provider']:.2f} times (target: under 1)"
    )


def semantic(store: Store) -> None:
    embed = embedder.load()
    matcher = Matcher(embed, 0.95)
    store.put(b"stored", REPLY, matcher.embedded(STORED, SETTING))

    def look_up(text: str) -> Reply | None:
        question = matcher.embedded(text, SETTING)
        return question and matcher.reply(store, question)

    began = time.process_time()
    assert look_up(REWORDED) and not look_up(UNKNOWN)
    print(f"a process's first lookup reads the index: {time.process_time() - began:.2f} s of CPU")
    for name, text in (("hit", REWORDED), ("miss", UNKNOWN)):
        found = medians(alone=partial(embed, text), lookup=partial(look_up, text))
        print(
            f"semantic {name} {found['lookup']:.2f} ms, embedding alone {found['alone']:.2f} ms:"
            f" {found['lookup'] / found['alone']:.2f} times (target: at most 2)"
        )


def main() -> None:
    entries = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    with tempfile.TemporaryDirectory() as directory, Sink() as sink, stand_in_provider() as url:
        path = Path(directory, "responses.sqlite")
        store = Store(file_at(path), 3600, 512 * 2**20)
        fill(store, entries)
        count = store.file.use(lambda c: c.execute("SELECT count(*) FROM entries").fetchone(), 1)
        assert count == (entries,)
        print(f"{entries:,} entries in {path.stat().st_size / 2**20:.0f} MiB")
        os.environ["SPANLEDGER_SPOOL_DIR"] = os.path.join(directory, "spool")
        spanledger.instrument(endpoint=sink.url)
        exact(path, url)
        spanledger.uninstrument()
        semantic(store)


if __name__ == "__main__":
    main()
