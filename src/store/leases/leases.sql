-- The times here are the database's own. One that is further ahead than anyone could have set it
-- shows that the database's clock has been put back, and counts as past.

-- name: HOLDER (postgres)
SELECT replica,
    expires BETWEEN clock_timestamp() AND clock_timestamp() + :term * interval '1 ms' AS is_current
FROM claims WHERE task = :task;

-- name: EVICT (postgres)
-- A replica that froze in the middle of a request holds locks that no timeout frees.
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE usename = current_user AND application_name = :holder
    AND xact_start < clock_timestamp() - interval '5 seconds';

-- name: TAKE (postgres)
INSERT INTO claims AS c VALUES (:task, :replica, clock_timestamp() + :term * interval '1 ms')
ON CONFLICT (task) DO UPDATE
SET replica = :replica, expires = excluded.expires, recall = nullif(c.recall, :heard)
WHERE c.replica = :replica
    OR c.expires NOT BETWEEN clock_timestamp() AND clock_timestamp() + :term * interval '1 ms'
RETURNING recall;

-- name: RELEASE (postgres)
DELETE FROM claims WHERE task = :task AND replica = :replica;

-- name: BOOK (postgres)
INSERT INTO schedules AS s VALUES (:name, clock_timestamp() + :micros * interval '1 us')
ON CONFLICT (name) DO UPDATE
SET next = :micros * interval '1 us' + CASE
    WHEN s.next BETWEEN clock_timestamp() AND clock_timestamp() + (2e6 + 50 * :micros) * interval '1 us'
    THEN s.next ELSE clock_timestamp() END
RETURNING greatest(0, (extract(epoch FROM next - clock_timestamp()) * 1e6 - :micros) / 1000)::bigint AS wait;

-- name: SHARE_TIMES
INSERT INTO cursors AS c VALUES (:topic || unnest(:name), unnest(:at))
ON CONFLICT (name) DO UPDATE SET value = excluded.value WHERE c.value < excluded.value;
SELECT substr(name, length(:topic) + 1) AS name, value FROM cursors WHERE name LIKE :topic || '%';
