import copy
import json

import pytest
import requests

from tests.support.app import CHAT, outcome

WAYS = {
    "data": lambda raw: raw.data,
    "json": lambda raw: json.dumps(raw.json()).encode(),
    "next": lambda raw: b"".join(iter(lambda: next(raw, b""), b"")),
    "read_chunked": lambda raw: b"".join(raw.read_chunked()),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_raw_body_is_read_in_any_of_urllib3s_ways(recorded, provider, way):
    body = CHAT | {"stream": True, "stream_options": {"include_usage": True}}
    asked = body if way == "read_chunked" else CHAT
    with requests.post(f"{provider.url}/v1/chat/completions", json=asked, stream=True) as response:
        assert b"prompt_tokens" in WAYS[way](response.raw)
        assert copy.copy(response.raw).status == 200
    assert outcome(recorded.one()) == ("ok", 1000, 200)
