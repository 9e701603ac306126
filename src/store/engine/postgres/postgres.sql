-- name: PREPARE
-- The first statement of every transaction. Its settings and locks last until that ends.
SELECT set_config('search_path', 'thinbridge', true),
    set_config('application_name', :replica, true),
    set_config('synchronous_commit', CASE WHEN :is_durable = 0 THEN 'off'
        ELSE coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on') END, true),
    -- These two free the locks of a replica that froze in a transaction.
    set_config('idle_in_transaction_session_timeout', '3s', true),
    set_config('tcp_user_timeout', '5s', true),
    set_config('statement_timeout', '10s', true),
    -- Shorter than that, so that the error names the lock.
    set_config('lock_timeout', '9s', true),
    -- The planner's statistics always lag behind a queue, so it is kept to lookups in the index
    -- that has the order which a statement asks for.
    set_config('enable_seqscan', 'off', true),
    set_config('enable_bitmapscan', 'off', true),
    set_config('enable_hashjoin', 'off', true),
    set_config('enable_mergejoin', 'off', true),
    set_config('enable_sort', 'off', true),
    CASE WHEN current_setting('server_version_num')::int >= 130000
        THEN set_config('enable_incremental_sort', 'off', true) END,
    set_config('jit', 'off', true),
    -- In a newer format this divides by zero, so that the statements sent along with it fail too.
    1 / (NOT EXISTS (SELECT FROM thinbridge.migrations WHERE version > :format))::int,
    (SELECT count(pg_advisory_xact_lock(:kind::int, thing::int)) FROM unnest(:things) thing);

-- name: LOCK
SELECT pg_advisory_xact_lock(:kind::int, thing::int) FROM unnest(:things) thing;

-- name: LOCK_TARGETS
-- Making a delivery starts with an insert into this table, if only one that adds no row.
LOCK TABLE targets IN SHARE ROW EXCLUSIVE MODE;

-- name: NEXT_IDS
SELECT nextval('ids') AS id FROM generate_series(1, :count);

-- name: SEEN
SELECT seq FROM seen WHERE hash = ANY(:hashes);

-- name: SIZE
-- An estimate of the live rows from a sample, because the files do not shrink when rows go. Each
-- number is about what a row and its index entries take beside the large columns.
WITH sample (bytes, percent) AS (
    SELECT bytes, percent FROM least(100, 2e8 / (pg_relation_size('events') + 1)) percent,
        LATERAL (SELECT sum(250) AS bytes FROM events TABLESAMPLE SYSTEM (percent)) events
    UNION ALL
    SELECT bytes, percent FROM least(100, 2e8 / (pg_relation_size('queue') + 1)) percent,
        LATERAL (SELECT sum(400) AS bytes FROM queue TABLESAMPLE SYSTEM (percent)) queue
    UNION ALL
    SELECT bytes, percent FROM least(100, 2e8 / (pg_relation_size('settled') + 1)) percent,
        LATERAL (SELECT sum(200) AS bytes FROM settled TABLESAMPLE SYSTEM (percent)) settled
    UNION ALL
    SELECT bytes, percent FROM least(100, 2e8 / (pg_relation_size('bodies') + 1)) percent,
        LATERAL (SELECT sum(60 + pg_column_size(body)) AS bytes
            FROM bodies TABLESAMPLE SYSTEM (percent)) bodies
    UNION ALL
    SELECT bytes, percent FROM least(100, 2e8 / (pg_relation_size('parts') + 1)) percent,
        LATERAL (SELECT sum(150 + pg_column_size(json)) AS bytes
            FROM parts TABLESAMPLE SYSTEM (percent)) parts
)
SELECT coalesce(sum(bytes * 100 / percent), 0)::bigint AS size FROM sample;

-- name: HAS_MIGRATIONS
SELECT FROM pg_tables WHERE (schemaname, tablename) = ('thinbridge', 'migrations');

-- name: FORMAT
SELECT version FROM migrations ORDER BY version DESC LIMIT 1;

-- name: START_MIGRATING
SET LOCAL statement_timeout = 0;
-- Replicas that start together take turns here.
SELECT pg_advisory_xact_lock(1953000814, 0);
-- Even `IF NOT EXISTS` needs the right to create, which a user whose schema was made for it may lack.
DO $$ BEGIN
    IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'thinbridge') THEN
        CREATE SCHEMA thinbridge; END IF; END $$;
CREATE TABLE IF NOT EXISTS thinbridge.migrations (version BIGINT PRIMARY KEY);

-- name: CLOCK
SELECT greatest((extract(epoch FROM clock_timestamp()) * 1000)::bigint,
    (SELECT value FROM cursors WHERE name = 'clock')) AS now;
