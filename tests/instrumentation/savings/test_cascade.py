import asyncio
import json

import openai
import pytest

import spanledger
from spanledger import _attributes as names
from spanledger.savings import Cascade
from tests.support.app import run_python
from tests.support.budgets import cap
from tests.support.savings import chatting, completion, user
from tests.support.spans import call

MODELS = ["gpt-4o-mini", "gpt-4.1", "gpt-4o"]
EXECUTION = names.ATTRIBUTION["execution_id"]


@pytest.fixture(params=["sync", "async"])
def run(request, sink):
    def asynchronously(cascade, ask, **options):
        async def awaited(model):
            await asyncio.sleep(0)
            return ask(model)

        return asyncio.run(cascade.arun(awaited, **options))

    return Cascade.run if request.param == "sync" else asynchronously


def failing(model):
    raise LookupError(model)


def test_it_stops_at_the_first_good_answer(run):
    outcome = run(Cascade(MODELS, check=lambda answer: answer == "GPT-4.1"), str.upper)
    assert (outcome.answer, outcome.model, outcome.accepted) == ("GPT-4.1", "gpt-4.1", True)
    assert outcome.tried == ("gpt-4o-mini", "gpt-4.1")
    assert run(Cascade(MODELS), lambda model: None).tried == ("gpt-4o-mini",)


def test_an_error_moves_up_and_the_last_is_raised(run):
    assert run(Cascade(MODELS), {"gpt-4o": "fine"}.__getitem__).answer == "fine"
    with pytest.raises(LookupError, match=r"^gpt-4o$"):
        run(Cascade(MODELS), failing)


def test_the_top_models_answer_is_returned_even_if_rejected(run):
    outcome = run(Cascade(MODELS, check=lambda answer: False), str)
    assert (outcome.answer, outcome.accepted, list(outcome.tried)) == ("gpt-4o", False, MODELS)


def test_a_fault_in_the_check_buys_no_dearer_model(run, chat, recorded):
    with pytest.raises(LookupError):
        run(Cascade(MODELS, check=failing), lambda model: chat(model=model))
    assert recorded.one()[names.BASELINE["baseline_input_tokens"]] == 0


def test_rules_choose_the_first_rung(run):
    rules = {
        "start_by_task": {"legal": "gpt-4.1"},
        "start_by_tokens": {50: "gpt-4.1", 500: "gpt-4o"},
    }
    cascade = Cascade(MODELS, **rules)
    assert run(cascade, str, prompt="Hello").model == "gpt-4o-mini"
    assert run(cascade, str, prompt=[user("word " * 100)]).model == "gpt-4.1"
    assert run(cascade, str, prompt=49, task="legal").model == "gpt-4.1"
    assert run(cascade, str, prompt=500, task="legal").model == "gpt-4o"
    with spanledger.charge_to(task="legal"):
        assert run(cascade, str, prompt="").model == "gpt-4.1"
    with pytest.raises(TypeError, match="needs prompt="):
        run(cascade, str)


def test_a_nearly_spent_budget_holds_it_low(run, ledger, collector):
    cap(collector.http, action="alert", limit_usd=1, scope={"project": "poor"})
    collector.send(call(project="poor", input_tokens=0, output_tokens=95_000))
    options = {"check": lambda answer: False, "start_by_task": {"hard": "gpt-4o"}}
    with spanledger.charge_to(project="poor"):
        held = run(Cascade(MODELS, **options), str, task="hard")
        assert (held.tried, held.accepted) == (("gpt-4o-mini",), False)
        with pytest.raises(LookupError, match="gpt-4o-mini"):
            run(Cascade(MODELS), failing)
        for hold_at in (0.96, None):
            assert run(Cascade(MODELS, hold_at=hold_at, **options), str).model == "gpt-4o"
    assert run(Cascade(MODELS, **options), str).model == "gpt-4o"


def test_attempts_share_an_execution_id(run, chat, recorded):
    cascade = Cascade(MODELS[:2], check=lambda answer: False)
    first, second = (run(cascade, lambda model: chat(model=model)).execution_id for _ in "12")
    with spanledger.charge_to(execution_id="mine"):
        run(cascade, lambda model: chat(model=model))
    assert first != second
    assert [span[EXECUTION] for span in recorded.all()] == [first] * 2 + [second] * 2 + ["mine"] * 2


def test_concurrent_runs_with_an_async_check_keep_their_verdicts(recorded, server):
    server.reply = completion

    async def main():
        chat = chatting(server, openai.AsyncOpenAI)

        async def one(wanted):
            async def check(answer):
                return answer.model == wanted

            cascade = Cascade(MODELS, check=check)
            await cascade.arun(lambda model: chat(model=model), task=wanted)

        await asyncio.gather(*map(one, MODELS))

    asyncio.run(main())
    spans = recorded.all()
    assert len(spans) == 6
    for span in spans:
        was_wanted = span[names.ATTRIBUTION["task"]] == span[names.REQUEST_MODEL]
        assert (names.BASELINE["baseline_output_tokens"] not in span) == was_wanted


def test_a_cancelled_run_stops_and_loses_no_call(recorded, chat):
    async def ask(model):
        chat(model=model)
        raise asyncio.CancelledError

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(Cascade(MODELS).arun(ask))
    assert recorded.one()[names.REQUEST_MODEL] == "gpt-4o-mini"


def test_a_stream_that_is_read_after_the_run_still_counts(recorded, provider):
    chat = chatting(provider)
    outcome = Cascade(MODELS).run(lambda model: chat(model=model, stream=True))
    assert list(outcome.answer)
    assert recorded.one()[names.BASELINE["baseline_model"]] == "gpt-4o"


@pytest.mark.parametrize(
    ("models", "providers", "expected"),
    [
        (["openai/gpt-4o-mini", "openai/gpt-4o"], None, ("gpt-4o", None)),
        (["small", "gpt-4o"], None, ("gpt-4o", None)),
        (["gpt-4o-mini", "claude"], {"claude": "anthropic"}, ("claude", "anthropic")),
    ],
)
def test_the_baseline_is_named_as_the_ledger_knows_it(chat, recorded, models, providers, expected):
    Cascade(models, providers=providers).run(lambda model: chat(model="gpt-4o-mini"))
    span = recorded.one()
    assert (
        tuple(span.get(names.BASELINE[f"baseline_{n}"]) for n in ("model", "provider")) == expected
    )


EXITING = """
    import os, threading, httpx, spanledger

    spanledger.instrument()
    asked = threading.Event()

    def ask(model):
        httpx.post(os.environ["URL"], json={"model": model, "messages": []})
        asked.set()
        threading.Event().wait()

    cascade = spanledger.savings.Cascade(["a", "b"])
    threading.Thread(target=cascade.run, args=[ask], daemon=True).start()
    asked.wait()
"""


def test_an_exit_in_the_middle_of_an_attempt_loses_no_call(sink, server):
    server.reply = completion
    run_python(EXITING, URL=server.url + "/v1/chat/completions")
    assert [span[names.REQUEST_MODEL] for span in sink.spans] == ["a"]


def test_a_prompt_is_counted_in_any_sdks_shape(run):
    from google.genai import types

    cascade, text = Cascade(MODELS, start_by_tokens={50: "gpt-4o"}), "word " * 100
    for message in (("user", text), types.Content(parts=[types.Part(text=text)])):
        assert run(cascade, str, prompt=[b"an image", message]).model == "gpt-4o"


def test_a_cascade_alone_turns_recording_on(sink, server):
    server.reply = completion
    Cascade(MODELS, hold_at=None).run(lambda model: chatting(server)(model=model))
    assert spanledger.flush(60)
    assert [span[names.SAVING_TECHNIQUE] for span in sink.spans] == ["cascade"]


def test_mistakes_are_named(sink):
    with pytest.raises(TypeError, match="list of model names"):
        Cascade(set(MODELS))
    with pytest.raises(ValueError, match="hold_at must be above 0 and at most 1, not 90"):
        Cascade(MODELS, hold_at=90)
    with pytest.raises(TypeError, match="providers must be a dict, not str"):
        Cascade(MODELS, providers="openai")
    with pytest.raises(TypeError, match="list of model names"):
        Cascade("gpt-4o")
    with pytest.raises(ValueError, match="none twice"):
        Cascade(["a", "a"])
    with pytest.raises(ValueError, match="'c' is not one of the cascade's a, b"):
        Cascade(["a", "b"], start_by_task={"task": "c"})
    with pytest.raises(TypeError, match="ask is async"):
        Cascade(MODELS).run(lambda model: asyncio.sleep(0))
    with pytest.raises(TypeError, match="check is async"):
        Cascade(MODELS, check=asyncio.sleep).run(json.dumps)
