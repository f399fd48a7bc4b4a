"""LiteLLM takes seconds to import and keeps global state, so one program makes all the calls."""

import json

import pytest

from spanledger import _attributes as names
from tests.support.app import outcome, run_python
from tests.support.servers import Sink

PROGRAM = """
    import asyncio, os, time
    import litellm, openai, spanledger, spanledger.litellm
    from litellm.integrations.custom_logger import CustomLogger

    class Counter(CustomLogger):
        ended = set()
        def log_success_event(self, kwargs, response_obj, start_time, end_time):
            self.ended.add(kwargs["litellm_call_id"])
        async def async_log_success_event(self, kwargs, response_obj, start_time, end_time):
            self.ended.add(kwargs["litellm_call_id"])
        log_failure_event, async_log_failure_event = log_success_event, async_log_success_event

    litellm.callbacks = [spanledger.litellm.callback, Counter()]
    url = os.environ["PROVIDER"]

    async def calls(mode):
        Counter.ended.clear()
        def question(model, task, **more):
            return dict(
                model=model, messages=[{"role": "user", "content": "Hi"}], api_key="test",
                api_base=url + "/v1" * model.startswith("openai"), max_retries=0,
                metadata={"project": mode, "task": task, "tags": ["a"], "sprint": {}}, **more
            )
        streamed = {"stream": True, "stream_options": {"include_usage": True}}
        for model in ("openai/gpt-4o", "anthropic/claude-sonnet-4-5"):
            litellm.completion(**question(model, "sync"))
            list(litellm.completion(**question(model, "stream", **streamed)))
            await litellm.acompletion(**question(model, "async"))
            async for _ in await litellm.acompletion(**question(model, "astream", **streamed)):
                pass
        try:
            failing = {"extra_headers": {"x-stand-in-status": "400"}}
            await litellm.acompletion(**question("openai/gpt-4o", "fails", **failing))
        except litellm.BadRequestError:
            pass
        litellm.completion(**question("openai/gpt-4o", "no transport", mock_response="Hi"))
        deployment = question("openai/gpt-4o", "alias")
        asked = {name: deployment.pop(name) for name in ("messages", "metadata")}
        router = litellm.Router([{"model_name": "alias", "litellm_params": deployment}])
        answer = await router.acompletion(model="alias", **asked)
        answer.model = "alias"  # as the proxy does, before the callbacks run
        deadline = time.monotonic() + 60
        while len(Counter.ended) < 11 and time.monotonic() < deadline:
            await asyncio.sleep(0.02)

    async def main():
        with spanledger.charge_to(agent="outer"):
            await calls("callback")
            spanledger.instrument()
            await calls("both")
        client = openai.OpenAI(base_url=url + "/v1", api_key="test")
        client.chat.completions.create(model="gpt-4o", messages=[])

    asyncio.run(main())
    assert spanledger.flush(60)
"""


@pytest.fixture(scope="module")
def spans(tmp_path_factory):
    from spanledger_collector.demo.provider import StandInProvider

    with Sink() as sink, StandInProvider() as provider:
        run_python(
            PROGRAM,
            PROVIDER=provider.url,
            SPANLEDGER_ENDPOINT=sink.url,
            SPANLEDGER_SPOOL_DIR=str(tmp_path_factory.mktemp("spool")),
            SPANLEDGER_STRICT="1",
            LITELLM_LOCAL_MODEL_COST_MAP="True",
        )
        return sink.spans


def test_each_call_counts_once_with_its_metadata(spans):
    project, task = names.ATTRIBUTION["project"], names.ATTRIBUTION["task"]
    for mode in ("callback", "both"):
        ours = [span for span in spans if span.get(project) == mode]
        rows = sorted((span[task], span[names.PROVIDER], *outcome(span)) for span in ours)
        expected = [
            (way, provider, "ok", 1000, 200)
            for way in ("sync", "stream", "async", "astream")
            for provider in ("openai", "anthropic")
        ]
        expected += [("fails", "openai", "error", None, None)]
        expected += [("no transport", "openai", "ok", 10, 20)]
        expected += [("alias", "openai", "ok", 1000, 200)]
        assert "alias" not in [span.get(names.RESPONSE_MODEL) for span in ours]
        assert rows == sorted(expected), json.dumps(ours)
        assert {span[names.ATTRIBUTION["agent"]] for span in ours} == {"outer"}
        assert all(span[names.ATTRIBUTION["tags"]] == ["a"] for span in ours)
        cached = [span.get(names.USAGE["cache_read_tokens"]) for span in ours]
        assert cached.count(600) == 9

    (direct,) = [span for span in spans if project not in span]
    assert task not in direct
