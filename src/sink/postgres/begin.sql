BEGIN ISOLATION LEVEL READ COMMITTED;
-- A gateway that has given up, or been cut off, must not go on holding a connection or the lock.
SET LOCAL lock_timeout = '5s';
SET LOCAL statement_timeout = '20s';
SET LOCAL idle_in_transaction_session_timeout = '10s';
-- A commit is the confirm, so it has to wait for the disk.
SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
-- Writers take turns until they commit. So rows become visible in the order of their `seq`, and two
-- batches cannot deadlock. The first number is `thin` in ASCII.
SELECT pg_advisory_xact_lock(1952999790, :table::regclass::oid::int);
