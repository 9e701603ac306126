-- These and the `CREATE TABLE` that follows are one transaction. Without the lock, one of two replicas
-- would fail.
SET LOCAL lock_timeout = '5s';
SELECT pg_advisory_xact_lock(1952999790, 0);
