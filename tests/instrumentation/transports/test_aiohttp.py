import asyncio
import gzip
import json
import threading

import aiohttp
import pytest
from google import genai

import spanledger
from spanledger import _attributes as names
from tests.support.app import CHAT, chat_chunk, outcome
from tests.support.servers import Reply, free_port

GEMINI = {
    "candidates": [{"content": {"parts": [{"text": "Hi"}]}, "finishReason": "STOP"}],
    "usageMetadata": {"promptTokenCount": 5, "candidatesTokenCount": 7},
}


def post(url, read, body=None, **options):
    async def main():
        async with (
            aiohttp.ClientSession(url, **options) as session,
            session.post("/v1/chat/completions", json=body or CHAT) as response,
        ):
            return await read(response)

    return asyncio.run(main())


def test_google_genai_sync_and_over_aiohttp(recorded, server):
    server.reply = lambda request: (
        Reply.events(0.02, GEMINI) if "stream" in request.path else Reply.json(GEMINI)
    )
    client = genai.Client(api_key="test", http_options={"base_url": server.url})
    question = {"model": "gemini-2.5-flash", "contents": "Hello"}

    async def main():
        assert client._api_client._use_aiohttp()
        assert (await client.aio.models.generate_content(**question)).text == "Hi"
        stream = await client.aio.models.generate_content_stream(**question)
        assert [chunk.text async for chunk in stream] == ["Hi"]
        await client.aio.aclose()

    client.models.generate_content(**question)
    list(client.models.generate_content_stream(**question))
    asyncio.run(main())
    spans = recorded.all()
    assert [outcome(span) for span in spans] == [("ok", 5, 7)] * 4
    assert [names.TIME_TO_FIRST_CHUNK in span for span in spans] == [False, True] * 2


@pytest.mark.parametrize("auto_decompress", [True, False])
def test_a_compressed_body_is_the_same_with_and_without_us(sink, server, auto_decompress):
    body = {"choices": [], "usage": {"prompt_tokens": 5, "completion_tokens": 7}}
    zipped = gzip.compress(json.dumps(body).encode())
    server.reply = Reply([zipped[:20], 0.02, zipped[20:]], headers={"content-encoding": "gzip"})

    async def read(response):
        assert isinstance(response.content, aiohttp.StreamReader)
        return type(response), response.raw_headers, await response.read()

    without = post(server.url, read, auto_decompress=auto_decompress)
    spanledger.instrument()
    assert post(server.url, read, auto_decompress=auto_decompress) == without
    assert server.requests[0] == server.requests[1]
    assert spanledger.flush(30)
    assert [outcome(span) for span in sink.spans] == [("ok", 5, 7)]


def test_the_apps_middlewares_still_run(recorded, provider):
    async def shrink(request, send):
        request.headers["x-stand-in-output-tokens"] = "77"
        return await send(request)

    post(provider.url, lambda response: response.read(), middlewares=[shrink])
    assert outcome(recorded.one()) == ("ok", 1000, 77)


def test_unfinished_and_failed_calls(recorded, server):
    release, streamed = threading.Event(), {**CHAT, "stream": True}
    server.reply = Reply.events(chat_chunk("Hello"), release)
    post(server.url, lambda response: response.content.readline(), streamed)
    with pytest.raises(TimeoutError):
        post(server.url, lambda each: each.read(), streamed, timeout=aiohttp.ClientTimeout(0.5))
    release.set()
    server.reply = Reply.events(chat_chunk("Hello"), 0.02, None)
    with pytest.raises(aiohttp.ClientPayloadError):
        post(server.url, lambda response: response.read(), streamed)
    with pytest.raises(aiohttp.ClientConnectorError):
        post(f"http://127.0.0.1:{free_port()}", None)
    spans = sorted(recorded.all(), key=lambda span: span.proto.start_time_unix_nano)
    assert [span[names.STATUS] for span in spans] == ["partial", "error", "partial", "error"]


def test_a_form_names_its_model(recorded, server):
    server.reply = Reply.json({"text": "Hi"})

    async def main():
        form = aiohttp.FormData({"model": "whisper-1"})
        form.add_field("file", b"RIFF", filename="a.wav")
        async with aiohttp.request(
            "POST", f"{server.url}/v1/audio/transcriptions", data=form
        ) as got:
            await got.read()

    asyncio.run(main())
    assert recorded.one()[names.REQUEST_MODEL] == "whisper-1"
