"""What each technique, and each mixture of them, comes to in a real collector."""

import json
from decimal import Decimal

import openai
import pytest

import spanledger
from spanledger._internal.readers import count_tokens
from spanledger.savings import Cascade, cache, compress
from tests.support.app import run_python
from tests.support.budgets import cap
from tests.support.savings import LONG, QUESTION, chatting, completion, overlap, user
from tests.support.servers import Reply

MINI, TOP = "gpt-4o-mini", "gpt-4o"
CHEAP, DEAR = Decimal("0.00021"), Decimal("0.0035")
TOP_INPUT_TOKEN = Decimal("0.0000025")
MONEY = ("saving_technique", "cost_usd", "saved_usd")


@pytest.fixture
def chat(ledger, server):
    return chatting(server)


@pytest.fixture
def short():
    """Compressed messages, and what the removed tokens would have cost at the top model."""
    messages = compress([user(LONG), user(QUESTION)], 0.25, ranker=overlap)
    removed = count_tokens(LONG) - count_tokens(messages[0]["content"])
    return messages, removed * TOP_INPUT_TOKEN


def climb(chat, wanted, said="Hello", **options):
    cascade = Cascade([MINI, TOP], check=lambda answer: answer.model == wanted, hold_at=None)
    return cascade.run(lambda model: chat(said, model), **options)


def savings(collector):
    return collector.http.get("/v1/usage/savings").json(parse_float=Decimal)


def test_a_hit_is_a_free_row_of_its_own(chat, ledger, server, path):
    usage = {"prompt_tokens_details": {"cached_tokens": 400}, "cost": 0.003}
    server.reply = lambda request: completion(request, **usage)
    with cache(path):
        for _ in range(3):
            chat()
    cost = Decimal("0.003")
    assert ledger(*MONEY, "input_tokens", "output_tokens") == [
        (None, cost, None, 1000, 100),
        *[("cache", 0, cost, 0, 0)] * 2,
    ]


@pytest.mark.parametrize(
    ("usage", "saved"),
    [
        ({"prompt_tokens_details": {"cache_write_tokens": 400}}, Decimal("0.003")),
        ({"completion_tokens_details": {"audio_tokens": 80}}, None),
    ],
    ids=["a repeat would read what was written", "audio is not priced as text"],
)
def test_a_hit_saves_what_a_repeat_would_cost(chat, ledger, server, path, usage, saved):
    server.reply = lambda request: completion(request, **usage)
    with cache(path):
        chat(), chat()
    assert ledger(*MONEY)[1] == ("cache", 0, saved)


def test_a_hit_needs_no_budget(chat, ledger, collector, path):
    with cache(path):
        chat()
        spanledger.uninstrument()  # so that the next call knows the budget
        cap(collector.http, limit_usd=0)
        spanledger.instrument(endpoint=collector.url)
        chat()
        with pytest.raises(openai.APIStatusError):
            chat("Another")
    assert ledger("status", "cost_usd") == [("ok", DEAR), ("ok", 0), ("blocked", 0)]


UNDER_THE_SDKS_SPAN = """
    import os, anthropic, spanledger
    from opentelemetry import trace
    from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import SimpleSpanProcessor

    provider = TracerProvider()
    exporter = OTLPSpanExporter(os.environ["SPANLEDGER_ENDPOINT"] + "/v1/traces")
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    trace.set_tracer_provider(provider)

    class Scopes(SimpleSpanProcessor):
        def on_end(self, span):
            tokens = span.attributes.get("gen_ai.usage.output_tokens")
            print(span.instrumentation_scope.name, tokens)

    provider.add_span_processor(Scopes(exporter))
    client = anthropic.Anthropic(base_url=os.environ["URL"], api_key="k")
    ask = lambda model, **more: client.messages.create(
        model=model, max_tokens=9, messages=[{"role": "user", "content": "Hi"}], **more
    )
    with spanledger.savings.cache():
        for _ in "12":
            ask("claude-haiku-4-5")
        for _ in "12":
            list(ask("claude-haiku-4-5", stream=True))
    models = ["claude-haiku-4-5", "claude-opus-4-5"]
    spanledger.savings.Cascade(models, check=lambda answer: False).run(ask)
    assert spanledger.flush(60)
"""


def test_the_anthropic_sdks_own_span_adds_nothing(ledger, collector, provider):
    done = run_python(UNDER_THE_SDKS_SPAN, URL=provider.url, SPANLEDGER_ENDPOINT=collector.url)
    theirs = [line for line in done.stdout.splitlines() if "anthropic" in line]
    assert [line.split()[1] for line in theirs] == ["200"] * 6
    cost = Decimal("0.00146")
    pair = [(None, cost, None), ("cache", 0, cost)]
    assert ledger(*MONEY) == [*pair, *pair, ("cascade", cost, -cost), ("cascade", 5 * cost, 0)]


def test_a_paid_embedder_counts_against_the_cache(ledger, collector, provider, path):
    client = openai.OpenAI(base_url=provider.url + "/v1", api_key="k")

    def embed(text):
        client.embeddings.create(model="text-embedding-3-small", input=text)
        return [1.0]

    with cache(path, embedder=embed):
        chatting(provider)("Is it far?")
        chatting(provider)("is it far")
    costs = dict(ledger("operation", "cost_usd")[:2])
    assert costs["embeddings"] > 0
    assert savings(collector)["saved_usd"] == costs["chat"] - 2 * costs["embeddings"]


def test_a_cascade_saves_the_top_models_price_less_its_failures(chat, ledger, collector):
    for task, wanted in (("easy", MINI), ("hard", MINI), ("hard", TOP), ("hard", None)):
        climb(chat, wanted, task=task)
    won, lost, top = (("cascade", *m) for m in ((CHEAP, DEAR - CHEAP), (CHEAP, -CHEAP), (DEAR, 0)))
    assert ledger(*MONEY) == [won, won, lost, top, lost, top]
    columns = ("task", "executions", "moved_up", "attempts", "saved_usd")
    assert [tuple(map(row.get, columns)) for row in savings(collector)["cascades"]] == [
        ("hard", 3, 2, 5, DEAR - 3 * CHEAP),
        ("easy", 1, 0, 1, DEAR - CHEAP),
    ]


def test_a_failed_attempt_is_a_free_move_up(chat, ledger, collector, server):
    refusal = Reply.json({"error": {"message": "Overloaded"}}, 529)
    server.reply = lambda request: refusal if request.json["model"] == MINI else completion(request)
    climb(chat, TOP)
    assert ledger(*MONEY) == [("cascade", 0, 0), ("cascade", DEAR, 0)]
    assert savings(collector)["cascades"][0]["moved_up"] == 1


def test_a_rejected_attempt_loses_all_it_cost(chat, ledger, server):
    details = {"prompt_tokens_details": {"audio_tokens": 300, "cache_write_tokens": 200}}
    server.reply = lambda request: completion(request, **details)
    climb(chat, TOP)
    cost, saved = ledger("cost_usd", "saved_usd")[0]
    assert saved == -cost < 0


def test_a_judge_is_a_cost_and_other_work_is_no_saving(chat, ledger, collector):
    def ask(model):
        chat("Prepare", TOP)
        return chat(model=model)

    Cascade([MINI, TOP], check=lambda answer: chat("Is it good?", TOP)).run(ask)
    assert ledger(*MONEY) == [
        (None, DEAR, None),
        ("cascade", CHEAP, DEAR - CHEAP),
        ("cascade", DEAR, -DEAR),
    ]
    (row,) = savings(collector)["cascades"]
    assert (row["moved_up"], row["attempts"], row["saved_usd"]) == (0, 1, -CHEAP)


def test_a_cascade_in_a_rejected_attempt_is_lost_with_it(chat, ledger):
    def ask(model):
        climb(chat, MINI)
        return chat(model=model)

    Cascade(["gpt-4.1", TOP], check=lambda answer: answer.model == TOP).run(ask)
    saved = [row[0] for row in ledger("saved_usd")]
    assert saved == [-CHEAP, Decimal("-0.0028"), DEAR - CHEAP, 0]


def test_compression_saves_only_what_is_sent(chat, ledger, short):
    messages, saved = short
    chat([user(LONG)])
    chat(messages)
    chat(json.loads(json.dumps([*messages, user("And then?")])))
    assert ledger(*MONEY) == [(None, DEAR, None), *[("compression", DEAR, saved)] * 2]


@pytest.mark.parametrize("wanted", [MINI, TOP])
def test_all_three_together_add_up_to_the_plain_calls(chat, ledger, collector, path, short, wanted):
    messages, saved = short
    with cache(path):
        for _ in "12":
            climb(chat, wanted, messages)
    rows = ledger(*MONEY)
    assert sum(cost + saving for _, cost, saving in rows) == 2 * (DEAR + saved)
    assert rows[-1] == ("cache", 0, DEAR + saved)
    (row,) = savings(collector)["cascades"]
    assert (row["executions"], row["moved_up"]) == (2, 2 * (wanted == TOP))


def test_a_downgrade_is_counted_once_and_never_cached(chat, ledger, collector, path, short):
    cap(collector.http, limit_usd=0, action="downgrade", downgrade_to=MINI)
    messages, saved = short
    with cache(path):
        chat(messages)
        chat(messages)
    Cascade(["gpt-4.1", TOP], check=lambda answer: False, hold_at=None).run(lambda m: chat(model=m))
    assert ledger(*MONEY) == [
        *[("downgrade", CHEAP, DEAR + saved - CHEAP)] * 2,
        ("cascade", CHEAP, -CHEAP),
        ("cascade", CHEAP, DEAR - CHEAP),
    ]


def test_the_report_shows_each_technique(chat, ledger, collector, path, short):
    with cache(path):
        chat()
        chat()
    chat(short[0])
    climb(chat, TOP)
    ledger()
    expected = {"cache": DEAR, "compression": short[1], "cascade": -CHEAP}
    assert {r["saving_technique"]: r["saved_usd"] for r in savings(collector)["rows"]} == expected
    printed = collector.command("report", "savings", "--format", "json").stdout
    rows = json.loads(printed, parse_float=Decimal)
    assert {row["saving_technique"]: row["saved_usd"] for row in rows} == expected
