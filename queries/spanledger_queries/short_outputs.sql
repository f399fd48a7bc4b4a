-- Where a premium model writes under 200 tokens a call on average.
SELECT
    workspace, provider, model, agent, task,
    sum(call_count) AS calls,
    sum(calls.input_tokens) AS input_tokens,
    sum(calls.output_tokens) AS output_tokens,
    max(calls.input_tokens) AS largest_input_tokens,
    sum(calls.cost_usd) AS cost_usd
FROM calls
WHERE call_count = 1 AND status = 'ok' AND tier = 'premium' AND calls.cost_usd > 0
    AND operation IN ('chat', 'text_completion', 'generate_content')
GROUP BY workspace, provider, model, agent, task
HAVING avg(calls.output_tokens) < 200
ORDER BY cost_usd DESC, workspace, provider, model, agent, task
