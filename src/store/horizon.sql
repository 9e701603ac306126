-- name: LAST_ID (postgres)
SELECT CASE WHEN is_called THEN last_value ELSE 0 END AS id, pg_postmaster_start_time()::text AS server
FROM ids;

-- name: TAKERS_OF_IDS (postgres)
-- A transaction that has taken an id holds this lock until it ends.
SELECT virtualtransaction AS taker FROM pg_locks
WHERE relation = 'ids'::regclass AND mode = 'RowExclusiveLock'
    AND database = (SELECT oid FROM pg_database WHERE datname = current_database());
