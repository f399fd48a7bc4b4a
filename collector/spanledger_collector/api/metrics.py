"""`/metrics`, for Prometheus."""

import gzip
from zoneinfo import ZoneInfo

from fastapi import Request, Response
from prometheus_client.exposition import choose_encoder, gzip_accepted

from spanledger_collector.api.routing import CollectorDep, Viewer, new_router
from spanledger_collector.collector import Collector
from spanledger_collector.metrics.scrape import Metrics

router = new_router("", "server")
_UTC = ZoneInfo("UTC")


def attach(collector: Collector) -> None:
    collector.service(Metrics)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(
    request: Request, collector: CollectorDep, caller: Viewer, timezone: ZoneInfo = _UTC
) -> Response:
    """`timezone` says when today and this month begin. A bound key sees only its workspace."""
    encode, content_type = choose_encoder("")
    body = encode(collector.service(Metrics).scrape(caller.workspace, timezone))
    if not gzip_accepted(request.headers.get("accept-encoding", "")):
        return Response(body, media_type=content_type)
    return Response(gzip.compress(body, 1), 200, {"content-encoding": "gzip"}, content_type)
