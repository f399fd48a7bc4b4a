"""Chats, stand-ins for the models of `spanledger.savings`, and the real ones where they are."""

import re
import zlib

import openai
import pytest
from huggingface_hub import try_to_load_from_cache

from tests.support.servers import Reply

FILLER = " ".join(f"Plot number {n} of the garden is planted with beans." for n in range(60))
FACT = "The lighthouse was built in 1822."
QUESTION = "When was the lighthouse built?"
LONG = f"{FILLER} {FACT} {FILLER}"


def user(content):
    return {"role": "user", "content": content}


def chatting(server, kind=openai.OpenAI, **options):
    client = kind(**{"base_url": server.url + "/v1", "api_key": "k", "max_retries": 0, **options})

    def chat(said="Hello", model="gpt-4o", **more):
        messages = [user(said)] if isinstance(said, str) else said
        return client.chat.completions.create(model=model, messages=messages, **more)

    return chat


def completion(request, text="Hi", **usage):
    """1,000 tokens in and 100 out: $0.0035 from gpt-4o, and $0.00021 from gpt-4o-mini."""
    choice = {
        "index": 0,
        "finish_reason": "stop",
        "message": {"role": "assistant", "content": text},
    }
    counts = {"prompt_tokens": 1000, "completion_tokens": 100, **usage}
    about = {"id": "c1", "object": "chat.completion", "model": request.json["model"]}
    return Reply.json({**about, "choices": [choice], "usage": counts})


def words_of(text):
    return re.findall(r"\w+", text.lower())


def bag_of_words(text):
    vector = [0.0] * 256
    for word in words_of(text):
        vector[zlib.crc32(word.encode()) % 256] += 1
    return vector


def overlap(question, sentences):
    return [len(set(words_of(question)) & set(words_of(each))) for each in sentences]


def real_model(module):
    if not isinstance(try_to_load_from_cache(module.REPOSITORY, module.WEIGHTS), str):
        pytest.skip(f"{module.REPOSITORY} is not in the Hugging Face cache")
    return module.load()
