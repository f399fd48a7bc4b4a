"""Reads provider APIs from their bytes, whichever transport carried them.

A `Recogniser` gives a `Route` for a URL, which gives a `Request` for a body, which gives a
`Reading` to feed the response to, which ends in a `Result`.
"""

from .reading import Ending, Reading
from .recogniser import Recogniser, Route
from .request import Request
from .result import Result
from .tokenizer import count_tokens
from .values import Headers

__all__ = [
    "Ending",
    "Headers",
    "Reading",
    "Recogniser",
    "Request",
    "Result",
    "Route",
    "count_tokens",
]
