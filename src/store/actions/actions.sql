-- name: WHOLE_EVENTS
SELECT seq, source, id FROM events
WHERE seq = ANY(:seq) AND (state = 'routed' OR state = 'unrouted') IS TRUE;

-- name: DELIVERIES
SELECT d.*,
    (SELECT sink FROM targets WHERE id = target) AS sink,
    (SELECT name FROM targets WHERE id = target) AS name
FROM (
    SELECT event, number, nonce, place, target, key_hash, state, rule, key, key_from_body, routing_key,
        plan, object_url IS NOT NULL AS has_object, turn, NULL AS settled_at, FALSE AS is_migrated
    FROM queue WHERE event = ANY(:seq)
    UNION ALL
    SELECT event, number, nonce, NULL, target, NULL, state, rule, key, key_from_body, routing_key,
        plan, FALSE, 0, settled_at, is_migrated IS NOT NULL
    FROM settled WHERE event = ANY(:seq)
) d;

-- name: MARK_ROUTED
UPDATE events SET state = 'routed' WHERE seq = ANY(:seq)
RETURNING seq, coalesce((SELECT octet_length(body) FROM bodies b WHERE b.seq = events.seq), 0) AS size;

-- name: COPY_PARTS
-- Gives each new delivery those of a settled one of its event.
UPDATE queue
SET (event_part, object_part) =
    (SELECT event_part, object_part FROM settled WHERE event = queue.event AND nonce = given.original)
FROM (SELECT unnest(:nonce) AS nonce, unnest(:original) AS original) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce;
UPDATE queue
SET size = size + coalesce((SELECT octet_length(json) FROM parts WHERE id = event_part), 0)
    + coalesce((SELECT octet_length(json) FROM parts WHERE id = object_part), 0)
WHERE event = ANY(:event) AND nonce = ANY(:nonce);

-- name: RECALL (postgres)
-- Tells the other replicas that publish to these targets to drop what they hold.
UPDATE claims SET recall = nextval('ids')
WHERE task = ANY(:task) AND replica <> current_setting('application_name');

-- name: UNHEARD_RECALL (postgres)
SELECT 1 AS found FROM claims
WHERE recall IS NOT NULL
    AND expires BETWEEN clock_timestamp() AND clock_timestamp() + :term * interval '1 ms'
LIMIT 1;

-- name: SETTLED_TIMELINES
SELECT event, nonce, timeline FROM settled WHERE event = ANY(:seq);

-- name: ERASE
-- The empty body is how retention finds the event.
UPDATE bodies SET body = '' WHERE seq = ANY(:seq);
UPDATE events SET state = 'erased', object_id = NULL, context = NULL WHERE seq = ANY(:seq);
UPDATE settled
SET key = '', routing_key = '', error = NULL, event_part = NULL, object_part = NULL,
    timeline = given.timeline
FROM (SELECT unnest(:nonce) AS nonce, unnest(:timeline) AS timeline) given
WHERE event = ANY(:event) AND settled.nonce = given.nonce;

-- name: ERASE_TARGETS
-- The deliveries leave the targets that templates have named, so that those can be forgotten.
INSERT INTO targets (id, sink, name)
SELECT nextval('ids'), sink, :erased FROM targets
WHERE id IN (SELECT target FROM settled WHERE event = ANY(:seq)) AND from_body = 1 AND is_kept = 0
    AND name <> ''
ON CONFLICT DO NOTHING;
UPDATE settled
SET holds_target = 1, target = (SELECT id FROM targets
    WHERE name = :erased AND sink = (SELECT sink FROM targets WHERE id = settled.target))
WHERE event = ANY(:seq)
    AND (SELECT from_body = 1 AND is_kept = 0 AND name <> '' FROM targets WHERE id = settled.target);

-- name: FIND_ENTRY
SELECT id FROM (SELECT id, run FROM audit ORDER BY id DESC LIMIT :recent) recent
WHERE run = :run ORDER BY id DESC LIMIT 1;

-- name: ADD_ENTRY
INSERT INTO audit (id, at, actor, address, action, selection, run)
VALUES (nextval('ids'), :now, :actor, :address, :action, :selection, :run)
RETURNING id;

-- name: COUNT_IN_ENTRY
UPDATE audit SET events = events + :events, deliveries = deliveries + :deliveries
WHERE id = :id AND run = :run;
