"""One module for each provider whose bill can be read."""

from . import anthropic, openai, openrouter

PROVIDERS = {each.name: each for each in (openai.PROVIDER, anthropic.PROVIDER, openrouter.PROVIDER)}
