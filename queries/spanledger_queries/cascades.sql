-- How often each task's cascade had to move up to another model.
-- Rungs are told apart by model, so an SDK's retry of one rung is no move.
SELECT
    task,
    count(*) AS executions,
    sum(CASE WHEN rungs > 1 THEN 1 ELSE 0 END) AS moved_up,
    round(avg(CASE WHEN rungs > 1 THEN 1 ELSE 0 END), 6) AS moved_up_share,
    sum(runs.attempts) AS attempts,
    sum(runs.cost_usd) AS cost_usd,
    sum(runs.saved_usd) AS saved_usd,
    sum(runs.unpriced_calls) AS unpriced_calls,
    sum(runs.estimated_calls) AS estimated_calls
FROM (
    SELECT
        task,
        count(DISTINCT request_model) AS rungs,
        sum(call_count) AS attempts,
        sum(calls.cost_usd) AS cost_usd,
        sum(calls.saved_usd) AS saved_usd,
        sum(CASE WHEN cost_source = 'unpriced' THEN call_count ELSE 0 END) AS unpriced_calls,
        sum(CASE WHEN usage_source = 'estimated' THEN call_count ELSE 0 END) AS estimated_calls
    FROM calls
    WHERE saving_technique = 'cascade' AND execution_id IS NOT NULL
    GROUP BY workspace, task, execution_id
) AS runs
GROUP BY task
ORDER BY executions DESC, task
