"""An app that knows nothing of spanledger. Try: spanledger run -- python examples/openai_app.py

It needs OPENAI_API_KEY, and takes OPENAI_BASE_URL for another server.
"""

from openai import OpenAI

client = OpenAI()

answer = client.chat.completions.create(
    model="gpt-4o-mini", messages=[{"role": "user", "content": "What is a ledger, in one line?"}]
)
print(answer.choices[0].message.content)

stream = client.chat.completions.create(
    model="gpt-4o",
    messages=[{"role": "user", "content": "Write a haiku about bookkeeping."}],
    stream=True,
    stream_options={"include_usage": True},
)
for chunk in stream:
    if chunk.choices:
        print(chunk.choices[0].delta.content or "", end="", flush=True)
print()
