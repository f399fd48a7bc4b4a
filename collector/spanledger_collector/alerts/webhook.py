"""A webhook, signed as Standard Webhooks (standardwebhooks.com) says."""

import base64
import hmac
import time
from collections.abc import Sequence

import httpx2

from spanledger._version import __version__
from spanledger_collector.alerts.channel import NotDeliveredError, unlogged
from spanledger_collector.alerts.outbox import Delivery

_TIMEOUT_SECONDS = 10


class Webhook:
    bundles = False

    def __init__(self, url: str, key: bytes) -> None:
        self._url = url
        self._key = key
        self._tls = httpx2.create_ssl_context()

    def send(self, deliveries: Sequence[Delivery]) -> None:
        (delivery,) = deliveries
        body = delivery.notice.encode()
        try:
            with (
                httpx2.Client(verify=self._tls, timeout=_TIMEOUT_SECONDS) as client,
                unlogged(),
                client.stream(
                    "POST", self._url, content=body, headers=self._headers(delivery.id, body)
                ) as reply,
            ):
                status, wait = reply.status_code, reply.headers.get("retry-after", "")
        except (httpx2.HTTPError, httpx2.InvalidURL) as error:
            raise NotDeliveredError(f"The request failed ({type(error).__name__}).") from None
        if not 200 <= status < 300:
            seconds = float(wait) if wait.isdecimal() else 0
            raise NotDeliveredError(f"The webhook answered {status}.", seconds)

    def _headers(self, id: str, body: bytes) -> dict[str, str]:
        timestamp = str(int(time.time()))
        signature = hmac.digest(self._key, f"{id}.{timestamp}.".encode() + body, "sha256")
        return {
            "content-type": "application/json",
            "user-agent": f"spanledger/{__version__}",
            "webhook-id": id,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
