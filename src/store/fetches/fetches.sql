-- As in deliveries/transitions.sql, `(…) IS TRUE` keeps a condition from choosing the index.

-- name: FRONT
-- `:skip` is one text that lists the fetches under way, each as `<CONTEXT URL>`. A need is not among
-- them if taking its own entry out of that text changes nothing.
WITH floor (lowest) AS (SELECT coalesce((SELECT value FROM cursors WHERE name = 'floor'), 0))
SELECT n.*, e.id, e.type, e.created, e.received_at
FROM needs n LEFT JOIN events e ON e.seq = n.event
WHERE n.source = :source AND n.livemode = :livemode AND n.queue = :queue AND n.due_at <= :now
    AND (n.due_at, n.place) >= (0, (SELECT lowest FROM floor))
    AND replace(:skip, '<' || n.context || ' ' || n.url || '>', '') = :skip
    AND n.context = (
        SELECT context FROM needs
        WHERE source = :source AND livemode = :livemode AND queue = :queue AND due_at <= :now
            AND (context, due_at, place) >= (:from_context, 0, (SELECT lowest FROM floor))
            AND place >= (SELECT lowest FROM floor)
            AND replace(:skip, '<' || context || ' ' || url || '>', '') = :skip
        ORDER BY context LIMIT 1)
ORDER BY n.due_at, n.place LIMIT :limit;

-- name: DESCRIBE
SELECT n.*, e.id, e.type, e.created, e.received_at
FROM needs n LEFT JOIN events e ON e.seq = n.event
WHERE n.event = ANY(:event) AND n.nonce = ANY(:nonce) AND n.part = :kind;

-- name: WAITING_FOR (sqlite)
SELECT :index AS asked, event, nonce, part, place FROM needs
WHERE substr(url, 1, 120) = substr(:url, 1, 120) AND context = :context
    AND (url = :url AND source = :source AND livemode = :livemode
        AND due_at <= :due_by AND place <= :cutoff) IS TRUE
ORDER BY place LIMIT :limit;

-- name: WAITING_FOR (postgres)
SELECT f.asked, n.*
FROM unnest(:index, :url, :context, :source, :livemode) f (asked, url, context, source, livemode),
    LATERAL (
        SELECT event, nonce, part, place FROM needs
        WHERE substr(url, 1, 120) || context = substr(f.url, 1, 120) || f.context
            AND (context = f.context AND url = f.url AND source = f.source AND livemode = f.livemode
                AND due_at <= :due_by AND place <= :cutoff) IS TRUE
        ORDER BY place LIMIT :limit) n;

-- name: COUNT_ATTEMPT
UPDATE needs SET attempts = attempts + 1
WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND part = :kind;

-- name: POSTPONE
UPDATE needs
SET queue = :queue, attempts = attempts + 1, due_at = :due_at, failing_ms = failing_ms + :failing,
    error = :error
WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND part = :kind;

-- name: HURRY
UPDATE needs SET due_at = :now
WHERE source = :source AND livemode = :livemode AND queue = :queue AND due_at > :now;
