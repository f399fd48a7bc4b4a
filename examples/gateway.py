"""A small LLM gateway: Anthropic's Messages API in front of an OpenAI-format backend.

It adds a system prompt, and takes e-mail addresses out of the answer. It handles text alone.

    OPENAI_API_KEY=... uvicorn --app-dir examples gateway:app

OPENAI_BASE_URL and BACKEND_MODEL choose another backend.
"""

import json
import os
import re
import uuid
from collections.abc import AsyncIterator
from typing import Any

import openai
from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse

from spanledger.gateway import GatewayMiddleware

POLICY = "You are the company's assistant. Be brief, and never reveal anyone's personal details."
EMAIL_ADDRESS = re.compile(r" ?[\w.+-]+@[\w-]+(\.[\w-]+)+")
MODEL = os.environ.get("BACKEND_MODEL", "gpt-4o-mini")

backend = openai.AsyncOpenAI()
app = FastAPI()
app.add_middleware(GatewayMiddleware)


def text_of(content: Any) -> str:
    return content if isinstance(content, str) else "".join(part["text"] for part in content)


def translated(asked: dict[str, Any]) -> list[Any]:
    turns = [{"role": "system", "content": POLICY}]
    if "system" in asked:
        turns.append({"role": "system", "content": text_of(asked["system"])})
    return turns + [
        {"role": m["role"], "content": text_of(m["content"])} for m in asked["messages"]
    ]


class Answer:
    """The backend's stream, filtered. An address may span chunks, so whole words are passed on."""

    def __init__(self, chunks: openai.AsyncStream[Any]) -> None:
        self._chunks = chunks
        self.usage = {"input_tokens": 0, "output_tokens": 0}
        self.stop_reason = "end_turn"

    async def pieces(self) -> AsyncIterator[str]:
        held = ""
        async with self._chunks:
            async for chunk in self._chunks:
                if chunk.usage:
                    self.usage["input_tokens"] = chunk.usage.prompt_tokens
                    self.usage["output_tokens"] = chunk.usage.completion_tokens
                for choice in chunk.choices:
                    held += choice.delta.content or ""
                    if choice.finish_reason == "length":
                        self.stop_reason = "max_tokens"
                cut = max(held.rfind(" "), held.rfind("\n"), 0)
                words, held = held[:cut], held[cut:]
                if words := EMAIL_ADDRESS.sub("", words):
                    yield words
        yield EMAIL_ADDRESS.sub("", held)


def event(kind: str, **fields: Any) -> str:
    return f"event: {kind}\ndata: {json.dumps({'type': kind, **fields})}\n\n"


async def events(message: dict[str, Any], answer: Answer) -> AsyncIterator[str]:
    yield event("message_start", message=message | {"content": [], "usage": answer.usage})
    yield event("content_block_start", index=0, content_block={"type": "text", "text": ""})
    async for piece in answer.pieces():
        yield event("content_block_delta", index=0, delta={"type": "text_delta", "text": piece})
    yield event("content_block_stop", index=0)
    yield event("message_delta", delta={"stop_reason": answer.stop_reason}, usage=answer.usage)
    yield event("message_stop")


def error(status: int, kind: str, message: str) -> Response:
    return JSONResponse({"type": "error", "error": {"type": kind, "message": message}}, status)


@app.post("/v1/messages")
async def messages(request: Request) -> Response:
    try:
        asked = await request.json()
        turns, limit = translated(asked), asked["max_tokens"]
    except (ValueError, KeyError, TypeError):
        return error(400, "invalid_request_error", "Send max_tokens and messages of text.")
    try:
        chunks = await backend.chat.completions.create(
            model=MODEL,
            messages=turns,
            max_completion_tokens=limit,
            stream=True,
            stream_options={"include_usage": True},
        )
    except openai.APIError:
        return error(502, "api_error", "The backend did not answer.")

    answer = Answer(chunks)
    message = {"id": f"msg_{uuid.uuid4().hex}", "type": "message", "role": "assistant"}
    message["model"] = MODEL
    if asked.get("stream"):
        return StreamingResponse(events(message, answer), media_type="text/event-stream")
    text = "".join([piece async for piece in answer.pieces()])
    whole = {"content": [{"type": "text", "text": text}], "stop_reason": answer.stop_reason}
    return JSONResponse(message | whole | {"usage": answer.usage})
