"""A LiteLLM callback that records calls, and attributes them from their metadata.

    litellm.callbacks = [spanledger.litellm.callback]

For the proxy, under `litellm_settings`: `callbacks: spanledger.litellm.callback`.
"""

from spanledger._internal.transports.litellm import make_callback

__all__ = ["callback"]

callback = make_callback()
