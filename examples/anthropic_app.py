"""An app that knows nothing of spanledger. Try: spanledger run -- python examples/anthropic_app.py

It needs ANTHROPIC_API_KEY, and takes ANTHROPIC_BASE_URL for another server.
"""

import asyncio

from anthropic import AsyncAnthropic


async def main() -> None:
    async with AsyncAnthropic() as client:
        answer = await client.messages.create(
            model="claude-haiku-4-5",
            max_tokens=256,
            messages=[{"role": "user", "content": "What is a ledger, in one line?"}],
        )
        print("".join(block.text for block in answer.content if block.type == "text"))

        async with client.messages.stream(
            model="claude-sonnet-4-6",
            max_tokens=256,
            messages=[{"role": "user", "content": "Write a haiku about bookkeeping."}],
        ) as stream:
            async for text in stream.text_stream:
                print(text, end="", flush=True)
        print()


asyncio.run(main())
