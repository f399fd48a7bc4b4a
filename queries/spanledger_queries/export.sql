-- Every call, oldest first.
SELECT *
FROM calls
ORDER BY started_at, span_id, trace_id, workspace
