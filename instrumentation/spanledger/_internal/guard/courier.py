"""The one thread that talks to the collector about calls.

What waits goes in one request. A caller never touches a socket, so nothing on the way to the
collector can keep it past its deadline.
"""

import threading
import time
from itertools import islice
from typing import Any

from spanledger._internal.background import start_thread
from spanledger._internal.guard.line import Line, RefusedError
from spanledger._internal.guard.waiting import Signal, Steps
from spanledger._internal.safety import report_fault, warn_once
from spanledger._internal.settings import Settings

Message = dict[str, Any]

RENEW_SECONDS = 10.0  # a hold lasts for 30
LINGER_SECONDS = 0.02  # for a report to travel with the next ask
_PATH = "/v1/admission"
_RETRY_SECONDS = 0.25
_MOST_IN_A_REQUEST = 1000
_MOST_REPORTS = 10_000  # past these, the calls are still in the spool
_NEVER = float("inf")


class _Ask(Signal):
    def __init__(self, message: Message) -> None:
        super().__init__()
        self.message = message
        self.verdict: Message | None = None


class Courier:
    def __init__(self, settings: Settings, timeout: float) -> None:
        self._timeout = timeout
        self._line = Line(settings, 2 * timeout)
        self._lock = threading.Lock()
        self._news = threading.Event()
        self._asks: dict[_Ask, None] = {}
        # By the call's id: its time.monotonic() of starting, and what to say of it.
        self._running: dict[str, tuple[float, Message]] = {}
        self._reports: dict[str, tuple[float, Message]] = {}
        self._send_at = self._renew_at = _NEVER
        self._is_away = False  # calls do not wait for it, and we try it until it is back
        self._started = self._closed = False

    def ask(self, message: Message, deadline: float) -> Steps[Message | None]:
        """The verdict, or None when none comes in time."""
        ask = _Ask(message)
        with self._lock:
            if self._is_away or not self._start():
                return None
            self._asks[ask] = None
        try:
            self._news.set()
            yield ask, deadline
        finally:
            with self._lock:
                self._asks.pop(ask, None)
        if not ask.is_set:
            self._is_away = True
            self._news.set()
            _warn(f"no answer in {self._timeout:g} s")
        return ask.verdict

    def keep_open(self, message: Message) -> None:
        """Renews the call's hold until it is reported."""
        with self._lock:
            now = time.monotonic()
            self._running[message["id"]] = now, message
            if self._renew_at == _NEVER:
                self._renew_at = now + RENEW_SECONDS
                self._news.set()

    def report(self, message: Message) -> None:
        with self._lock:
            now = time.monotonic()
            began, _ = self._running.pop(message["id"], (now, None))
            if len(self._reports) < _MOST_REPORTS:
                self._reports[message["id"]] = began, message
            if self._send_at == _NEVER:
                self._send_at = now + LINGER_SECONDS
                self._news.set()

    def close(self) -> None:
        self._closed = True
        self._news.set()

    def _start(self) -> bool:
        if not self._started:
            self._started = start_thread("spanledger-budgets", self._work) is not None
        return self._started and not self._closed

    def _work(self) -> None:
        while not self._closed:
            self._news.clear()
            now = time.monotonic()
            if self._renew_at <= now:
                self._renew(now)
            if self._asks or self._send_at <= now or (self._is_away and self._send_at == _NEVER):
                try:
                    self._exchange()
                except Exception:
                    self._send_at = now + _RETRY_SECONDS
                    report_fault("asking the collector about budgets")
            else:
                due = min(self._send_at, self._renew_at)
                self._news.wait(None if due == _NEVER else due - now)
        self._line.close()

    def _renew(self, now: float) -> None:
        with self._lock:
            self._reports |= self._running
            self._renew_at = now + RENEW_SECONDS if self._running else _NEVER
            if self._running:
                self._send_at = now

    def _exchange(self) -> None:
        started = time.monotonic()
        with self._lock:
            reports = dict(islice(self._reports.items(), _MOST_IN_A_REQUEST))
            # An ask must follow every report, or it would be judged on too little spend.
            room = _MOST_IN_A_REQUEST if len(reports) == len(self._reports) else 0
            asks = list(islice(self._asks, room))
        verdicts, failure = self._post(reports, asks, started)
        took = time.monotonic() - started
        with self._lock:
            if failure is None or (isinstance(failure, RefusedError) and failure.status == 400):
                for name, report in reports.items():
                    if self._reports.get(name) is report:
                        del self._reports[name]
            if failure is None:
                self._is_away = took > self._timeout
                self._send_at = started + LINGER_SECONDS if self._reports else _NEVER
            else:
                # A closed port fails at once, so every call can afford to try it for itself.
                self._is_away = not isinstance(failure, ConnectionRefusedError) or took > 0.1
                is_due = self._is_away or self._reports
                self._send_at = time.monotonic() + _RETRY_SECONDS if is_due else _NEVER
                asks = list(self._asks)
            for ask in asks:
                self._asks.pop(ask, None)
        for index, ask in enumerate(asks):
            ask.verdict = verdicts[index] if verdicts else None
            ask.set()

    def _post(
        self, reports: dict[str, tuple[float, Message]], asks: list[_Ask], now: float
    ) -> tuple[list[Message], OSError | None]:
        request = {
            "reports": [{**each, "age": max(0, now - began)} for began, each in reports.values()],
            "asks": [ask.message for ask in asks],
        }
        try:
            reply = self._line.request(_PATH, request)
            verdicts = reply.get("verdicts") if isinstance(reply, dict) else None
            if not isinstance(verdicts, list) or len(verdicts) != len(asks):
                raise OSError("the reply is not spanledger's")
        except OSError as error:
            _warn(error.strerror or str(error))
            return [], error
        return verdicts, None


def _warn(cause: str) -> None:
    warn_once(
        _PATH,
        f"spanledger cannot ask the collector about budgets ({cause}). Until it can, each "
        "budget's on_unreachable decides.",
    )
