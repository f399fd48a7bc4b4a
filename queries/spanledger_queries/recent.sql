-- The last 100 calls, each with its turn number in its session.
WITH page AS (
    SELECT *
    FROM calls
    ORDER BY started_at DESC, span_id DESC, trace_id DESC, workspace DESC
    LIMIT 100
),
turns AS (
    SELECT
        workspace, trace_id, span_id, started_at,
        row_number() OVER (
            PARTITION BY workspace, session_id ORDER BY started_at, span_id, trace_id
        ) AS turn
    FROM calls AS unfiltered
    WHERE session_id IN (SELECT session_id FROM page)
)
SELECT page.*, turns.turn AS turn_number
FROM page
LEFT JOIN turns
    ON turns.workspace = page.workspace
    AND turns.trace_id = page.trace_id
    AND turns.span_id = page.span_id
    AND turns.started_at = page.started_at
ORDER BY page.started_at DESC, page.span_id DESC, page.trace_id DESC, page.workspace DESC
