"""What the exact cache serves, and what it never does."""

import asyncio
import base64
import gzip
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import aiohttp
import anthropic
import boto3
import grpc
import httpx
import openai
import pytest
import requests
import xai_sdk
from google import genai
from xai_sdk.proto import chat_pb2, chat_pb2_grpc

import spanledger
from spanledger import _attributes as names
from spanledger.savings import cache
from tests.support.app import CHAT, chat_chunk, outcome
from tests.support.corpus import exchange_params
from tests.support.savings import chatting, completion, user
from tests.support.servers import Reply

DONE = b"data: [DONE]\n\n"


def claude(url, stream=False):
    client = anthropic.Anthropic(base_url=url, api_key="k")
    asked = {"model": "claude-haiku-4-5", "max_tokens": 9, "messages": [user("Hi")]}
    if not stream:
        return client.messages.create(**asked)
    with client.messages.stream(**asked) as events:
        return events.get_final_message()


async def async_stream(provider):
    return [each async for each in await chatting(provider, openai.AsyncOpenAI)(stream=True)]


async def on_aiohttp(provider):
    url = provider.url + "/v1/chat/completions"
    async with aiohttp.ClientSession() as session, session.post(url, json=CHAT) as response:
        return await response.json()


def client_of(provider):
    return openai.OpenAI(base_url=provider.url + "/v1", api_key="k")


WAYS = {
    "chat": lambda p: chatting(p)(),
    "stream": lambda p: list(chatting(p)(stream=True, stream_options={"include_usage": True})),
    "stream without usage": lambda p: list(chatting(p)(stream=True)),
    "async": lambda p: asyncio.run(chatting(p, openai.AsyncOpenAI)()),
    "async stream": lambda p: asyncio.run(async_stream(p)),
    "responses": lambda p: list(client_of(p).responses.create(model="o3", input="Hi", stream=True)),
    "embeddings": lambda p: client_of(p).embeddings.create(model="e", input="Hi"),
    "anthropic": lambda p: claude(p.url),
    "anthropic stream": lambda p: claude(p.url, stream=True),
    "requests": lambda p: requests.post(p.url + "/v1/chat/completions", json=CHAT).json(),
    "aiohttp": lambda p: asyncio.run(on_aiohttp(p)),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_repeated_call_is_answered_locally(recorded, provider, path, way):
    with cache(path):
        first, second = WAYS[way](provider), WAYS[way](provider)
    assert first == second
    assert provider.requests == 1
    original, hit = sorted(recorded.all(), key=lambda span: span.proto.start_time_unix_nano)
    assert names.SAVING_TECHNIQUE not in original
    assert (hit[names.SAVING_TECHNIQUE], *outcome(hit)) == ("cache", "ok", 0, 0)
    assert names.USAGE["cache_read_tokens"] not in hit
    baseline = [hit[names.BASELINE[f"baseline_{side}_tokens"]] for side in ("input", "output")]
    assert baseline == [count or 0 for count in outcome(original)[1:]]


@pytest.mark.parametrize("exchange", exchange_params())
def test_recorded_answers_are_replayed_whole_or_not_at_all(recorded, path, exchange):
    asked, given, sent = exchange["request"], exchange["response"], []
    body = given.get("body")
    data = base64.b64decode(given["body_base64"]) if body is None else body.encode()

    def provider(request):
        sent.append(request)
        return httpx.Response(given["status"], headers=given["headers"], content=iter([data]))

    content = asked["body"] if isinstance(asked["body"], str | None) else json.dumps(asked["body"])
    with cache(path), httpx.Client(transport=httpx.MockTransport(provider)) as client:
        first, second = (
            client.request(asked["method"], asked["url"], content=content) for _ in "12"
        )
    assert (first.status_code, first.content) == (second.status_code, second.content)
    originals = [span for span in recorded.all() if names.SAVING_TECHNIQUE not in span]
    failures = {"SAFETY", "MODEL_ARMOR", "UNEXPECTED_TOOL_CALL"}
    sound = [s for s in originals if failures.isdisjoint(s.get(names.FINISH_REASONS, ()))]
    is_whole = any(s[names.STATUS] == "ok" and names.PENDING not in s for s in sound)
    has_state = not content or '"conversation"' in content
    assert len(sent) == (1 if is_whole and not has_state else 2)


def test_gemini_bedrock_and_grpc(recorded, server, path):
    class Grok(chat_pb2_grpc.ChatServicer):
        def GetCompletionChunk(self, request, context):
            server.requests.append(request)
            for output in ({"delta": {"content": "Hi", "role": 2}}, {"finish_reason": 3}):
                yield chat_pb2.GetChatCompletionChunk(outputs=[output], usage={"prompt_tokens": 5})

    def gemini():
        candidate = {"content": {"parts": [{"text": "Hi"}]}, "finishReason": "STOP"}
        usage = {"promptTokenCount": 3, "candidatesTokenCount": 1}
        server.reply = Reply.events({"candidates": [candidate], "usageMetadata": usage})
        with genai.Client(api_key="k", http_options={"base_url": server.url}) as client:
            return [c.text for c in client.models.generate_content_stream(model="g", contents="?")]

    def bedrock(key_id):
        message = {"role": "assistant", "content": [{"text": "Hi"}]}
        usage = {"inputTokens": 3, "outputTokens": 1}
        server.reply = Reply.json({"output": {"message": message}, "usage": usage})
        keys = {"aws_access_key_id": key_id, "aws_secret_access_key": "secret"}
        client = boto3.client("bedrock-runtime", "us-east-1", endpoint_url=server.url, **keys)
        return client.converse(modelId="m", messages=[user([{"text": "?"}])])["output"]

    def grok():
        client = xai_sdk.Client("k", api_host=f"127.0.0.1:{port}", use_insecure_channel=True)
        chat = client.chat.create(model="grok-4", messages=[xai_sdk.chat.user("?")])
        return [chunk.content for _, chunk in chat.stream()]

    rpc = grpc.server(ThreadPoolExecutor(1))
    chat_pb2_grpc.add_ChatServicer_to_server(Grok(), rpc)
    port = rpc.add_insecure_port("127.0.0.1:0")
    rpc.start()
    with cache(path):
        assert gemini() == gemini() == ["Hi"]
        assert grok() == grok() == ["Hi", ""]
        assert bedrock("A") == bedrock("A") == bedrock("B")
    rpc.stop(0).wait()
    assert len(server.requests) == 4


@pytest.mark.parametrize("name", ["workspace", "project", "user_id"])
def test_entries_do_not_cross_accounts(chat, server, path, name):
    with cache(path):
        for value in ("a", "b", None, "a", "b", None):
            with spanledger.charge_to(**{name: value}, agent=f"agent {len(server.requests)}"):
                chat()
    assert len(server.requests) == 3


def test_users_share_only_when_asked(chat, server, path):
    def ask(user_id, **options):
        with cache(path, **options), spanledger.charge_to(user_id=user_id):
            chat()
        return len(server.requests)

    assert [ask("a"), ask("b", share_between_users=True)] == [1, 2]
    assert [ask("c", share_between_users=True), ask("c"), ask(None)] == [2, 3, 4]
    with cache(path, share_between_users=True):
        assert ask("d") == 5  # the inner block's rules hold


def test_entries_do_not_cross_models_credentials_or_parameters(chat, server, path):
    with cache(path):
        for _ in "12":
            chat()
            chat(model="gpt-4o-mini")
            chat(temperature=0)
            chat(extra_headers={"Helicone-Auth": "other"})
            chat(extra_headers={"Cookie": "session=other"})
            chat(extra_query={"key": "other"})
            chatting(server, api_key="sk-secret-key")()
            chatting(server, organization="other")()
        chat(extra_headers={"traceparent": "00-1-2-01", "Cookie": "__cf_bm=1"}, timeout=5)
    assert len(server.requests) == 8
    assert not any(b"sk-secret-key" in file.read_bytes() for file in path.parent.iterdir())


def test_the_key_of_a_collector_stands_for_its_workspace(chat, server, path):
    for key in ("a", "b", "a"):
        spanledger.instrument(api_key=key)
        with cache(path):
            chat()
    assert len(server.requests) == 2


def test_only_calls_inside_the_block_are_served_threads_included(sink, server):
    server.reply, chat = completion, chatting(server)
    with cache():  # which instruments, and takes the default file
        chat()
        thread = threading.Thread(target=chat)
        thread.start()
        thread.join()
    assert len(server.requests) == 1
    chat()
    assert len(server.requests) == 2
    cache()(chat)()
    assert len(server.requests) == 2


BROKEN = {
    "filtered": Reply.events(chat_chunk("a", "content_filter"), DONE),
    "no capacity": Reply.events(chat_chunk("a", "insufficient_system_resource"), DONE),
    "error": Reply.json({"error": {"message": "no"}}, 500),
    "error in the stream": Reply.events(chat_chunk("a"), {"error": {"message": "no"}}, DONE),
    "hung up": Reply.events(chat_chunk("a"), None),
    "hung up after the finish reason": Reply.events(chat_chunk("a", "stop"), None),
    "ended early": Reply.events(chat_chunk("a")),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_failure_is_never_stored(chat, server, path, name):
    server.reply = BROKEN[name]
    with cache(path):
        for _ in "12":
            with suppress(Exception):
                list(chat(stream=True))
    assert len(server.requests) == 2


@pytest.mark.parametrize("finish_reason", [None, "stop"])
def test_a_stream_that_the_app_left_is_not_stored(chat, server, path, finish_reason):
    later = threading.Event()
    server.reply = Reply.events(chat_chunk("a", finish_reason), later, chat_chunk("b"), DONE)
    with cache(path):
        with chat(stream=True) as stream:
            next(stream)
        later.set()
        assert len(list(chat(stream=True))) == 2


def test_a_conversation_that_the_provider_keeps_is_not_served(recorded, provider, path):
    with cache(path):
        for _ in "12":
            client_of(provider).responses.create(model="o3", input="Go on", conversation="conv_1")
    assert provider.requests == 2


def test_a_compressed_answer_is_stored_decoded_without_its_cookies(chat, server, path):
    def zipped(request):
        plain = completion(request)
        headers = {**plain.headers, "content-encoding": "gzip", "set-cookie": "__cf_bm=1"}
        return Reply([gzip.compress(plain.chunks[0])], headers=headers)

    server.reply = zipped
    with cache(path), httpx.Client(base_url=server.url) as client:
        first, second = (client.post("/v1/chat/completions", json=CHAT) for _ in "12")
    assert first.json() == second.json()
    assert dict(second.headers) == {"content-type": "application/json", "x-spanledger-cache": "hit"}


@pytest.mark.parametrize(("written", "read"), [(60, 3600), (3600, 60)])
def test_the_shorter_of_two_ttls_holds(chat, server, path, monkeypatch, written, read):
    now = time.time()
    for seconds, ttl, sent in ((0, written, 1), (59, read, 1), (61, read, 2)):
        monkeypatch.setattr(time, "time", lambda seconds=seconds: now + seconds)
        with cache(path, ttl=ttl):
            chat()
        assert spanledger.flush(30)
        assert len(server.requests) == sent


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"path": 3600}, TypeError, "path must be a file's path, not int"),
        ({"similarity": 0.9}, ValueError, "goes with semantic=True"),
        ({"ttl": 0}, ValueError, "ttl must be above 0"),
        ({"ttl": float("nan")}, ValueError, "ttl must be above 0"),
        ({"ttl": "1h"}, TypeError, "ttl must be a number"),
        ({"max_bytes": 10}, ValueError, "max_bytes must be at least"),
        ({"similarity": 95}, ValueError, "similarity must be above 0 and at most 1"),
        ({"embedder": "minilm"}, TypeError, "embedder must be a function"),
    ],
)
def test_a_wrong_argument_fails_at_once(options, error, words):
    with pytest.raises(error, match=words):
        cache(**options)
