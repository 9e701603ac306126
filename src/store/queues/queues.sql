-- name: SURVEY
-- All the work that is waiting, and the clock as anyone has last stored it.
WITH RECURSIVE floor (lowest) AS (
    SELECT coalesce((SELECT value FROM cursors WHERE name = 'floor'), 0)
), sources (source) AS (
    -- Skips along the index from one source to the next.
    SELECT (SELECT source FROM needs WHERE place >= (SELECT lowest FROM floor) ORDER BY source LIMIT 1)
    UNION ALL
    SELECT (SELECT source FROM needs WHERE source > sources.source AND place >= (SELECT lowest FROM floor)
        ORDER BY source LIMIT 1)
    FROM sources WHERE source IS NOT NULL
)
SELECT 'target' AS kind, sink AS name, name AS detail, 0 AS value FROM targets t
WHERE NOT EXISTS (SELECT 1 FROM pauses WHERE sink = t.sink AND name IN ('', t.name) AND due_at > :now) AND (
    (SELECT turn FROM queue
        WHERE target = t.id AND state = 'ready' AND shard = 0 AND rank = 0 AND turn >= t.ready_floor
        ORDER BY turn LIMIT 1) IS NOT NULL
    OR (SELECT turn FROM queue
        WHERE target = t.id AND state = 'ready' AND shard = 0 AND rank = 1 AND turn >= t.ready_floor
        ORDER BY turn LIMIT 1) IS NOT NULL
    OR (SELECT turn FROM queue WHERE target = t.id AND state = 'waiting' AND shard = 0 AND rank = 0
        ORDER BY turn LIMIT 1) <= :now
    OR :parked = 1 AND (SELECT shard FROM queue WHERE target = t.id AND state = 'parked'
        ORDER BY shard LIMIT 1) IS NOT NULL)
UNION ALL
SELECT 'fetch', source, '', livemode
FROM sources, (SELECT 0 AS livemode UNION ALL SELECT 1) modes
WHERE (SELECT queue FROM needs
    WHERE source = sources.source AND livemode = modes.livemode AND due_at <= :now
        AND place >= (SELECT lowest FROM floor)
    ORDER BY queue LIMIT 1) IS NOT NULL
UNION ALL
SELECT 'undecided', '', '', 0
WHERE (SELECT rule FROM queue WHERE state = 'deciding' AND turn >= (SELECT lowest FROM floor)
    ORDER BY rule LIMIT 1) IS NOT NULL
UNION ALL
SELECT 'unaddressed', '', '', 0
WHERE (SELECT lobby FROM queue
    WHERE state = 'addressing' AND lobby IS NOT NULL AND place >= (SELECT lowest FROM floor)
    ORDER BY lobby LIMIT 1) IS NOT NULL
UNION ALL
SELECT 'job', id, '', 0 FROM jobs WHERE state = 'running'
UNION ALL
SELECT 'clock', '', '', value FROM cursors WHERE name = 'clock';

-- name: PARKED_SHARDS
-- Skips along the index from one shard to the next.
WITH RECURSIVE shards (target, shard) AS (
    SELECT id, CAST(0 AS BIGINT) FROM targets WHERE sink = :sink AND name = :name
    UNION ALL
    SELECT target, (
        SELECT shard FROM queue WHERE target = shards.target AND state = 'parked' AND shard > shards.shard
        ORDER BY shard LIMIT 1)
    FROM shards WHERE shard IS NOT NULL
)
SELECT shard FROM shards WHERE shard > 0;

-- name: FRONTS (sqlite)
-- The front of each of some queues of one target, and whether each delivery is alone in its line.
SELECT :take AS take, event, number, nonce, place, target, key_hash, state, shard, turn, size,
    is_background, hurried_for, object_url IS NOT NULL AS has_object,
    attempts = 0 AND place = event AS is_untried,
    NOT EXISTS (SELECT 1 FROM queue other INDEXED BY queue_by_line
        WHERE other.target = q.target AND other.key_hash = q.key_hash AND other.place > 0
            AND (other.event <> q.event OR other.number <> q.number)) AS is_alone
FROM queue q
WHERE target = (SELECT id FROM targets WHERE sink = :sink AND name = :name)
    AND state = :state AND shard = :shard AND rank BETWEEN :first_rank AND :last_rank
    AND NOT EXISTS (SELECT 1 FROM pauses WHERE sink = :sink AND name IN ('', :name) AND due_at > :now)
ORDER BY rank, turn LIMIT :limit;

-- name: FRONTS (postgres)
SELECT take, event, number, nonce, place, target, key_hash, q.state, q.shard, turn, size,
    is_background, hurried_for, object_url IS NOT NULL AS has_object,
    attempts = 0 AND place = event AS is_untried,
    (SELECT place FROM queue other
        WHERE other.target = q.target AND other.key_hash = q.key_hash AND other.place >= t.floor
            AND other.nonce <> q.nonce
        ORDER BY place, number LIMIT 1) IS NULL AS is_alone
FROM targets t,
    unnest(:take, :state, :shard, :first_rank, :last_rank, :limit)
        asked (take, state, shard, first_rank, last_rank, count), LATERAL (
    SELECT * FROM queue
    WHERE target = t.id AND state = asked.state AND shard = asked.shard AND rank <= last_rank
        AND (rank, turn)
            >= (first_rank, CASE asked.state WHEN 'ready' THEN t.ready_floor ELSE t.floor END)
    ORDER BY rank, turn LIMIT asked.count) q
WHERE t.sink = :sink AND t.name = :name
    AND NOT EXISTS (SELECT 1 FROM pauses WHERE sink = :sink AND name IN ('', :name) AND due_at > :now);

-- name: NEWEST_PARKED
-- Of a shard's live deliveries that have not been tried. Its columns are those of `FRONTS`.
SELECT :take AS take, event, number, nonce, place, target, key_hash, state, shard, turn, size,
    is_background, hurried_for, object_url IS NOT NULL AS has_object,
    attempts = 0 AND place = event AS is_untried,
    FALSE AS is_alone
FROM queue
WHERE target = (SELECT id FROM targets WHERE sink = :sink AND name = :name)
    AND state = 'parked' AND shard = :shard AND rank = 0
    AND NOT EXISTS (SELECT 1 FROM pauses WHERE sink = :sink AND name IN ('', :name) AND due_at > :now)
ORDER BY turn DESC LIMIT 1;

-- name: READY_AFTER
-- A stretch of the ready queue, and whether each delivery has another ahead of it in its line.
SELECT event, number, nonce, place, target, key_hash, turn, object_url IS NOT NULL AS has_object,
    place > (SELECT place FROM queue first
        WHERE first.target = q.target AND first.key_hash = q.key_hash AND first.place > 0
            AND first.place >= (SELECT floor FROM targets WHERE id = q.target)
        ORDER BY place, number LIMIT 1) AS is_behind
FROM queue q
WHERE target = (SELECT id FROM targets WHERE sink = :sink AND name = :name)
    AND state = 'ready' AND shard = 0 AND rank = 0 AND turn > :after
    AND turn >= (SELECT ready_floor FROM targets WHERE sink = :sink AND name = :name)
ORDER BY turn LIMIT :limit;

-- name: LINES (sqlite)
-- The start of each of some lines.
SELECT event, number, nonce, place, target, key_hash, state, shard, size, is_background, hurried_for,
    object_url IS NOT NULL AS has_object, attempts = 0 AND place = event AS is_untried
FROM queue WHERE target = :target AND key_hash = :key_hash AND place > 0
ORDER BY place, number LIMIT :limit;

-- name: LINES (postgres)
SELECT q.* FROM unnest(:target, :key_hash, :limit) line (target, key_hash, count), LATERAL (
    SELECT event, number, nonce, place, target, key_hash, state, shard, size, is_background, hurried_for,
        object_url IS NOT NULL AS has_object, attempts = 0 AND place = event AS is_untried
    FROM queue
    WHERE target = line.target AND key_hash = line.key_hash
        AND place >= (SELECT floor FROM targets WHERE id = line.target)
    ORDER BY place, number LIMIT line.count) q;

-- name: UNDECIDED
SELECT event, number, nonce, place, target, key_hash, rule, turn, size, candidates, is_background,
    object_url IS NOT NULL AS has_object,
    (SELECT sink FROM targets WHERE id = target) AS sink,
    (SELECT name FROM targets WHERE id = target) AS name
FROM queue WHERE state = 'deciding' AND rule > :after_rule
    AND turn >= coalesce((SELECT value FROM cursors WHERE name = 'floor'), 0)
ORDER BY rule, rank, turn LIMIT :limit;

-- name: STILL_UNDECIDED
SELECT nonce, turn FROM queue
WHERE event = ANY(:event) AND nonce = ANY(:nonce) AND (state = 'deciding' OR state = 'addressing') IS TRUE;
