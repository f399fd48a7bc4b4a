import anthropic
import openai
import pytest

from spanledger_collector.demo.provider import StandInProvider

MESSAGES = [{"role": "user", "content": "Hello"}]


@pytest.fixture
def provider():
    with StandInProvider() as provider:
        yield provider


@pytest.fixture
def client(provider):
    with openai.OpenAI(base_url=provider.url + "/v1", api_key="none", max_retries=0) as client:
        yield client


def test_chat_streamed_or_not(client, provider):
    whole = client.chat.completions.create(model="gpt-5", messages=MESSAGES)
    *_, last = client.chat.completions.create(
        model="gpt-5", messages=MESSAGES, stream=True, stream_options={"include_usage": True}
    )
    assert whole.usage == last.usage
    assert whole.usage.prompt_tokens_details.cached_tokens == 600
    assert (whole.model, provider.requests) == ("gpt-5", 2)
    assert whole.id != last.id


def test_responses_and_embeddings(client):
    with client.responses.stream(model="gpt-5", input="Hello") as stream:
        assert stream.get_final_response().usage.output_tokens_details.reasoning_tokens == 50
    assert client.responses.create(model="gpt-5", input="Hello").usage.input_tokens == 1000
    assert len(client.embeddings.create(model="e", input=["a", "b"]).data) == 2


def test_anthropic_input_leaves_out_the_cache(provider):
    call = {"model": "claude", "max_tokens": 9, "messages": MESSAGES}
    with anthropic.Anthropic(base_url=provider.url, api_key="none") as client:
        with client.messages.stream(**call) as stream:
            streamed = stream.get_final_message().usage
        for usage in (streamed, client.messages.create(**call).usage):
            assert (usage.input_tokens, usage.output_tokens) == (400, 200)


def test_headers_script_one_call(client):
    def ask(**headers):
        return client.chat.completions.create(model="m", messages=MESSAGES, extra_headers=headers)

    assert ask(**{"x-stand-in-output-tokens": "70"}).usage.completion_tokens == 70
    with pytest.raises(openai.RateLimitError):
        ask(**{"x-stand-in-status": "429"})
    assert ask().usage.completion_tokens == 200
