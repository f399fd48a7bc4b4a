from grafana_foundation_sdk.builders.dashboard import Dashboard

from grafana.generator.panels import SECONDS, SHARE, board, figure, lines, stack
from grafana.generator.promql import RECENT, WHOLE_RANGE, quantile, rate

_DURATION = "call_duration_seconds"
_FIRST_TOKEN = "time_to_first_token_seconds"
_SPEED = "output_tokens_per_second"
_A_MINUTE, _TOKENS_A_SECOND = "suffix: calls/min", "suffix: tokens/s"
_OF_CALLS = "Of calls that were sent, estimated from histogram buckets."
_OF_STREAMS = "Of streams, estimated from histogram buckets."
_ERRORS = "Failed calls, out of all that were sent to a provider. Each retry is a call."


def _error_rate(by: str = "", window: str = RECENT) -> str:
    errors = rate("calls_total", by, 'status="error"', window)
    sent = rate("calls_total", by, 'status!="blocked"', window)
    return f"{errors} / ({sent} > 0)"


def _percentiles(histogram: str) -> dict[str, str]:
    return {f"p{n}": quantile(n / 100, histogram) for n in (50, 95, 99)}


def dashboard() -> Dashboard:
    panels = (
        figure(
            "Calls",
            "The average over the time range.",
            _A_MINUTE,
            f"60 * {rate('calls_total', window=WHOLE_RANGE)}",
        ),
        figure(
            "Error rate",
            _ERRORS,
            SHARE,
            _error_rate(window=WHOLE_RANGE),
            ((None, "green"), (0.02, "orange"), (0.1, "red")),
        ),
        figure("p95 duration", _OF_CALLS, SECONDS, quantile(0.95, _DURATION, window=WHOLE_RANGE)),
        figure(
            "p95 time to first token",
            _OF_STREAMS,
            SECONDS,
            quantile(0.95, _FIRST_TOKEN, window=WHOLE_RANGE),
        ),
        stack(
            "Calls by status",
            "Partial is a stream that was cut short; blocked is a call that a budget refused.",
            _A_MINUTE,
            {"{{status}}": f"60 * {rate('calls_total', 'status')}"},
        ),
        lines(
            "Error rate by model",
            _ERRORS,
            SHARE,
            {"{{provider}} {{model}}": _error_rate("provider, model")},
        ),
        lines("Duration", _OF_CALLS, SECONDS, _percentiles(_DURATION)),
        lines("Time to first token", _OF_STREAMS, SECONDS, _percentiles(_FIRST_TOKEN)),
        *(
            lines(title, about, unit, {"{{model}}": quantile(share, histogram, "model")}).span(8)
            for title, about, unit, share, histogram in (
                ("p95 duration by model", _OF_CALLS, SECONDS, 0.95, _DURATION),
                ("p95 time to first token by model", _OF_STREAMS, SECONDS, 0.95, _FIRST_TOKEN),
                ("Median output speed by model", _OF_CALLS, _TOKENS_A_SECOND, 0.5, _SPEED),
            )
        ),
    )
    return board("latency", "Latency and errors", "How fast and reliable each model is.", panels)
