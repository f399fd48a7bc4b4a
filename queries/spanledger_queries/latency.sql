-- Duration, time to first token and output speed by model.
-- Calls that a budget refused or the response cache served never left the app, and are left out.
SELECT
    model,
    count(duration_ms) AS duration_count,
    min(duration_ms) AS duration_min_ms,
    max(duration_ms) AS duration_max_ms,
    round(avg(duration_ms), 3) AS duration_avg_ms,
    quantile_cont(duration_ms, [0.5, 0.95, 0.99]) AS duration_p50_p95_p99_ms,
    count(ttft_ms) AS ttft_count,
    min(ttft_ms) AS ttft_min_ms,
    max(ttft_ms) AS ttft_max_ms,
    round(avg(ttft_ms), 3) AS ttft_avg_ms,
    quantile_cont(ttft_ms, [0.5, 0.95, 0.99]) AS ttft_p50_p95_p99_ms,
    round(
        1000 * sum(CASE WHEN duration_ms > 0 THEN output_tokens END)
        / nullif(sum(CASE WHEN output_tokens > 0 THEN duration_ms END), 0),
        3
    ) AS output_tokens_per_second
FROM calls
WHERE call_count = 1 AND status <> 'blocked' AND coalesce(saving_technique, '') <> 'cache'
GROUP BY model
ORDER BY model
