"""One instrumented program, run by capture_dialects.py in a sender's own environment.

Its argument names the set-up. It reads the names of cases from standard input, makes that call to
the stand-in provider, exports its spans, and prints "done".
"""

import asyncio
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

from opentelemetry import trace
from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor

PROMPT = "A secret question"
MESSAGES = [{"role": "user", "content": PROMPT}]
STREAM_WITH_USAGE = {"stream": True, "stream_options": {"include_usage": True}}
GPT, CLAUDE, EMBEDDER = "gpt-5", "claude-sonnet-4-5", "text-embedding-3-small"

# Makes one call, given the API (chat, responses, embeddings or messages) and whether to stream.
Caller = Callable[[str, bool], object]


def export_spans() -> None:
    provider = TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(OTLPSpanExporter()))
    trace.set_tracer_provider(provider)


def instrument(*instrumentors: str) -> None:
    export_spans()
    for each in instrumentors:
        module, name = each.split(":")
        getattr(import_module(module), name)().instrument()


def call_sdk(api: str, stream: bool) -> object:
    options: dict[str, Any] = {"stream": True} if stream else {}
    if api == "messages":
        claude = import_module("anthropic").Anthropic(max_retries=0)
        answer = claude.messages.create(model=CLAUDE, max_tokens=500, messages=MESSAGES, **options)
    else:
        client = import_module("openai").OpenAI(max_retries=0)
        if api == "embeddings":
            answer = client.embeddings.create(model=EMBEDDER, input=PROMPT)
        elif api == "responses":
            answer = client.responses.create(model=GPT, input=PROMPT, **options)
        else:
            options = STREAM_WITH_USAGE if stream else {}
            answer = client.chat.completions.create(model=GPT, messages=MESSAGES, **options)
    return list(answer) if stream else answer


def sdk(*instrumentors: str) -> Caller:
    instrument(*instrumentors)
    return call_sdk


def langchain(*instrumentors: str) -> Caller:
    instrument(*instrumentors)

    def call(api: str, stream: bool) -> object:
        if api == "messages":
            model = import_module("langchain_anthropic").ChatAnthropic(model=CLAUDE, max_retries=0)
        else:
            model = import_module("langchain_openai").ChatOpenAI(
                model=GPT, max_retries=0, stream_usage=True, use_responses_api=api == "responses"
            )
        chain = model | import_module("langchain_core.output_parsers").StrOutputParser()
        return list(chain.stream(PROMPT)) if stream else chain.invoke(PROMPT)

    return call


def openlit() -> Caller:
    export_spans()
    with tempfile.NamedTemporaryFile("w", suffix=".json") as prices:  # or it downloads its own
        print("{}", file=prices, flush=True)
        import_module("openlit").init(pricing_json=prices.name, disable_metrics=True)
    return call_sdk


def logfire() -> Caller:
    module = import_module("logfire")
    module.configure(send_to_logfire=False, console=False, metrics=False)
    module.instrument_openai()
    module.instrument_anthropic()
    return call_sdk


def pydantic_ai() -> Caller:
    export_spans()
    module = import_module("pydantic_ai")
    module.Agent.instrument_all()
    module.Embedder.instrument_all()
    models = {
        "chat": f"openai-chat:{GPT}",
        "responses": f"openai-responses:{GPT}",
        "messages": f"anthropic:{CLAUDE}",
    }

    async def call(api: str, stream: bool) -> object:
        if api == "embeddings":
            return await module.Embedder(f"openai:{EMBEDDER}").embed_query(PROMPT)
        agent = module.Agent(models[api], name="researcher")
        if not stream:
            return await agent.run(PROMPT)
        async with agent.run_stream(PROMPT) as run:
            return await run.get_output()

    return lambda api, stream: asyncio.run(call(api, stream))


def litellm() -> Caller:
    export_spans()
    module = import_module("litellm")
    module.callbacks = ["otel"]

    async def call(api: str, stream: bool) -> None:
        try:
            if api == "embeddings":
                answer = await module.aembedding(model=EMBEDDER, input=[PROMPT])
            elif api == "responses":
                answer = await module.aresponses(model=GPT, input=PROMPT, stream=stream)
            else:
                model = f"anthropic/{CLAUDE}" if api == "messages" else GPT
                options = STREAM_WITH_USAGE if stream else {}
                answer = await module.acompletion(model=model, messages=MESSAGES, **options)
            if stream:
                async for _ in answer:
                    pass
        finally:
            await asyncio.sleep(2)  # its spans are made by a background task

    loop = asyncio.new_event_loop()
    return lambda api, stream: loop.run_until_complete(call(api, stream))


def cases() -> Iterator[tuple[str, str]]:
    for line in sys.stdin:
        api, _, manner = line.strip().partition("-")
        yield api, manner


def main() -> None:
    set_ups = (sdk, langchain, openlit, logfire, pydantic_ai, litellm)
    set_up: Any = {each.__name__: each for each in set_ups}[sys.argv[1]]
    call = set_up(*sys.argv[2:])
    for api, manner in cases():
        try:
            call(api, manner == "stream")
        except Exception:
            if manner != "error":
                raise
        time.sleep(0.1)
        provider: Any = trace.get_tracer_provider()
        provider.force_flush()
        print("done", flush=True)
    os._exit(0)  # some senders leave threads that never end


if __name__ == "__main__":
    main()
