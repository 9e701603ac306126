-- As in deliveries/transitions.sql, `(…) IS TRUE` keeps a condition from choosing the index.

-- name: SUBQUEUES
-- For each look, the next subqueues with a need that is due. It skips along the index.
WITH RECURSIVE found (look, source, livemode, queue, subqueue, is_start, room) AS (
    SELECT unnest(:look), unnest(:source), unnest(:livemode), unnest(:queue), unnest(:after), TRUE,
        unnest(:limit)
    UNION ALL
    SELECT look, source, livemode, queue, (
        SELECT subqueue FROM needs
        WHERE source = found.source AND livemode = found.livemode AND queue = found.queue
            AND subqueue > found.subqueue AND due_at <= :now
            AND place >= coalesce((SELECT value FROM cursors WHERE name = 'floor'), 0)
        ORDER BY subqueue LIMIT 1), FALSE, room - 1
    FROM found WHERE subqueue IS NOT NULL AND room > 0
)
SELECT look, subqueue FROM found WHERE subqueue IS NOT NULL AND NOT is_start;

-- name: OLDEST
-- `:skip` is one text that lists the objects that are being read, each as `<PATH>`. A need's object
-- is not among them if taking its own entry out of that text changes nothing.
SELECT n.*, e.id, e.type, e.created, e.received_at
FROM needs n LEFT JOIN events e ON e.seq = n.event
WHERE n.source = :source AND n.livemode = :livemode AND n.queue = :queue AND n.subqueue = :subqueue
    AND n.due_at <= :now
    AND (n.due_at, n.place) >= (0, coalesce((SELECT value FROM cursors WHERE name = 'floor'), 0))
    AND replace(:skip, '<' || n.path || '>', '') = :skip
ORDER BY n.due_at, n.place LIMIT :limit;

-- name: NEWEST
-- As `OLDEST`, from the other end.
SELECT n.*, e.id, e.type, e.created, e.received_at
FROM needs n LEFT JOIN events e ON e.seq = n.event
WHERE n.source = :source AND n.livemode = :livemode AND n.queue = :queue AND n.subqueue = :subqueue
    AND n.due_at <= :now AND replace(:skip, '<' || n.path || '>', '') = :skip
ORDER BY n.due_at DESC, n.place DESC LIMIT :limit;

-- name: STAMP
INSERT INTO cursors AS c VALUES ('version', :least)
ON CONFLICT (name) DO UPDATE SET value = CASE WHEN c.value < :least THEN :least ELSE c.value + 1 END
RETURNING value AS version, nextval('ids') AS cutoff;

-- name: DESCRIBE
SELECT n.*, e.id, e.type, e.created, e.received_at
FROM needs n LEFT JOIN events e ON e.seq = n.event
WHERE n.event = ANY(:event) AND n.nonce = ANY(:nonce) AND n.part = :kind;

-- name: WAITING_FOR (sqlite)
SELECT :index AS asked, event, nonce, part, place FROM needs
WHERE substr(url, 1, 120) = substr(:url, 1, 120) AND context = :context
    AND (url = :url AND source = :source AND livemode = :livemode AND place <= :cutoff) IS TRUE
ORDER BY place LIMIT :limit;

-- name: WAITING_FOR (postgres)
SELECT f.asked, n.*
FROM unnest(:index, :url, :context, :source, :livemode) f (asked, url, context, source, livemode),
    LATERAL (
        SELECT event, nonce, part, place FROM needs
        WHERE substr(url, 1, 120) || context = substr(f.url, 1, 120) || f.context
            AND (context = f.context AND url = f.url AND source = f.source AND livemode = f.livemode
                AND place <= :cutoff) IS TRUE
        ORDER BY place LIMIT :limit) n;

-- name: COUNT_ATTEMPT
UPDATE needs SET attempts = attempts + 1
WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND part = :kind;

-- name: POSTPONE
-- Here and below, the numbers are those of `FetchQueue`.
UPDATE needs
SET queue = CASE WHEN queue = 1 OR queue = 3 THEN 3 ELSE 2 END, attempts = attempts + 1, due_at = :due_at,
    failing_ms = failing_ms + :failing, error = :error, first_failed = coalesce(first_failed, :version)
WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND part = :kind;

-- name: NOTE_OUTAGE
INSERT INTO outages AS own
SELECT source, livemode, subqueue, :outage, :version, :version FROM needs
WHERE event = :event AND nonce = :nonce AND part = :kind
ON CONFLICT (source, livemode, subqueue) DO UPDATE
SET id = :outage, first_failed = CASE own.id WHEN :outage THEN own.first_failed ELSE :version END,
    last_failed = :version;

-- name: MAKE_DUE
UPDATE needs SET due_at = :now
WHERE source = :source AND livemode = :livemode AND queue BETWEEN 2 AND 3 AND due_at > :now;
