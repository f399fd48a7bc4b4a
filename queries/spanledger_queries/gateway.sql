-- The tokens on a gateway's four legs, and what it added or removed, by the client's API.
-- The backend legs are sums over retries. A request that reached no backend added nothing.
SELECT
    frontend_type,
    count(*) AS requests,
    sum(gateway_requests.backend_calls) AS backend_calls,
    sum(CASE WHEN gateway_requests.backend_calls = 0 THEN 1 ELSE 0 END) AS requests_without_backend,
    sum(gateway_requests.ctp_tokens) AS ctp_tokens,
    sum(gateway_requests.ptb_tokens) AS ptb_tokens,
    sum(gateway_requests.btp_tokens) AS btp_tokens,
    sum(gateway_requests.ptc_tokens) AS ptc_tokens,
    sum(
        CASE
            WHEN gateway_requests.backend_calls > 0
                THEN gateway_requests.ptb_tokens - gateway_requests.ctp_tokens
        END
    ) AS input_tokens_added,
    sum(
        CASE
            WHEN gateway_requests.backend_calls > 0
                THEN gateway_requests.ptc_tokens - gateway_requests.btp_tokens
        END
    ) AS output_tokens_added,
    sum(gateway_requests.reported_input_tokens) AS reported_input_tokens,
    sum(gateway_requests.reported_output_tokens) AS reported_output_tokens,
    count(proxy_processing_ms) AS proxy_processing_count,
    min(proxy_processing_ms) AS proxy_processing_min_ms,
    max(proxy_processing_ms) AS proxy_processing_max_ms,
    round(avg(proxy_processing_ms), 3) AS proxy_processing_avg_ms,
    quantile_cont(proxy_processing_ms, [0.5, 0.95, 0.99]) AS proxy_processing_p50_p95_p99_ms
FROM gateway_requests
GROUP BY frontend_type
ORDER BY requests DESC, frontend_type
