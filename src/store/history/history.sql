-- name: EVENTS
SELECT seq, id, type, source, livemode, context, object_id, created, received_at, origin, state,
    why_unrouted,
    CASE WHEN :with_content = 1 THEN (SELECT body FROM bodies b WHERE b.seq = e.seq) END AS body
FROM events e WHERE seq = ANY(:seq) AND state <> 'expired';

-- name: DELIVERIES
SELECT d.*,
    (SELECT sink FROM targets WHERE id = target) AS sink,
    (SELECT name FROM targets WHERE id = target) AS name,
    (SELECT from_body FROM targets WHERE id = target) AS target_from_body,
    (SELECT json FROM parts WHERE id = event_part AND :with_content = 1) AS event_json,
    (SELECT json FROM parts WHERE id = object_part AND :with_content = 1) AS object_json
FROM (
    SELECT event, number, target, state, coalesce(first_queued_at, queued_at) AS queued_at,
        CASE WHEN state = 'waiting' THEN turn END AS due_at, NULL AS settled_at,
        attempts + earlier_attempts AS attempts, NULL AS http_status, replay, rule, key,
        key_from_body, routing_key, plan, candidates, event_part, object_part, timeline,
        coalesce((SELECT max(error) FROM needs WHERE event = q.event AND nonce = q.nonce), error) AS error,
        event_url IS NOT NULL AND event_part IS NULL OR object_url IS NOT NULL AND object_part IS NULL
            OR candidates IS NOT NULL AS is_open,
        FALSE AS is_migrated
    FROM queue q WHERE event = ANY(:seq)
    UNION ALL
    SELECT event, number, target, state, queued_at, NULL, settled_at,
        attempts, http_status, replay, rule, key,
        key_from_body, routing_key, plan, candidates, event_part, object_part, timeline, error,
        FALSE, is_migrated IS NOT NULL
    FROM settled WHERE event = ANY(:seq)
) d;

-- name: TARGET_BACKLOGS (sqlite)
-- One pass through an index, since none has a target's deliveries in the order of their places.
-- SQLite takes `event` and `number` from the row that has the `min`.
SELECT sink, name, from_body, pending, dead,
    (SELECT queued_at FROM queue
        WHERE event = counted.event AND number = counted.number AND place = counted.first) AS oldest
FROM (SELECT target, count(place) AS pending, count(*) - count(place) AS dead, min(place) AS first,
        event, number
    FROM queue GROUP BY target) counted
    JOIN targets ON id = counted.target
ORDER BY sink, name;

-- name: TARGET_BACKLOGS (postgres)
-- The counts come from the indexes alone.
SELECT sink, name, from_body,
    (SELECT count(place) FROM queue WHERE target = t.id) AS pending,
    (SELECT count(*) FROM queue WHERE target = t.id AND state = 'dead') AS dead,
    (SELECT queued_at FROM queue WHERE (event, number) = (
        SELECT event, number FROM queue WHERE target = t.id AND place > 0 ORDER BY place LIMIT 1)) AS oldest
FROM targets t ORDER BY sink, name;

-- name: LOBBY_BACKLOGS
SELECT state, count, (SELECT sink FROM targets WHERE id = target) AS sink
FROM (SELECT state, target, count(*) AS count FROM queue
    WHERE state IN ('hydrating', 'addressing') AND lobby IS NOT NULL GROUP BY state, target) counted;

-- name: SOURCE_BACKLOGS
SELECT source, waiting,
    (SELECT min(queued_at) FROM queue WHERE (state = 'hydrating') IS TRUE AND event = (
        SELECT event FROM needs WHERE source = counted.source AND place = counted.first LIMIT 1)) AS oldest
FROM (SELECT source, count(*) AS waiting, min(place) AS first FROM needs GROUP BY source) counted;

-- name: HAS_SOURCE
SELECT 1 AS found FROM events WHERE source = :source LIMIT 1;

-- name: TARGETS
SELECT sink, name FROM targets;

-- name: HAS_PLAIN_TARGET
SELECT 1 AS found FROM targets WHERE name = :name AND from_body = 0 LIMIT 1;

-- name: ACTIVITY
SELECT * FROM activity WHERE at >= :since ORDER BY at;

-- name: AUDIT
SELECT * FROM audit WHERE id < :before AND at >= :since AND at < :until ORDER BY id DESC LIMIT :limit;

-- name: WINDOW
SELECT seq FROM bodies WHERE seq > :after AND seq <= :through ORDER BY seq LIMIT :limit;

-- name: WINDOW_BACKWARDS
SELECT seq FROM bodies WHERE seq > :after AND seq <= :through ORDER BY seq DESC LIMIT :limit;

-- name: UNFETCHED
SELECT DISTINCT event FROM needs WHERE event > :after AND event <= :through;

-- name: MAY_MENTION
-- The events with the pattern anywhere in their texts. Keys and targets count, since a deleted object's
-- come from another event.
SELECT seq FROM bodies WHERE seq > :after AND seq <= :through AND body LIKE :pattern
UNION ALL
SELECT seq FROM events WHERE seq > :after AND seq <= :through AND context LIKE :pattern
UNION ALL
SELECT event FROM part_uses
WHERE event > :after AND event <= :through AND (SELECT json FROM parts WHERE id = part) LIKE :pattern
UNION ALL
SELECT event FROM queue
WHERE event > :after AND event <= :through
    AND (error LIKE :pattern OR timeline LIKE :pattern OR key LIKE :pattern OR routing_key LIKE :pattern
        OR target IN (SELECT id FROM targets WHERE from_body = 1 AND name LIKE :pattern))
UNION ALL
SELECT event FROM settled
WHERE event > :after AND event <= :through
    AND (error LIKE :pattern OR timeline LIKE :pattern OR key LIKE :pattern OR routing_key LIKE :pattern
        OR target IN (SELECT id FROM targets WHERE from_body = 1 AND name LIKE :pattern));

-- name: TEXTS
SELECT texts.*, e.source, e.id FROM (
    SELECT seq, body AS text FROM bodies WHERE seq = ANY(:seq)
    UNION ALL SELECT seq, context FROM events WHERE seq = ANY(:seq)
    UNION ALL SELECT event, (SELECT json FROM parts WHERE id = part) FROM part_uses WHERE event = ANY(:seq)
    UNION ALL SELECT event, error FROM queue WHERE event = ANY(:seq)
    UNION ALL SELECT event, timeline FROM queue WHERE event = ANY(:seq)
    UNION ALL SELECT event, key FROM queue WHERE event = ANY(:seq)
    UNION ALL SELECT event, routing_key FROM queue WHERE event = ANY(:seq)
    UNION ALL SELECT event, (SELECT name FROM targets WHERE id = target AND from_body = 1)
        FROM queue WHERE event = ANY(:seq)
    UNION ALL SELECT event, error FROM settled WHERE event = ANY(:seq)
    UNION ALL SELECT event, timeline FROM settled WHERE event = ANY(:seq)
    UNION ALL SELECT event, key FROM settled WHERE event = ANY(:seq)
    UNION ALL SELECT event, routing_key FROM settled WHERE event = ANY(:seq)
    UNION ALL SELECT event, (SELECT name FROM targets WHERE id = target AND from_body = 1)
        FROM settled WHERE event = ANY(:seq)
) texts JOIN events e ON e.seq = texts.seq
WHERE e.seq = ANY(:seq) AND e.state <> 'erased' AND text IS NOT NULL;
