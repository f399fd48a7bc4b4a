-- Where inputs of 1,024 tokens or more are sent again and again with no cache read.
SELECT
    workspace, provider, model, agent, task,
    sum(call_count) AS calls,
    min(input_tokens) AS smallest_input_tokens,
    sum(calls.cost_usd) AS cost_usd
FROM calls
WHERE call_count = 1 AND status = 'ok' AND input_tokens >= 1024 AND calls.cost_usd > 0
    AND operation IN ('chat', 'text_completion', 'generate_content')
GROUP BY workspace, provider, model, agent, task
HAVING count(*) >= 5 AND coalesce(sum(cache_read_tokens), 0) = 0
ORDER BY cost_usd DESC, workspace, provider, model, agent, task
