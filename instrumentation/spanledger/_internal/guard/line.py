"""One kept-alive connection to the collector, for JSON."""

import base64
import contextlib
import http.client
import json
import socket
import urllib.request
from typing import Any
from urllib.parse import SplitResult, unquote, urlsplit

from spanledger._internal.export.poster import tls_context
from spanledger._internal.settings import Settings

_LARGEST_REPLY = 64 * 2**20
_encode = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class RefusedError(OSError):
    """Something answered, but not as asked."""

    def __init__(self, status: int, content: bytes) -> None:
        self.status = status
        self.detail: str | None = None  # the collector's own sentence
        with contextlib.suppress(ValueError, KeyError, TypeError):
            self.detail = str(json.loads(content)["detail"])
        super().__init__(f"HTTP {status}: {self.detail}" if self.detail else f"HTTP {status}")


class Line:
    """For one thread at a time. Every failure is an OSError."""

    def __init__(self, settings: Settings, timeout: float) -> None:
        self._settings = settings
        self._timeout = timeout
        self._connection: http.client.HTTPConnection | None = None
        self._interrupted = False
        self._prefix = ""
        self._headers: dict[str, str] = {}

    def request(self, path: str, message: object = None, *, parse_float: Any = None) -> Any:
        """POSTs a message, or without one GETs. It may be sent twice. No content gives None."""
        was_open = self._connection is not None
        try:
            status, content = self._exchange(path, message)
        except (OSError, ValueError, http.client.HTTPException) as error:
            self.close()
            if was_open and not isinstance(error, TimeoutError):  # it may have closed while idle
                return self.request(path, message, parse_float=parse_float)
            raise error if isinstance(error, OSError) else OSError(repr(error)) from None
        if status == 204:
            return None
        if status == 200:
            with contextlib.suppress(ValueError):
                return json.loads(content, parse_float=parse_float)
        raise RefusedError(status, content)

    def interrupt(self) -> None:
        """From any thread: ends a wait for a reply, and refuses further requests."""
        self._interrupted = True
        if (connection := self._connection) and (open_socket := connection.sock):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(open_socket, socket.SHUT_RDWR)

    def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _exchange(self, path: str, message: object) -> tuple[int, bytes]:
        if self._interrupted:
            raise ConnectionAbortedError
        if self._connection is None:
            self._connection = self._open()
            self._connection.connect()
        body = None if message is None else _encode(message).encode(errors="replace")
        self._connection.request(
            "POST" if body else "GET", self._prefix + path, body, self._headers
        )
        response = self._connection.getresponse()
        content = response.read(_LARGEST_REPLY)
        if response.will_close or not response.isclosed():
            self.close()
        return response.status, content

    def _open(self) -> http.client.HTTPConnection:
        url = urlsplit(self._settings.endpoint)
        self._prefix = url.path
        self._headers = {**self._settings.headers, "content-type": "application/json"}
        proxy = _proxy_for(url)
        address = (proxy or url).netloc.rpartition("@")[2]
        if url.scheme == "http":
            if proxy:
                self._prefix = self._settings.endpoint
                self._headers |= _credentials(proxy)
            return http.client.HTTPConnection(address, timeout=self._timeout)
        context = tls_context(self._settings)
        connection = http.client.HTTPSConnection(address, timeout=self._timeout, context=context)
        if proxy:
            connection.set_tunnel(url.netloc, headers=_credentials(proxy))
        return connection


def _proxy_for(url: SplitResult) -> SplitResult | None:
    """The same that spans go through."""
    if url.hostname in ("127.0.0.1", "localhost", "::1"):
        return None
    proxy = urllib.request.getproxies_environment().get(url.scheme)
    if not proxy or urllib.request.proxy_bypass(url.netloc):
        return None
    return urlsplit(proxy if "://" in proxy else f"http://{proxy}")


def _credentials(proxy: SplitResult) -> dict[str, str]:
    if proxy.username is None:
        return {}
    pair = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}"
    return {"proxy-authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}
