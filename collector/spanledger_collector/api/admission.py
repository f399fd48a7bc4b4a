"""What the budget guard in an app asks: which calls need asking about, and whether one may go."""

import time
from datetime import UTC, datetime

import msgspec
from fastapi import Request, Response
from starlette.concurrency import run_in_threadpool

from spanledger_collector.api.routing import CollectorDep, Ingester, new_router
from spanledger_collector.budgets.admission import admit
from spanledger_collector.budgets.messages import Exchange
from spanledger_collector.budgets.rules import RuleFeed, Rules
from spanledger_collector.budgets.service import Budgets
from spanledger_collector.collector import Collector
from spanledger_collector.errors import InvalidError, UnavailableError

router = new_router("/v1/admission", "budgets")

_JSON = "application/json"
_WAIT_SECONDS = 25  # under the idle limit of common proxies
_SMALL_BYTES = 16_384  # a request that takes less time to decide than to hand to a thread
_decoder = msgspec.json.Decoder(Exchange)
_encoder = msgspec.json.Encoder()


@router.post("")
async def ask_for_admission(request: Request) -> Response:
    """Takes `{reports, asks}` and gives `{verdicts}`, for a key with the role ingest."""
    # An app waits for this before its call, so it does without FastAPI's dependencies and models.
    collector: Collector = request.app.state.collector
    body, now = await request.body(), datetime.now(UTC)

    def answer() -> Response:
        caller = collector.gatekeeper.identify(request.headers)
        caller.require("ingest")
        try:
            exchange = _decoder.decode(body)
        except (ValueError, RecursionError) as error:
            raise InvalidError(f"The request is not valid: {error}.") from None
        verdicts = admit(collector, exchange, caller, now)
        return Response(_encoder.encode({"verdicts": verdicts}), media_type=_JSON)

    if len(body) <= _SMALL_BYTES and collector.service(Budgets).admits_from_memory(now):
        return answer()
    return await run_in_threadpool(answer)


@router.get("/rules", response_model=Rules, responses={204: {"description": "No change."}})
async def get_rules(collector: CollectorDep, caller: Ingester, known: str = "") -> Response:
    """If the version is `known`, this waits up to 25 seconds for another."""
    feed, deadline = collector.service(RuleFeed), time.monotonic() + _WAIT_SECONDS
    while (edition := await run_in_threadpool(feed.edition, caller.workspace)).version == known:
        if (seconds := deadline - time.monotonic()) <= 0:
            return Response(status_code=204)
        await feed.wait_for_news(edition, seconds)
        if collector.jobs.stopping.is_set():
            raise UnavailableError("The collector is shutting down.")
    return Response(edition.body, media_type=_JSON)
