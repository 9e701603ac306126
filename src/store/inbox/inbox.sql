-- name: IDENTIFY
SELECT seq, source, id FROM events WHERE seq = ANY(:seq);

-- name: ADD_EVENTS (sqlite)
INSERT INTO events (seq, source, id, type, livemode, context, object_id, created, received_at,
    origin, state, why_unrouted)
VALUES (:seq, :source, :id, :type, :livemode, :context, :object_id, :created, :now, :origin, :routing, :why);
INSERT INTO bodies (seq, body) VALUES (:seq, :body);

-- name: ADMIT (postgres)
-- All of intake in one statement, and so in one round trip. Here `:seq` and `:event` only number the
-- events within the batch. For each in turn, it returns the position of its first copy, or its own.
WITH found AS MATERIALIZED (
    SELECT given.*, (
        SELECT seq FROM events
        WHERE seq = ANY(ARRAY(SELECT seq FROM seen WHERE hash = given.hash))
            AND (source = given.source AND id = given.id) IS TRUE
        LIMIT 1) AS first
    FROM unnest(:seq, :hash, :source, :id, :type, :livemode, :context, :object_id, :created, :origin,
        :routing, :why)
        given (n, hash, source, id, type, livemode, context, object_id, created, origin, routing, why)
), given AS (
    SELECT *, CASE WHEN first IS NULL AND :is_full = 0 THEN nextval('ids') END AS seq FROM found
), seqs (of) AS (
    -- `seqs.of[n]` is the position of the batch's nth event, or null if it is not being stored.
    SELECT ARRAY(SELECT seq FROM given)
), duplicates AS (
    -- The first copy may be visible and yet not have reached a synchronous standby. A commit waits
    -- for the standby, and so for all before it, only if it has written something.
    UPDATE events SET state = state WHERE seq = ANY(ARRAY(SELECT first FROM given WHERE first > 0))
), add_events AS (
    INSERT INTO events (seq, source, id, type, livemode, context, object_id, created, received_at,
        origin, state, why_unrouted)
    SELECT seq, source, id, type, livemode, context, object_id, created, :now, origin, routing, why
    FROM given WHERE seq IS NOT NULL
), add_bodies AS (
    INSERT INTO bodies (seq, body)
    SELECT seqs.of[n], body FROM seqs, (SELECT unnest(:seq) AS n, unnest(:body) AS body) b
    WHERE seqs.of[n] IS NOT NULL
), add_seen AS (
    INSERT INTO seen (hash, seq) SELECT hash, seq FROM given WHERE seq IS NOT NULL
), enqueue AS (
    -- As `ENQUEUE` in deliveries/transitions.sql.
    INSERT INTO queue (event, number, nonce, target, key_hash, state, place, turn, rank, is_background,
        size, queued_at, replay, rule, key, key_from_body, routing_key, plan, candidates, event_url,
        object_url, error, timeline, lobby, aside, job)
    SELECT seqs.of[n], number, nonce, (SELECT id FROM targets WHERE (sink, name) = (d.sink, d.name)),
        key_hash, state, CASE WHEN state <> 'dead' THEN seqs.of[n] END, seqs.of[n], is_background,
        is_background, size, :now, 0, rule, key, key_from_body, routing_key, plan, candidates, event_url,
        object_url, error, timeline, lobby, aside, job
    FROM seqs, unnest(:event, :number, :nonce, :sink, :name, :key_hash, :state, :is_background, :size,
        :rule, :key, :key_from_body, :routing_key, :plan, :candidates, :event_url, :object_url, :error,
        :timeline, :lobby, :aside, :job)
        d (n, number, nonce, sink, name, key_hash, state, is_background, size, rule, key,
            key_from_body, routing_key, plan, candidates, event_url, object_url, error, timeline,
            lobby, aside, job)
    WHERE seqs.of[n] IS NOT NULL
)
SELECT first, seq FROM given;

-- name: PROGRESS
SELECT seq, source, id,
    (SELECT count(place) FROM queue WHERE event = seq) AS pending,
    (SELECT count(*) - count(place) FROM queue WHERE event = seq) AS dead
FROM events WHERE seq = ANY(:seq);

-- name: CURSOR
SELECT value FROM cursors WHERE name = :name;

-- name: SET_CURSOR
INSERT INTO cursors VALUES (:name, :at) ON CONFLICT (name) DO UPDATE SET value = :at;
