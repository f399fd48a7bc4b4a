"""A budget stops a call, or sends it to a cheaper model, whichever SDK makes it."""

import asyncio
import json

import aiohttp
import anthropic
import boto3
import cohere
import groq
import grpc
import openai
import pytest
import requests
import xai_sdk
from botocore.exceptions import ClientError
from cohere.core import ApiError
from google import genai
from mistralai.client import Mistral
from xai_sdk.chat import user

import spanledger
from tests.support.app import run_python
from tests.support.budgets import cap
from tests.support.servers import Reply

HELLO = [{"role": "user", "content": "Hello"}]


def with_openai(url, kind=openai.OpenAI, stream=False, **options):
    client = kind(base_url=url + "/v1", api_key="test", **options)
    return client.chat.completions.create(model="dear", messages=HELLO, stream=stream)


async def with_openai_on_aiohttp(url):
    async with openai.DefaultAioHttpClient() as http:
        await with_openai(url, openai.AsyncOpenAI, http_client=http)


def with_anthropic(url, kind=anthropic.Anthropic):
    client = kind(base_url=url, api_key="test")
    return client.messages.create(model="dear", messages=HELLO, max_tokens=9)


def with_groq(url):
    groq.Groq(base_url=url, api_key="test").chat.completions.create(model="dear", messages=HELLO)


def with_gemini(url):
    with genai.Client(api_key="test", http_options={"base_url": url}) as client:
        client.models.generate_content(model="dear", contents="Hello")


async def with_gemini_on_aiohttp(url):
    async with genai.Client(api_key="test", http_options={"base_url": url}).aio as client:
        await client.models.generate_content(model="dear", contents="Hello")


def with_cohere(url):
    cohere.ClientV2(api_key="test", base_url=url).chat(model="dear", messages=HELLO)


def with_mistral(url):
    Mistral(api_key="test", server_url=url).chat.complete(model="dear", messages=HELLO)


def with_bedrock(url):
    keys = {"aws_access_key_id": "id", "aws_secret_access_key": "secret"}
    client = boto3.client("bedrock-runtime", region_name="us-east-1", endpoint_url=url, **keys)
    client.converse(modelId="dear", messages=[{"role": "user", "content": [{"text": "Hello"}]}])


def with_requests(url):
    reply = requests.post(url + "/v1/chat/completions", json={"model": "dear", "messages": HELLO})
    reply.raise_for_status()


async def with_aiohttp(url):
    body = {"model": "dear", "messages": HELLO}
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        await session.post(url + "/v1/chat/completions", json=body)


WAYS = {
    "openai": (with_openai, openai.APIStatusError),
    "openai stream": (lambda url: with_openai(url, stream=True), openai.APIStatusError),
    "openai async": (lambda url: with_openai(url, openai.AsyncOpenAI), openai.APIStatusError),
    "openai aiohttp": (with_openai_on_aiohttp, openai.APIStatusError),
    "anthropic": (with_anthropic, anthropic.APIStatusError),
    "anthropic async": (
        lambda url: with_anthropic(url, anthropic.AsyncAnthropic),
        anthropic.APIStatusError,
    ),
    "groq": (with_groq, groq.APIStatusError),
    "gemini": (with_gemini, genai.errors.ClientError),
    "gemini aiohttp": (with_gemini_on_aiohttp, genai.errors.ClientError),
    "cohere": (with_cohere, ApiError),
    "mistral": (with_mistral, Exception),
    "bedrock": (with_bedrock, ClientError),
    "requests": (with_requests, requests.HTTPError),
    "aiohttp": (with_aiohttp, aiohttp.ClientResponseError),
}
WORDLESS = ("requests", "aiohttp")  # their errors do not quote the body


def failure_of(way, url):
    use, error = WAYS[way]
    with spanledger.charge_to(task=way), pytest.raises(error) as raised:
        if asyncio.iscoroutine(result := use(url)):
            asyncio.run(result)
    return str(raised.value)


def test_a_refusal_is_the_sdks_own_error_raised_once(guarded, server):
    cap(guarded.http, "nothing left", limit_usd=0)
    for way in WAYS:
        said = failure_of(way, server.url)
        expected = ["402"] if way in WORDLESS else ["nothing left", "The budget ends at 20"]
        assert all(words in said for words in expected), (way, said)
    assert server.requests == []
    assert spanledger.flush(60)
    rows = [(c["task"], c["status"], c["status_code"], c["cost_usd"]) for c in guarded.calls()]
    assert rows == [(way, "blocked", 402, 0) for way in WAYS]


def test_a_downgrade_reaches_the_provider(guarded, server):
    cap(guarded.http, limit_usd=0, action="downgrade", downgrade_to="cheap")
    server.reply = Reply.json({"error": {"message": "Any answer will do"}}, 418)
    for way in WAYS:
        failure_of(way, server.url)
        sent = server.requests.pop()
        assert "cheap" in sent.path or sent.json["model"] == "cheap", way
        assert "dear" not in sent.path and b"dear" not in sent.body


def test_grpc_calls_are_refused(guarded, server):
    cap(guarded.http, "nothing left", limit_usd=0)

    def chat(kind):
        client = kind(api_key="k", api_host=f"127.0.0.1:{server.port}", use_insecure_channel=True)
        return client.chat.create(model="grok-4", messages=[user("Hello")])

    async def asynchronously():
        await chat(xai_sdk.AsyncClient).sample()

    for use in (
        lambda: chat(xai_sdk.Client).sample(),
        lambda: list(chat(xai_sdk.Client).stream()),
        lambda: asyncio.run(asynchronously()),
    ):
        with pytest.raises(grpc.RpcError) as raised:
            use()
        assert "nothing left" in raised.value.details()


LITELLM = """
    import asyncio, json, os
    import litellm, spanledger, spanledger.litellm

    spanledger.instrument()
    litellm.callbacks = [spanledger.litellm.callback]
    litellm.suppress_debug_info = True
    said = []
    for model in ("openai/gpt-4o", "anthropic/claude-sonnet-4-5"):
        for use in (litellm.completion, lambda **call: asyncio.run(litellm.acompletion(**call))):
            try:
                use(
                    model=model, messages=[{"role": "user", "content": "Hi"}], api_key="test",
                    api_base=os.environ["PROVIDER"], metadata={"project": "capped"},
                )
            except Exception as error:
                said.append(str(error))
    print(json.dumps(said))
    assert spanledger.flush(60)  # an exit waits only 3 seconds for the collector
"""


def test_litellm_is_refused_by_its_own_metadata(guarded, server):
    cap(guarded.http, "nothing left", limit_usd=0, scope={"project": "capped"})
    done = run_python(LITELLM, PROVIDER=server.url, LITELLM_LOCAL_MODEL_COST_MAP="True")
    assert ["nothing left" in each for each in json.loads(done.stdout)] == [True] * 4
    assert server.requests == []
    assert [call["status"] for call in guarded.calls()] == ["blocked"] * 4
