-- Every statement that makes a delivery, changes its state or settles it. The one exception is
-- `ADMIT` in inbox/inbox.sql, which repeats `ENQUEUE` to save PostgreSQL's intake a round trip.
--
-- A delivery is named by its event and its nonce, which is how the primary key finds it. Any further
-- condition is wrapped in `(…) IS TRUE`, which no index can serve. Otherwise PostgreSQL, whose
-- statistics say that the queue is empty, might read all of another index instead.
--
-- An outcome also names the delivery's place. A retry gives it a new one, so that what comes late
-- from before the retry changes nothing.

-- name: ENQUEUE
INSERT INTO queue (event, number, nonce, target, key_hash, state, place, turn, rank, is_background,
    size, queued_at, replay, rule, key, key_from_body, routing_key, plan, candidates, event_url,
    object_url, error, timeline, lobby, aside, job)
VALUES (unnest(:event), unnest(:number), unnest(:nonce), unnest(:target), unnest(:key_hash),
    unnest(:state), unnest(:place), unnest(:turn), unnest(:is_background), unnest(:is_background),
    unnest(:size), :now, :replay, unnest(:rule), unnest(:key), unnest(:key_from_body), unnest(:routing_key),
    unnest(:plan), unnest(:candidates), unnest(:event_url), unnest(:object_url), unnest(:error),
    unnest(:timeline), unnest(:lobby), unnest(:aside), unnest(:job));

-- name: ADD_NEEDS
-- For each part that these deliveries lack.
INSERT INTO needs (event, nonce, part, place, source, livemode, queue, context, url)
SELECT q.event, q.nonce, kinds.part, q.turn, e.source, e.livemode, q.is_background,
    coalesce(e.context, ''),
    CASE kinds.part WHEN 0 THEN q.event_url ELSE q.object_url END
FROM queue q
    LEFT JOIN events e ON e.seq = q.event
    CROSS JOIN (SELECT 0 AS part UNION ALL SELECT 1) kinds
WHERE q.event = ANY(:event) AND q.nonce = ANY(:nonce)
    AND CASE kinds.part
        WHEN 0 THEN q.event_url IS NOT NULL AND q.event_part IS NULL
        ELSE q.object_url IS NOT NULL AND q.object_part IS NULL END
ON CONFLICT DO NOTHING;

-- name: DROP_NEEDS
-- Of those of these deliveries that are no longer pending.
DELETE FROM needs
WHERE event = ANY(:event) AND nonce = ANY(:nonce)
    AND (SELECT place FROM queue WHERE event = needs.event AND nonce = needs.nonce) IS NULL;

-- name: MOVE_ON
-- Those that have all their parts.
UPDATE queue
SET state = CASE WHEN lobby IS NOT NULL THEN 'addressing' WHEN candidates IS NULL THEN 'ready'
        ELSE 'deciding' END,
    size = coalesce((SELECT octet_length(body) FROM bodies WHERE seq = event), 0)
        + coalesce((SELECT octet_length(json) FROM parts WHERE id = event_part), 0)
        + coalesce((SELECT octet_length(json) FROM parts WHERE id = object_part), 0)
WHERE event = ANY(:event) AND nonce = ANY(:nonce)
    AND (state = 'hydrating' AND (event_url IS NULL OR event_part IS NOT NULL)
        AND (object_url IS NULL OR object_part IS NOT NULL)) IS TRUE;

-- name: CHOOSE_RULE
-- A decision, here or in `SEND_ON` or `SETTLE`, is recorded only for what `STILL_UNDECIDED` has found.
UPDATE queue
SET state = 'ready', rule = given.rule, plan = given.plan, candidates = NULL,
    decided_among = CASE WHEN object_url IS NOT NULL THEN candidates END
FROM (SELECT unnest(:nonce) AS nonce, unnest(:rule) AS rule, unnest(:plan) AS plan) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce;

-- name: SEND_ON
-- As `CHOOSE_RULE`, with an address from the object. The parts of that which are null stay as they are.
UPDATE queue
SET state = 'ready', rule = given.rule, plan = given.plan, candidates = NULL, decided_among = candidates,
    lobby = NULL, aside = NULL, target = given.target, key_hash = given.key_hash, place = given.place,
    turn = CASE WHEN queue.place = given.place THEN turn ELSE given.place END,
    hurried_for = CASE WHEN queue.place = given.place THEN hurried_for END,
    key = coalesce(given.key, queue.key),
    key_from_body = CASE WHEN given.key IS NULL THEN key_from_body ELSE 1 END,
    routing_key = coalesce(given.routing_key, queue.routing_key)
FROM (SELECT unnest(:nonce) AS nonce, unnest(:rule) AS rule, unnest(:plan) AS plan,
    unnest(:target) AS target, unnest(:key_hash) AS key_hash, unnest(:place) AS place,
    unnest(:key) AS key, unnest(:routing_key) AS routing_key) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce;

-- name: STEP_ASIDE
UPDATE queue SET lobby = aside
WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND (lobby <> aside AND place > 0) IS TRUE
RETURNING event, nonce;

-- name: READ_AGAIN
-- It keeps its place in its line. `ADD_NEEDS` follows.
UPDATE queue
SET state = 'hydrating', shard = 0, rank = is_background, turn = nextval('ids'), object_part = NULL,
    candidates = coalesce(decided_among, candidates), decided_among = NULL
WHERE event = ANY(:event) AND nonce = ANY(:nonce);

-- name: BACKGROUND_AHEAD (sqlite)
-- The background work that is ahead of a place in each line.
SELECT event, nonce, key_hash, :place AS hurried_for FROM queue INDEXED BY queue_background
WHERE target = :target AND key_hash = :key_hash AND is_background = 1 AND place < :place
ORDER BY place LIMIT :limit;

-- name: BACKGROUND_AHEAD (postgres)
SELECT ahead.*, line.place AS hurried_for
FROM unnest(:target, :key_hash, :place) line (target, key_hash, place), LATERAL (
    SELECT event, nonce, key_hash FROM queue
    WHERE target = line.target AND key_hash = line.key_hash AND is_background = 1 AND place < line.place
    ORDER BY place LIMIT :limit) ahead;

-- name: HURRY
UPDATE queue
SET is_background = 0, hurried_for = given.hurried_for, rank = CASE rank WHEN 1 THEN 0 ELSE rank END
FROM (SELECT unnest(:nonce) AS nonce, unnest(:hurried_for) AS hurried_for) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce;

-- name: HURRY_NEEDS (sqlite)
-- The numbers are those of `FetchQueue`. A need's depth in its line stands in for its due time, which
-- orders its queue. So lines take turns, and a short one does not wait for a long one.
UPDATE needs
SET queue = CASE queue WHEN 3 THEN 2 ELSE 4 END, due_at = CASE queue WHEN 3 THEN due_at ELSE :depth END
WHERE event = :event AND nonce = :nonce;

-- name: HURRY_NEEDS (postgres)
-- A fetch that has a need locked is waiting for its delivery's row, so waiting would be a deadlock.
UPDATE needs
SET queue = CASE queue WHEN 3 THEN 2 ELSE 4 END,
    due_at = CASE queue WHEN 3 THEN due_at ELSE (:depth)[array_position(:nonce, nonce)] END
WHERE ctid = ANY(ARRAY(
    SELECT ctid FROM needs WHERE event = ANY(:event) AND nonce = ANY(:nonce) FOR UPDATE SKIP LOCKED));

-- name: PUT_BEHIND
UPDATE queue SET state = 'behind', shard = 0, rank = 0
WHERE event = ANY(:event) AND nonce = ANY(:nonce)
    AND (state = 'ready' OR state = 'waiting' OR state = 'parked') IS TRUE;

-- name: MOVE_UP (sqlite)
-- The first of each line joins the back of the ready queue, if it was behind.
UPDATE queue SET state = 'ready', rank = is_background, turn = nextval('ids')
WHERE (event, number) = (
        SELECT event, number FROM queue WHERE target = :target AND key_hash = :key_hash AND place > 0
        ORDER BY place, number LIMIT 1)
    AND (state = 'behind') IS TRUE;

-- name: MOVE_UP (postgres)
WITH first AS (
    SELECT first.*
    FROM unnest(:target, :key_hash) line (target, key_hash), LATERAL (
        SELECT event, nonce, state FROM queue
        WHERE target = line.target AND key_hash = line.key_hash
            AND place >= (SELECT floor FROM targets WHERE id = line.target)
        ORDER BY place, number LIMIT 1) first
    WHERE first.state = 'behind'
)
UPDATE queue SET state = 'ready', rank = is_background, turn = nextval('ids')
WHERE event = ANY(ARRAY(SELECT event FROM first)) AND nonce = ANY(ARRAY(SELECT nonce FROM first));

-- name: POSTPONE
-- Until it is due, or until its shard works. Among the parked, those that have failed go after those
-- that have not been tried, so that a few bad messages cannot make a shard seem to be failing still.
UPDATE queue
SET state = CASE WHEN given.shard = 0 THEN 'waiting' ELSE 'parked' END,
    shard = given.shard,
    rank = CASE WHEN given.shard = 0 THEN 0 WHEN attempts + given.tried > 0 THEN 2 ELSE is_background END,
    turn = CASE WHEN given.shard = 0 THEN given.due_at
        WHEN attempts + given.tried > 0 THEN nextval('ids') ELSE queue.place END,
    attempts = attempts + given.tried,
    failing_ms = failing_ms + given.failing,
    error = coalesce(given.error, queue.error)
FROM (SELECT unnest(:nonce) AS nonce, unnest(:place) AS place, unnest(:shard) AS shard,
    unnest(:due_at) AS due_at, unnest(:tried) AS tried, unnest(:failing) AS failing,
    unnest(:error) AS error) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce
    AND (queue.place = given.place AND state <> 'hydrating' AND state <> 'deciding') IS TRUE;

-- name: KILL
-- Its turn is a new id, which tells it from those that an operator had counted before it died. Here
-- and below, a part that has no URL is kept, since it could not be fetched again.
UPDATE queue
SET state = 'dead', place = NULL, shard = 0, rank = 0, attempts = attempts + 1, error = given.error,
    turn = nextval('ids'),
    event_part = CASE WHEN given.keeps_event = 1 OR event_url IS NULL THEN event_part END,
    object_part = CASE WHEN given.keeps_object = 1 OR object_url IS NULL THEN object_part END
FROM (SELECT unnest(:nonce) AS nonce, unnest(:place) AS place, unnest(:error) AS error,
    unnest(:keeps_event) AS keeps_event, unnest(:keeps_object) AS keeps_object) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce AND (queue.place = given.place) IS TRUE;

-- name: REVIVE
-- At the back of its line. `MOVE_ON` follows, for those that lack nothing. It keeps its object only
-- if that has a version, by which it can be held against what has been sent since. What has been
-- sent is not kept for the sake of one that has no line yet.
UPDATE queue
SET state = 'hydrating', place = given.place, turn = given.place, queued_at = :now, attempts = 0,
    rank = :is_background, is_background = :is_background, hurried_for = NULL,
    failing_ms = 0, first_queued_at = coalesce(first_queued_at, queued_at),
    earlier_attempts = earlier_attempts + attempts,
    object_part = CASE WHEN object_url IS NULL THEN object_part
        ELSE (SELECT id FROM parts WHERE id = object_part AND version > 0 AND lobby IS NULL) END,
    candidates = coalesce(decided_among, candidates), decided_among = NULL
FROM (SELECT unnest(:nonce) AS nonce, unnest(:new_place) AS place) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce AND (state = 'dead') IS TRUE;

-- name: SETTLE (sqlite)
-- `OR FAIL` spares SQLite a journal for each row. The transaction is rolled back in any case.
INSERT OR FAIL INTO settled (event, number, nonce, target, holds_target, state, queued_at,
    settled_at, attempts, http_status, replay, rule, key, key_from_body, routing_key, plan,
    candidates, event_part, object_part, error, timeline)
SELECT event, number, nonce, target, coalesce((SELECT 1 - is_kept FROM targets WHERE id = target), 0),
    :state, coalesce(first_queued_at, queued_at), :now, earlier_attempts + attempts + :attempts,
    :http_status, replay, rule, key, key_from_body, routing_key, coalesce(:plan, plan), candidates,
    event_part, object_part, error, timeline
FROM queue
WHERE event = :event AND nonce = :nonce AND coalesce(place, 0) = :place;
DELETE FROM queue
WHERE event = :event AND nonce = :nonce AND coalesce(place, 0) = :place;
-- A confirm counts even if the delivery was given up meanwhile: the broker has it.
UPDATE OR FAIL settled
SET state = :state, settled_at = :now, attempts = attempts + 1, http_status = :http_status,
    plan = coalesce(:plan, plan)
WHERE :state = 'delivered' AND event = :event AND nonce = :nonce AND state <> 'delivered';

-- name: SETTLE (postgres)
WITH done AS (
    DELETE FROM queue
    WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND (coalesce(place, 0) = ANY(:place)) IS TRUE
    RETURNING *
), confirmed_late AS (
    UPDATE settled
    SET state = :state, settled_at = :now, attempts = attempts + 1, http_status = :http_status,
        plan = coalesce(:plan, plan)
    WHERE :state = 'delivered' AND event = ANY(:event) AND nonce = ANY(:nonce) AND state <> 'delivered'
)
INSERT INTO settled (event, number, nonce, target, holds_target, state, queued_at,
    settled_at, attempts, http_status, replay, rule, key, key_from_body, routing_key, plan,
    candidates, event_part, object_part, error, timeline)
SELECT event, number, nonce, target, coalesce((SELECT 1 - is_kept FROM targets WHERE id = target), 0),
    :state, coalesce(first_queued_at, queued_at), :now, earlier_attempts + attempts + :attempts,
    :http_status, replay, rule, key, key_from_body, routing_key, coalesce(:plan, plan), candidates,
    event_part, object_part, error, timeline
FROM done;
