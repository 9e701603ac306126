-- name: OLD_BODIES
SELECT seq FROM (SELECT seq FROM bodies WHERE seq > :after ORDER BY seq LIMIT :limit) next
WHERE (SELECT received_at FROM events WHERE seq = next.seq) < :before;

-- name: OLD_IDS
SELECT seq FROM (SELECT seq, received_at FROM events WHERE seq > :after ORDER BY seq LIMIT :limit) next
WHERE received_at < :before;

-- name: DONE_WITH
SELECT seq, id, state FROM events
WHERE seq = ANY(:seq)
    AND (SELECT count(*) FROM queue WHERE event = seq)
        + (SELECT count(*) FROM settled WHERE event = seq AND settled_at >= :before) = 0;

-- name: EXPIRE
DELETE FROM settled WHERE event = ANY(:seq);
DELETE FROM bodies WHERE seq = ANY(:seq);
UPDATE events SET state = 'expired', object_id = NULL, context = NULL WHERE seq = ANY(:seq);

-- name: FORGET
DELETE FROM seen WHERE hash = ANY(:hash) AND (seq = ANY(:seq)) IS TRUE;
DELETE FROM events WHERE seq = ANY(:seq);

-- name: NEXT_READS
SELECT max(object) AS last
FROM (SELECT object FROM sent_reads WHERE object > :after ORDER BY object LIMIT :limit) next;

-- name: OLDEST_UNADDRESSED_READ
SELECT min((SELECT version FROM parts WHERE id = object_part)) AS version FROM queue
WHERE state IN ('hydrating', 'addressing') AND lobby IS NOT NULL;

-- name: FORGET_OUTAGES
DELETE FROM outages WHERE last_failed < :before;

-- name: FORGET_READS
-- `:before` is below the reads of all that wait in lobbies. So only a delivery that is in the line
-- already, dead letters included, can have an older read.
DELETE FROM sent_reads
WHERE object > :after AND object <= :last AND version < :before
    AND (SELECT event FROM queue WHERE target = sent_reads.target AND key_hash = sent_reads.key_hash
        ORDER BY place DESC, number DESC LIMIT 1) IS NULL;

-- name: KEEP_TARGETS
UPDATE targets SET is_kept = 1
FROM (SELECT unnest(:sink) AS sink, unnest(:name) AS name) given
WHERE targets.sink = given.sink AND targets.name = given.name AND is_kept = 0;

-- name: UNUSED_TARGETS
SELECT id FROM targets t
WHERE is_kept = 0
    AND (SELECT target FROM settled WHERE target = t.id AND holds_target = 1 ORDER BY target LIMIT 1) IS NULL
    AND (SELECT target FROM queue WHERE target = t.id ORDER BY target LIMIT 1) IS NULL;

-- name: DROP_TARGETS
DELETE FROM targets WHERE id = ANY(:id);

-- name: FIRST_ENTRY_KEPT
-- Ids rise with time, so what goes is all that comes before the first entry that stays.
SELECT coalesce(min(id), (SELECT max(id) + 1 FROM audit), 0) AS id
FROM (SELECT id, at FROM audit ORDER BY id DESC LIMIT :limit) newest WHERE at >= :since;

-- name: DROP_ENTRIES
DELETE FROM audit WHERE id < :id;

-- name: DROP_JOBS
DELETE FROM jobs WHERE ended_at < :before;

-- name: ADD_ACTIVITY
INSERT INTO activity AS a VALUES (:minute, :accepted, :delivered, :failed, :stripe_requests)
ON CONFLICT (at) DO UPDATE SET accepted = a.accepted + :accepted, delivered = a.delivered + :delivered,
    failed = a.failed + :failed, stripe_requests = a.stripe_requests + :stripe_requests;
DELETE FROM activity WHERE at < :since;

-- name: SET_FLOORS (postgres)
-- Each search starts from the old floor, or with `:afresh` from the bottom. A server that has taken
-- over since the horizon was found may give out lower ids again, so nothing is set there.
UPDATE targets t SET floor = found.floor, ready_floor = found.ready_floor
FROM (
    SELECT id,
        least(:horizon + 1, (
            SELECT place FROM queue
            WHERE target = own.id AND place > 0 AND place >= own.floor * (1 - :afresh)
            ORDER BY place LIMIT 1)) AS floor,
        least(:horizon + 1, (
            SELECT min(turn)
            FROM unnest(ARRAY['hydrating', 'addressing', 'deciding', 'ready']) each (state),
                unnest(ARRAY[0, 1]) ranks (rank), LATERAL (
                SELECT turn FROM queue
                WHERE target = own.id AND state = each.state AND shard = 0 AND rank = ranks.rank
                    AND turn >= own.ready_floor * (1 - :afresh)
                ORDER BY turn LIMIT 1) first)) AS ready_floor
    FROM targets own
    WHERE pg_postmaster_start_time()::text = :server
    OFFSET 0
) found
WHERE t.id = found.id
    AND (found.floor - t.floor NOT BETWEEN 0 AND :step - 1
        OR found.ready_floor - t.ready_floor NOT BETWEEN 0 AND :step - 1);
INSERT INTO cursors
SELECT 'floor', least(:horizon + 1, (SELECT min(ready_floor) FROM targets))
WHERE pg_postmaster_start_time()::text = :server
ON CONFLICT (name) DO UPDATE SET value = excluded.value;

-- name: OLDEST_SNAPSHOT (postgres)
-- Whatever keeps vacuum from removing the rows that have been deleted lately.
SELECT holder, since::text AS since FROM (
    SELECT 'the transaction of process ' || pid AS holder, backend_xid AS since, 1 AS blame
    FROM pg_stat_activity
    UNION ALL
    SELECT 'the snapshot of process ' || pid, backend_xmin, 0 FROM pg_stat_activity
    WHERE coalesce(datname = current_database(), true)
        AND backend_type IS DISTINCT FROM 'autovacuum worker'
    UNION ALL
    SELECT 'the replication slot ' || slot_name, xmin, 1 FROM pg_replication_slots
    UNION ALL
    SELECT 'a prepared transaction', transaction, 1 FROM pg_prepared_xacts
) holders
WHERE since IS NOT NULL ORDER BY age(since) DESC, blame DESC LIMIT 1;
