-- The changes of sqlite_2.sql, which explains them.

-- Taken first and together, so that running replicas wait instead of deadlocking with this.
LOCK TABLE claims, seen, deliveries, needs;

ALTER TABLE deliveries RENAME COLUMN state TO stage;
ALTER TABLE seen RENAME COLUMN id_hash TO hash;
-- Without claims, a format 1 replica does not fetch, reconcile or sweep either.
ALTER TABLE claims RENAME COLUMN work TO name;

ALTER TABLE deliveries ADD COLUMN nonce BIGINT NOT NULL DEFAULT 0, ADD COLUMN queue BIGINT,
    ADD COLUMN candidates TEXT, ADD COLUMN http_status BIGINT;
ALTER TABLE needs ADD COLUMN nonce BIGINT NOT NULL DEFAULT 0;

DROP INDEX deliveries_ready, deliveries_due, deliveries_held;
UPDATE deliveries SET queue = 1 WHERE stage = 'waiting';
UPDATE deliveries SET stage = 'ready', queue = 0, due_at = queued_at
    WHERE stage IN ('ready', 'behind');
CREATE INDEX deliveries_queued ON deliveries (target, queue, due_at, id) WHERE queue IS NOT NULL;
CREATE INDEX deliveries_pending ON deliveries (target, key_hash, id)
    WHERE settled_at IS NULL AND stage <> 'dead';
CREATE INDEX deliveries_deciding ON deliveries (rule, id) WHERE stage = 'deciding';

CREATE TABLE history (
    id BIGINT PRIMARY KEY,
    event BIGINT NOT NULL,
    delivery BIGINT NOT NULL,
    kind TEXT NOT NULL,
    detail TEXT NOT NULL,
    times BIGINT NOT NULL,
    first_at BIGINT NOT NULL,
    last_at BIGINT NOT NULL
);
CREATE INDEX history_by_event ON history (event);

CREATE TABLE audit (
    id BIGINT PRIMARY KEY,
    at BIGINT NOT NULL,
    actor TEXT,
    address TEXT,
    action TEXT NOT NULL,
    selection TEXT,
    events BIGINT NOT NULL,
    deliveries BIGINT NOT NULL
);
