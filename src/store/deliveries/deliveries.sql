-- name: LOAD
SELECT q.event, q.number, q.nonce, q.place, q.target, q.key_hash, q.state, q.shard, q.plan, q.rule,
    q.key, q.routing_key, q.replay, q.queued_at, q.attempts, q.failing_ms, q.is_background,
    q.object_url IS NOT NULL AS has_object,
    e.source, e.id, e.type, e.livemode, e.context, e.object_id, e.created, e.received_at, b.body,
    -- A part that has gone missing reads as empty.
    CASE WHEN q.event_part IS NOT NULL
        THEN coalesce((SELECT json FROM parts WHERE id = q.event_part), '') END AS event_part,
    CASE WHEN q.object_part IS NOT NULL
        THEN coalesce((SELECT json FROM parts WHERE id = q.object_part), '') END AS object_part
FROM queue q
    LEFT JOIN events e ON e.seq = q.event
    LEFT JOIN bodies b ON b.seq = q.event
WHERE q.event = ANY(:event) AND q.nonce = ANY(:nonce);

-- name: PENDING_AFTER
SELECT event, number, nonce, place, target, key_hash, object_url IS NOT NULL AS has_object FROM queue
WHERE (event, number) > (:event, :number) AND place IS NOT NULL
ORDER BY event, number LIMIT :limit;

-- name: KEEP_CLOCK
-- At most once a second, since replicas would wait for each other here.
INSERT INTO cursors SELECT 'clock', :now
WHERE NOT EXISTS (SELECT 1 FROM cursors WHERE name = 'clock' AND value > :now - 1000)
ON CONFLICT (name) DO UPDATE SET value = :now;

-- name: READ_TIMELINES
SELECT event, nonce, timeline FROM queue WHERE event = ANY(:event) AND nonce = ANY(:nonce);

-- name: WRITE_TIMELINES
UPDATE queue SET timeline = given.timeline
FROM (SELECT unnest(:nonce) AS nonce, unnest(:timeline) AS timeline) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce;

-- name: COUNT_TARGETS
-- For each of these targets that is new, how many its sink has.
SELECT given.sink, given.name, (SELECT count(*) FROM targets WHERE sink = given.sink) AS count
FROM (SELECT unnest(:sink) AS sink, unnest(:name) AS name) given
WHERE NOT EXISTS (SELECT 1 FROM targets WHERE sink = given.sink AND name = given.name);

-- name: ADD_TARGETS
INSERT INTO targets (id, sink, name) VALUES (nextval('ids'), unnest(:sink), unnest(:name))
ON CONFLICT DO NOTHING;

-- name: MARK_FROM_BODY
UPDATE targets SET from_body = 1
FROM (SELECT unnest(:sink) AS sink, unnest(:name) AS name) given
WHERE targets.sink = given.sink AND targets.name = given.name AND from_body = 0;

-- name: TARGET_IDS
SELECT given.sink, given.name,
    (SELECT id FROM targets WHERE sink = given.sink AND name = given.name) AS id
FROM (SELECT unnest(:sink) AS sink, unnest(:name) AS name) given;

-- name: ADD_PARTS
INSERT INTO parts (id, object, version, is_gone, ended, json)
VALUES (unnest(:part), unnest(:object), unnest(:version), unnest(:is_gone),
    (SELECT value FROM cursors WHERE name = 'version'), unnest(:json))
ON CONFLICT DO NOTHING;

-- name: TAKE_NEEDS
DELETE FROM needs WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND part = :kind
RETURNING event, nonce;

-- name: GIVE_PARTS
INSERT INTO part_uses (event, part) VALUES (unnest(:event), unnest(:part)) ON CONFLICT DO NOTHING;
UPDATE queue
SET event_part = CASE :kind WHEN 0 THEN given.part ELSE event_part END,
    object_part = CASE :kind WHEN 1 THEN given.part ELSE object_part END
FROM (SELECT unnest(:nonce) AS nonce, unnest(:part) AS part) given
WHERE event = ANY(:event) AND queue.nonce = given.nonce;

-- name: DROP_USES
DELETE FROM part_uses WHERE event = ANY(:event) RETURNING part;

-- name: DROP_UNUSED_PARTS
DELETE FROM parts
WHERE id = ANY(:part) AND (SELECT part FROM part_uses WHERE part = id ORDER BY part LIMIT 1) IS NULL;

-- name: READS
-- The read that each of these deliveries carries, and the last of its object that its line has sent.
SELECT q.nonce, p.object, p.version, p.ended,
    (SELECT version FROM sent_reads
        WHERE object = p.object AND target = q.target AND key_hash = q.key_hash) AS sent_version,
    (SELECT ended FROM sent_reads
        WHERE object = p.object AND target = q.target AND key_hash = q.key_hash) AS sent_ended
FROM queue q LEFT JOIN parts p ON p.id = q.object_part
WHERE q.event = ANY(:event) AND q.nonce = ANY(:nonce);

-- name: FOLLOWERS (sqlite)
-- Each of some lines, from a place on.
SELECT event, number, nonce, place, target, key_hash, state, object_url,
    object_url IS NOT NULL AS has_object
FROM queue WHERE target = :target AND key_hash = :key_hash AND place >= :place
ORDER BY place, number LIMIT :limit;

-- name: FOLLOWERS (postgres)
SELECT q.* FROM unnest(:target, :key_hash, :place) line (target, key_hash, place), LATERAL (
    SELECT event, number, nonce, place, target, key_hash, state, object_url,
        object_url IS NOT NULL AS has_object
    FROM queue WHERE target = line.target AND key_hash = line.key_hash AND place >= line.place
    ORDER BY place, number LIMIT :limit) q;

-- name: MARK_SENT (sqlite)
INSERT INTO sent_reads
SELECT p.object, q.target, q.key_hash, p.version, p.ended
FROM queue q JOIN parts p ON p.id = q.object_part
WHERE q.event = :event AND q.nonce = :nonce AND p.version > 0 AND p.ended > 0
    AND (q.lobby IS NULL AND q.state <> 'hydrating' AND q.state <> 'deciding' AND q.state <> 'dead') IS TRUE
ON CONFLICT DO UPDATE SET version = excluded.version, ended = excluded.ended
WHERE excluded.version > version;

-- name: MARK_SENT (postgres)
INSERT INTO sent_reads AS sent
SELECT p.object, q.target, q.key_hash, max(p.version), max(p.ended)
FROM (SELECT * FROM queue WHERE event = ANY(:event) AND nonce = ANY(:nonce) OFFSET 0) q,
    LATERAL (SELECT * FROM parts WHERE id = q.object_part OFFSET 0) p
WHERE p.version > 0 AND p.ended > 0 AND q.lobby IS NULL
    AND q.state NOT IN ('hydrating', 'deciding', 'dead')
GROUP BY p.object, q.target, q.key_hash
ON CONFLICT (object, target, key_hash) DO UPDATE SET version = excluded.version, ended = excluded.ended
WHERE excluded.version > sent.version;
